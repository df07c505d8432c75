"""The damped BFGS approximation."""

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.quasi_newton import QuasiNewton, damp, typical_curvature
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import Vector, dot


class BFGS(QuasiNewton, name="bfgs"):
    """A dense, positive definite approximation by the BFGS update with Powell's damping."""

    damping: float = option(0.2, "The least share of its curvature along a step that B keeps.", gt=0, lt=1)

    def reset(self, n: int) -> None:
        self._pattern = Pattern.lower_triangle(n)
        self._array = np.eye(n)
        self._is_sized = False

    def rescale(self, factor: float) -> None:
        self._array *= factor

    def update(self, step: Vector, change: Vector) -> None:
        predicted = self._array.dot(step)
        # Rounding can cost a badly conditioned B its definiteness. It then starts afresh.
        if not self._is_sized or dot(step, predicted) <= 0:
            self._array = np.eye(len(step)) * (typical_curvature(step, change) or 1.0)
            self._is_sized = True
            predicted = self._array.dot(step)
        change = damp(step, change, predicted, self.damping)
        gained, lost = dot(step, change), dot(step, predicted)
        if gained > 0 and lost > 0:
            self._array += np.outer(change, change / gained) - np.outer(predicted, predicted / lost)

    def matrix(self) -> Symmetric:
        return Symmetric(self._pattern, self._array.take(self._pattern.cells))
