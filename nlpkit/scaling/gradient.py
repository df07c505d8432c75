"""Scaling the functions by their gradients at the start."""

import numpy as np

from nlpkit.core.standard_form import Scales
from nlpkit.core.strategy import option
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Vector, all_true, filled, joined, max_norm, smallest
from nlpkit.problems.sample import Sample
from nlpkit.scaling.base import Scaling

# The objective is scaled up only if the sum of its slopes is also below this multiple of `min_gradient`.
_TINY_SUM_FACTOR = 100


class GradientScaling(Scaling, name="gradient"):
    """Scales down each function whose gradient is large at the start (Wächter and Biegler, section 3.8).

    It also scales up a function whose gradient is tiny, both at the start and at a point some way off. The
    variables are left as they are.
    """

    max_gradient: float = option(
        100.0,
        "A function whose gradient has an entry larger than this at the start is scaled down, until its "
        "largest entry is this (g_max in Wächter and Biegler).",
        gt=0,
    )
    min_gradient: float = option(
        1e-4,
        "A function whose gradient has no entry as large as this is scaled up, until its largest entry is "
        "1. At 0 no function is scaled up.",
        ge=0,
        le=1,
    )
    min_factor: float = option(1e-8, "A steep function is multiplied by no less than this.", gt=0, le=1)
    max_factor: float = option(1e12, "A flat function is multiplied by no more than this.", ge=1)

    def scales(self, sample: Sample) -> Scales:
        sizes = self._gradient_sizes(*sample.derivatives())
        factors = _lowering(sizes, self.max_gradient, self.min_factor)
        if smallest(sizes) < self.min_gradient:
            # A gradient can be tiny because the start is stationary, which a second point tells apart.
            other = self.run._slopes_elsewhere
            sizes = np.maximum(sizes, self._gradient_sizes(*other))
            tiny = (sizes > 0) & (sizes < self.min_gradient)
            # An integral on a fine mesh has tiny slopes, but so many of them that it needs no scaling up.
            tiny[0] &= abs(other[0]).sum() < _TINY_SUM_FACTOR * self.min_gradient
            factors[tiny] = np.minimum(1 / sizes[tiny], self.max_factor)
        return Scales(factors.item(0), factors[1:])

    def _gradient_sizes(self, gradient: Vector, jacobian: Matrix) -> Vector:
        """The largest entry of the gradient of the objective, and then of each constraint."""
        problem = self.run.problem
        if (sizes := self.run.sizes) is not None:
            gradient, jacobian = gradient * sizes, jacobian.scaled_columns(sizes)
        free = problem.xl < problem.xu
        if not all_true(free):
            gradient, jacobian = gradient[free], jacobian.without_columns(~free)
        return joined((filled(1, max_norm(gradient)), jacobian.row_norms()))


@fused
def _lowering(sizes: Vector, most: float, least_factor: float) -> Vector:
    return np.maximum(most / np.maximum(sizes, most), least_factor)
