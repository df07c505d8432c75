"""Second derivatives from differences of a gradient."""

import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, Vector
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.differences import Differences
from nlpkit.problems.full_patterns import hessian_pattern


class GradientDifferences:
    """A Hessian from forward differences of a gradient.

    It costs one gradient for each colour of the pattern `lower`, or for each variable if that is None.
    """

    def __init__(self, lower: Pattern | None, xl: Vector, xu: Vector) -> None:
        n = len(xl)
        self.pattern = hessian_pattern(lower, n)
        # A fixed variable never moves, so its curvature is not needed and it is not perturbed.
        free = xl < xu
        self._wanted = free[self.pattern.rows] & free[self.pattern.columns]
        wanted = Pattern((n, n), self.pattern.rows[self._wanted], self.pattern.columns[self._wanted])
        self._differences = Differences(Colouring.of_symmetric(wanted), xl, xu)

    def __call__(
        self,
        gradient: Callable[[Vector], Vector],
        x: Vector,
        at_x: Vector,
        error: float,
        sizes: Vector | None = None,
    ) -> Symmetric:
        """The Hessian at `x`, where the gradient equals `at_x`.

        `error` is the gradient's relative error, and `sizes` are the variables' typical magnitudes. The step
        for a variable is `sqrt(error)` relative to its magnitude.
        """
        values = np.zeros(self.pattern.size)
        values[self._wanted] = self._differences.resized(sizes)(
            gradient, x, at_x, "forward", math.sqrt(max(error, EPSILON))
        )
        return Symmetric(self.pattern, values)
