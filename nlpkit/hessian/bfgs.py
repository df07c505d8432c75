"""The damped BFGS approximation."""

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.quasi_newton import DenseQuasiNewton, damp
from nlpkit.linalg.vectors import Vector, dot


class BFGS(DenseQuasiNewton, name="bfgs"):
    """A dense, positive definite approximation by the BFGS update with Powell's damping."""

    damping: float = option(0.2, "The least share of its curvature along a step that B keeps.", gt=0, lt=1)

    def correct(self, step: Vector, change: Vector) -> None:
        predicted = self.array.dot(step)
        change = damp(step, change, predicted, self.damping)
        gained, lost = dot(step, change), dot(step, predicted)
        if gained > 0 and lost > 0:
            self.array += np.outer(change, change / gained) - np.outer(predicted, predicted / lost)
        else:  # Rounding has cost a badly conditioned B its definiteness.
            self.reset(len(step))
