"""The symmetric rank-one approximation."""

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.quasi_newton import DenseQuasiNewton
from nlpkit.linalg.vectors import Vector, dot, norm


class SR1(DenseQuasiNewton, name="sr1"):
    """A dense approximation by the symmetric rank-one update, which can learn negative curvature."""

    skip_below: float = option(
        1e-4, "The cosine between a step and its secant error below which the update is skipped.", gt=0, lt=1
    )

    def correct(self, step: Vector, change: Vector) -> None:
        error = change - self.array.dot(step)
        along = dot(error, step)
        if abs(along) > self.skip_below * norm(step) * norm(error):  # Nocedal and Wright, (6.26).
            self.array += np.outer(error, error / along)
