"""Problems in AMPL's `.nl` format."""

from nlpkit.problems.nl.reader import read_nl

__all__ = ["read_nl"]
