"""Multiplier rules."""

from nlpkit.multipliers.base import Multipliers
from nlpkit.multipliers.first_order import FirstOrderMultipliers
from nlpkit.multipliers.from_step import StepMultipliers
from nlpkit.multipliers.least_squares import LeastSquaresMultipliers

__all__ = ["FirstOrderMultipliers", "LeastSquaresMultipliers", "Multipliers", "StepMultipliers"]
