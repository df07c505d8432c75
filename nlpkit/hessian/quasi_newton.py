"""What the quasi-Newton strategies share: secant pairs, and Powell's damping."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from nlpkit.core.sample import Sample
from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import EPSILON, Vector, dot, is_finite, norm

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class QuasiNewton(Hessian):
    """An approximation `B` that learns from each step `s` and the change of gradient along it.

    Both gradients are taken with the newest weights, so that the change is curvature alone. `B` is kept
    for the objective weight of the last call, and follows that weight when the solver rescales.
    """

    def start(self, run: Run) -> None:
        self._evaluator = run.evaluator
        self._movable = run.problem.xl < run.problem.xu
        self._last: Sample | None = None
        self._weight = 0.0
        self.reset(run.problem.n)

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        if objective_weight * self._weight > 0 and objective_weight != self._weight:
            self.rescale(objective_weight / self._weight)
        last, self._last, self._weight = self._last, sample, objective_weight
        if last is not None and last is not sample:
            step = sample.x - last.x
            change = objective_weight * (sample.gradient - last.gradient)
            change += sample.jacobian.transposed_dot(y) - last.jacobian.transposed_dot(y)
            change *= self._movable
            # Along a shorter step, the change is mostly the gradients' own error.
            shortest = max(self._evaluator.derivative_error, 10 * EPSILON) * norm(sample.x * (step != 0))
            if is_finite(change) and is_finite(step) and norm(step) > max(shortest, 1e-100):
                self.update(step, change)
        return self.matrix()

    def reset(self, n: int) -> None:
        """Forget everything."""
        raise NotImplementedError

    def rescale(self, factor: float) -> None:
        """Multiply `B` by a positive number."""
        raise NotImplementedError

    def update(self, step: Vector, change: Vector) -> None:
        """Move `B` towards the secant condition `B step = change`."""
        raise NotImplementedError

    def matrix(self) -> Symmetric:
        """`B`, always on the same pattern."""
        raise NotImplementedError


def damp(step: Vector, change: Vector, predicted: Vector, damping: float) -> Vector:
    """Blend `change` with `predicted = B step` until its curvature is `damping` times the predicted one.

    This is Procedure 18.2 of Nocedal and Wright, "Numerical Optimization".
    """
    seen, expected = dot(step, change), dot(step, predicted)
    if seen >= damping * expected:
        return change
    share = (1 - damping) * expected / (expected - seen)
    return share * change + (1 - share) * predicted


def typical_curvature(step: Vector, change: Vector) -> float:
    """The curvature along the step if it is positive, or else the size of the change for a unit step."""
    along = dot(step, change) / dot(step, step)
    return along if along > 0 else math.sqrt(dot(change, change) / dot(step, step))
