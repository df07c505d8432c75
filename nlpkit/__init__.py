"""Nonlinear constrained optimization from interchangeable strategies."""

from nlpkit.problems.nl import read_nl

__version__ = "0.1.0"

__all__ = ["read_nl"]
