"""The Hessian as an operator."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Vector, is_finite
from nlpkit.problems.curvature import directional_differences
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class Products(Hessian, name="products"):
    """Gives only products of the Hessian with vectors, and never forms it. They are the problem's own if it
    has second derivatives, and otherwise each is a difference of two gradients.
    """

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.MATRIX_FREE})

    def start(self, run: Run) -> None:
        self.run = run

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        problem, evaluator = self.run.problem, self.run.evaluator
        if problem.functions.has_hessian:
            return counted(evaluator.hessian(sample.x, objective_weight, y), sample.x, self.run)

        def gradient(at: Vector) -> Vector:
            evaluator.derivative_evaluations += at is not sample.x
            of_objective, jacobian = sample.derivatives() if at is sample.x else evaluator.derivatives(at)
            return objective_weight * of_objective + jacobian.transposed_dot(y)

        product = directional_differences(
            gradient, sample.x, (problem.xl, problem.xu), evaluator.derivative_error, evaluator.sizes
        )
        return counted(Operator(problem.n, product), sample.x, self.run)


def counted(hessian: Symmetric, x: Vector, run: Run) -> Operator:
    """The Hessian at `x` as an operator with the problem's preconditioner, whose products the run counts."""
    evaluator, counts = run.evaluator, run._record.counts

    def product(v: Vector) -> Vector:
        if evaluator._guard is not None:
            evaluator._guard(False)
        counts["hessian_products"] = counts.get("hessian_products", 0) + 1
        image = hessian.dot(v)
        # As with a matrix, a second derivative that is undefined is taken as 0.
        return image if is_finite(image) else np.where(np.isfinite(image), image, 0.0)

    given = run.problem._preconditioner
    return Operator(len(x), product, None if given is None else given.at(x))
