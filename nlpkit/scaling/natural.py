"""Scaling the variables by their natural sizes."""

import numpy as np

from nlpkit.core.standard_form import Scales
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import Mask, Vector, any_true, largest, smallest, where
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.scaling.gradient import GradientScaling
from nlpkit.verdict.sizes import Sizes

# When a recovery rescales the problem, a size keeps at least this fraction of its old value, since its
# variable may only be passing through zero.
_MOST_SHRINKING = 1e-2
# The initialization moves a start this far inside its bounds by default, which ruins that of a tiny variable.
_USUAL_PUSH = 1e-2
# An estimated size is less certain than a start, so it counts as large only above this times `ordinary`.
_DOUBT = 10.0
# Among many variables some start near zero by accident, so a spread leaves out this fraction at either end.
_OUTLYING_SHARE = 0.2


class NaturalScaling(GradientScaling, name="natural"):
    """Divides each variable by its natural size, and then scales the functions by their gradients.

    A variable's size is the user's `x_scale`, or else the magnitude of its start, or else the move that
    changes some function by that function's own size. A model whose sizes are all near 1 keeps its variables,
    and is scaled exactly as by `gradient`.
    """

    ordinary: float = option(
        1e3, "A variable needs no scaling if its natural size is between 1 / this and this.", ge=1
    )
    odd_share: float = option(
        0.05,
        "All variables are scaled if at least this fraction of them have sizes outside the range that "
        "`ordinary` sets. One start above that range, or one size given by the user, is always enough.",
        ge=0,
        le=1,
    )
    max_spread: float = option(
        100.0,
        "Where the problem has no Hessian, all variables are also scaled if the sizes that the start gives "
        "them differ by more than this factor, since a quasi-Newton matrix starts as the identity. The "
        "largest and the smallest fifth of those sizes do not count.",
        ge=1,
    )
    tempering: float = option(
        30.0,
        "A size below 1 that was estimated from the functions, and not read from the start, is raised "
        "toward 1 by up to this factor, since such estimates tend to be short. It is raised further if "
        "some constraint could only be met by a move of over `ordinary` sizes.",
        ge=1,
    )
    min_sized_gradient: float = option(
        3.0,
        "If the variables are scaled, each function is scaled so that its gradient's largest entry is at "
        "least this.",
        gt=0,
    )
    max_sized_gradient: float = option(
        30.0,
        "If the variables are scaled, each function is scaled so that its gradient's largest entry is at "
        "most this.",
        gt=0,
    )

    # Whether `sizes` has been called. `start` must not reset this, since a rescaling calls `start` again.
    _has_begun = False

    def validate(self) -> None:
        self.require_order("min_sized_gradient", "max_sized_gradient")

    def sizes(self, x: Vector, sample: Sample) -> Vector | None:
        run, problem = self.run, self.run.problem
        if self._has_begun:
            floor = _MOST_SHRINKING * (1.0 if run.sizes is None else run.sizes)
            known = Sizes(problem, run.evaluator, x)
            known.offered = sample
            sizes = np.maximum(known.at_start, floor)
        else:
            known, self._has_begun = run.referee.sizes, True
            sizes = known.at_start
        run._origin = known.origin
        is_ordinary = run.sizes is None and problem.x_scale is None and not self._is_too_spread(x, sizes)
        found, sizes = sizes, where(sizes > 0.0, sizes, 1.0)
        if is_ordinary and 1 / self.ordinary <= smallest(sizes) and largest(sizes) <= self.ordinary:
            return None
        x = x.clip(problem.xl, problem.xu)
        is_estimate = found > abs(x)
        if is_ordinary and not self._has_odd_units(x, sizes, is_estimate):
            return None
        if problem.x_scale is not None:
            is_estimate &= problem.x_scale == 0
        # An estimate is the move that the most sensitive function notices, which another may hardly feel.
        shortfall = _shortfall(problem, sample, sizes) if any_true(is_estimate) else 0.0
        growth = shortfall if shortfall > self.ordinary else self.tempering
        sizes = where(is_estimate, np.clip(1.0, sizes, sizes * growth), sizes)
        sizes = np.exp2(np.round(np.log2(sizes)))  # Dividing by a power of 2 rounds nothing.
        return sizes

    def _is_too_spread(self, x: Vector, sizes: Vector) -> bool:
        """Whether the starts differ too much for a method that must learn the curvature as it goes.

        Sizes that were estimated from the functions are too uncertain to decide this.
        """
        if self.run.problem.functions.has_hessian:
            return False
        known = np.sort(sizes[(sizes > 0.0) & (sizes <= abs(x))])
        skipped = int(_OUTLYING_SHARE * len(known))
        return bool(known.size and known[-1 - skipped] > self.max_spread * known[skipped])

    def _has_odd_units(self, x: Vector, sizes: Vector, is_estimate: Mask) -> bool:
        """Whether enough sizes are far from 1 for scaling the variables to do more good than harm."""
        problem = self.run.problem
        if any_true((sizes > self.ordinary) & ~is_estimate):
            return True
        is_small = sizes < 1 / self.ordinary
        enough = self.odd_share * np.count_nonzero(problem.xl < problem.xu)
        if min(np.count_nonzero(is_small), np.count_nonzero(sizes > self.ordinary)) >= max(enough, 1):
            return True  # Tiny and huge variables together spoil the linear algebra, and any shift.
        if problem.functions.has_hessian:
            # Newton's method is not harmed by a tiny variable, unless the start is moved off a bound.
            is_small &= ~is_estimate | (np.minimum(x - problem.xl, problem.xu - x) < _USUAL_PUSH)
        odd = np.count_nonzero(is_small | (sizes > _DOUBT * self.ordinary))
        return bool(odd >= enough)

    def scales(self, sample: Sample) -> Scales:
        problem = self.run.problem
        objective, rows = super().scales(sample) if self.run.sizes is None else self._sized_scales(sample)
        if (given := problem.constraint_scale) is not None:
            rows = np.divide(1.0, given, out=rows.copy(), where=given > 0)
        return Scales(1 / problem.objective_scale if problem.objective_scale else objective, rows)

    def _sized_scales(self, sample: Sample) -> Scales:
        """The factors that bring each gradient into the wanted range, once the variables are scaled."""
        sizes = self._gradient_sizes(*sample.derivatives())
        low, high = self.min_sized_gradient, self.max_sized_gradient
        if sizes.min() < low:
            # A gradient can be small because the start is stationary, which a second point tells apart.
            other = np.fmax(sizes, self._gradient_sizes(*self.run._slopes_elsewhere))
            sizes = where(sizes < low, np.minimum(other, low), sizes)
        factors = where(sizes > 0, sizes.clip(low, high) / sizes, 1.0)
        return Scales(factors.item(0), factors[1:])


def _shortfall(problem: Problem, sample: Sample, sizes: Vector) -> float:
    """How many times its size each variable of some row must move, to first order, to meet that row."""
    moves = sample.misses(problem) / abs(sample.jacobian).dot(sizes)
    return largest(where(moves < np.inf, moves, 0.0))
