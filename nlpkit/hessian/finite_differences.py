"""The Hessian from differences of gradients."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Matrix, Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.curvature import GradientDifferences
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class FiniteDifferences(Hessian, name="finite_differences"):
    """Estimates the Hessian from differences of gradients. That costs one gradient for each variable, or only
    a few if the Hessian's sparsity pattern is known.
    """

    def start(self, run: Run) -> None:
        problem = run.problem
        self._evaluator = run.evaluator
        self._differences = GradientDifferences(problem.functions.hessian_pattern, problem.xl, problem.xu)

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        def weighted(gradient: Vector, jacobian: Matrix) -> Vector:
            return objective_weight * gradient + jacobian.transposed_dot(y)

        return self._differences(
            lambda x: weighted(*self._evaluator.derivatives(x)),
            sample.x,
            weighted(*sample.derivatives()),
            self._evaluator.derivative_error,
            self._evaluator.sizes,
        )
