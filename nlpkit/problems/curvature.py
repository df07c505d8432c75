"""Second derivatives from differences of a gradient."""

import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, Vector, any_true, max_norm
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


def directional_differences(
    gradient: Callable[[Vector], Vector],
    x: Vector,
    bounds: tuple[Vector, Vector],
    error: float,
    sizes: Vector | None,
) -> Callable[[Vector], Vector]:
    """Products with the Hessian at `x`, each from one more gradient. The arguments are as above.

    The entries of a move that would cross a bound are taken backward instead, which costs a second gradient.
    """
    at_x, above, below = gradient(x), bounds[1] - x, x - bounds[0]
    steps = math.sqrt(max(error, EPSILON)) * np.maximum(abs(x), 1.0 if sizes is None else sizes)
    is_free = bounds[0] < bounds[1]
    steps = np.where(is_free, np.minimum(steps, np.maximum(above, below) / 2), np.inf)

    def product(v: Vector) -> Vector:
        if not (size := max_norm(v / steps)):
            return np.zeros(len(v))
        move = v * is_free / size
        crosses = (move >= above) | (-move >= below)
        ahead = gradient(x + move * ~crosses)
        return size * (ahead - (gradient(x - move * crosses) if any_true(crosses & is_free) else at_x))

    return product
