"""The `presolve` slot: what is made simpler before the first iterate."""

from nlpkit.presolve.base import NoPresolve, Presolve
from nlpkit.presolve.reductions import Reductions

__all__ = ["NoPresolve", "Presolve", "Reductions"]
