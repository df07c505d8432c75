"""The `scaling` slot: factors for the objective and the rows."""

import numpy as np

from nlpkit.core.sample import Sample
from nlpkit.core.standard_form import Scales
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.vectors import Vector, max_norm

__all__ = ["GradientScaling", "NoScaling", "Scaling"]


class Scaling(Strategy, slot="scaling"):
    """Multiplies each function by a constant. Results are always reported without it."""

    def scales(self, sample: Sample) -> Scales:
        """The factors, from the functions at the starting point."""
        raise NotImplementedError


class NoScaling(Scaling, name="none"):
    """Leaves the functions as they are."""

    def scales(self, sample: Sample) -> Scales:
        return Scales(1.0, np.ones(len(sample.c)))


class GradientScaling(Scaling, name="gradient"):
    """Scales down each function whose gradient is large (Wächter and Biegler, section 3.8).

    It also scales up one whose gradient is tiny both at the start and some way off.
    """

    max_gradient: float = option(100.0, "Larger gradients are scaled down to this size (g_max).", gt=0)
    min_gradient: float = option(1e-4, "Smaller gradients are scaled up to 1; 0 turns this off.", ge=0, le=1)
    min_factor: float = option(1e-8, "The smallest factor.", gt=0, le=1)
    max_factor: float = option(1e12, "The largest factor.", ge=1)

    def scales(self, sample: Sample) -> Scales:
        sizes = self._gradient_sizes(sample)
        factors = np.maximum(self.max_gradient / np.maximum(sizes, self.max_gradient), self.min_factor)
        if sizes.min() < self.min_gradient:
            # A gradient can be tiny because the start is stationary, which a second point tells apart.
            other = self.run.elsewhere
            sizes = np.maximum(sizes, self._gradient_sizes(other))
            tiny = (sizes > 0) & (sizes < self.min_gradient)
            # An integral on a fine mesh has tiny terms, but is no tiny function.
            tiny[0] &= abs(other.gradient).sum() < 100 * self.min_gradient
            factors[tiny] = np.minimum(1 / sizes[tiny], self.max_factor)
        return Scales(factors.item(0), factors[1:])

    def _gradient_sizes(self, sample: Sample) -> Vector:
        problem = self.run.problem
        gradient, jacobian = sample.derivatives()
        free = problem.xl < problem.xu
        if not free.all():
            gradient, jacobian = gradient[free], jacobian.without_columns(~free)
        return np.concatenate(([max_norm(gradient)], jacobian.row_norms()))
