"""The Hessian as an operator."""

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.strategy import option
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.preconditioners import AutoPreconditioner, Preconditioner
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Vector, is_finite
from nlpkit.problems.curvature import directional_differences
from nlpkit.problems.sample import Sample


class Products(Hessian, name="products"):
    """Gives only products of the Hessian with vectors, and never forms it. They are the problem's own if it
    has second derivatives, and otherwise each is a difference of two gradients.
    """

    preconditioner: Preconditioner = option(
        AutoPreconditioner(), "What stands in for the Hessian in the preconditioner of a Krylov method."
    )

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.MATRIX_FREE})

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        problem, evaluator = self.run.problem, self.run.evaluator
        if problem.functions.has_hessian:
            return self._preconditioned(evaluator.hessian(sample.x, objective_weight, y), sample)

        def gradient(at: Vector) -> Vector:
            evaluator.derivative_evaluations += at is not sample.x
            of_objective, jacobian = sample.derivatives() if at is sample.x else evaluator.derivatives(at)
            return objective_weight * of_objective + jacobian.transposed_dot(y)

        product = directional_differences(
            gradient, sample.x, (problem.xl, problem.xu), evaluator.derivative_error, evaluator.sizes
        )
        return self._preconditioned(Operator(problem.n, product), sample)

    def _preconditioned(self, hessian: Symmetric, sample: Sample) -> Operator:
        operator = self._counted(hessian, len(sample.x))
        operator.preconditioner = self.preconditioner.approximate(operator, sample)
        return operator

    def _counted(self, hessian: Symmetric, order: int) -> Operator:
        """The Hessian as an operator whose products are counted, and heed the time limit."""
        evaluator, counts = self.run.evaluator, self.run._record.counts
        stopwatch = self.run._stopwatch
        times = hessian.dot if stopwatch is None else stopwatch._timed(hessian.dot, "functions")

        def product(v: Vector) -> Vector:
            if evaluator._guard is not None:
                evaluator._guard(False)
            counts["hessian_products"] = counts.get("hessian_products", 0) + 1
            image = times(v)
            # As with a matrix, a second derivative that is undefined is taken as 0.
            return image if is_finite(image) else np.where(np.isfinite(image), image, 0.0)

        return Operator(order, product)
