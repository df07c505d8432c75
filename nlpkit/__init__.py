"""Nonlinear constrained optimization from interchangeable strategies."""

__version__ = "0.1.0"
