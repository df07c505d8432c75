"""The choice of a Hessian strategy from what the problem provides."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.sample import Sample
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.bfgs import BFGS
from nlpkit.hessian.exact import ExactHessian
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector

if TYPE_CHECKING:
    from nlpkit.core.run import Run

_EXACT, _BFGS = ExactHessian(), BFGS()


class AutoHessian(Hessian, name="auto"):
    """The exact Hessian if the problem has one, and otherwise an approximation that suits its size."""

    def start(self, run: Run) -> None:
        self._chosen = (_EXACT if run.problem.functions.has_hessian else _BFGS).working_copy()
        self._chosen.start(run)

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        return self._chosen.evaluate(sample, objective_weight, y)
