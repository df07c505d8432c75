"""Nonlinear constrained optimization from interchangeable strategies."""

from nlpkit.problems.cutest import cutest, select_cutest
from nlpkit.problems.nl import read_nl

__version__ = "0.1.0"

__all__ = ["cutest", "read_nl", "select_cutest"]
