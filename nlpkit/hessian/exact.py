"""The problem's own second derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.errors import ConfigError
from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class ExactHessian(Hessian, name="exact"):
    """Uses the problem's own second derivatives, and refuses a problem that has none."""

    def start(self, run: Run) -> None:
        if not run.problem.functions.has_hessian:
            raise ConfigError(
                f"hessian: exact needs second derivatives, and {run.problem.name} has none: "
                "give them, or choose hessian: auto"
            )
        self._hessian = run.evaluator.hessian

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        return self._hessian(sample.x, objective_weight, y)
