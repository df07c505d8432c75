"""The evidence for `infeasible`: the point is a local minimum of the weighted, squared violation."""

from collections.abc import Iterator

import numpy as np

from nlpkit.linalg.vectors import TINY, Vector, any_true, dot, is_finite, norm, where
from nlpkit.problems.sample import Sample
from nlpkit.verdict.curvature import least_curved
from nlpkit.verdict.sizes import Sizes

# The constraints' terms in a variable's slope balance if they cancel to within this fraction of their sum.
_BALANCE = 1e-3
# A move counts as a way out only if it would lessen the squared violation by more than this fraction.
_GAIN = 1e-4
# Curvature is read over these shares of each size: close by, and to either side far off.
_NEAR, _FAR = 1e-3, 0.5
# The search for a saddle takes differences of gradients over this share of each size.
_DIFFERENCE_STEP = 1e-5
# It tries these moves along the direction of least curvature, as shares of the sizes.
_MOVES = (0.1, -0.1, 0.01, -0.01)
# A smaller relative fall of the squared violation may come from the slope that a stationary point has left.
_LEAST_GAIN = 1e-6


class Violation:
    """The function `||weights * excess(x)||^2 / 2` near a point. Any positive weights make a valid claim."""

    def __init__(self, sample: Sample, weights: Vector, sizes: Sizes) -> None:
        self._problem, self._weights, self._sizes = sizes.problem, weights, sizes
        self._here = sample.with_unused_defined(sizes.problem)

    def _excess(self, sample: Sample) -> Vector:
        problem = self._problem
        is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
        return where(is_bounded, self._weights * sample.excess(problem), 0.0)

    def _gradient(self, sample: Sample, excess: Vector | None = None) -> Vector:
        excess = self._excess(sample) if excess is None else excess
        return sample.with_unused_defined(self._problem).jacobian.transposed_dot(self._weights * excess)

    def is_stationary(self) -> bool:
        """Whether each variable is held by a bound, by rows that pull against each other, or by curvature."""
        problem, x, excess = self._problem, self._here.x, self._excess(self._here)
        total, gradient = dot(excess, excess), self._gradient(self._here)
        # A row that is all but met pulls on its variables with nothing but rounding error.
        shares = where(excess**2 <= _BALANCE**2 * total, 1.0, _BALANCE)
        balanced = abs(self._here.jacobian).transposed_dot(abs(self._weights * excess) * shares)
        pulls = np.maximum(abs(gradient) - balanced, 0.0)
        loose = (pulls > 0) & (pulls * where(gradient > 0, x - problem.xl, problem.xu - x) > _GAIN * total)
        if not any_true(loose):
            return True
        near, *far = (
            np.nan_to_num(
                abs((self._gradient(self._sizes.around(x, share), excess) - gradient) / share), posinf=0
            )
            for share in (_NEAR, _FAR, -_FAR)
        )
        bends = np.maximum(near, np.minimum(*far))
        return not any_true(loose & (pulls**2 * self._sizes.at(x) > _GAIN * total * bends))

    def way_down(self) -> Sample | None:
        """A less violated point along the direction of least curvature, if this is a saddle or a maximum."""
        before = norm(self._excess(self._here)) ** 2
        lower = (
            c for c in self._candidates(before) if norm(self._excess(c)) ** 2 < (1 - _LEAST_GAIN) * before
        )
        return next(lower, None)

    def _candidates(self, squared: float) -> Iterator[Sample]:
        problem, x, sizes = self._problem, self._here.x, self._sizes.at(self._here.x)
        # A variable that the violation presses against a bound stays there.
        sizes = where(abs(self._gradient(self._here)) * sizes > _LEAST_GAIN**0.5 * squared, 0.0, sizes)
        centre = x.clip(problem.xl + _DIFFERENCE_STEP * sizes, problem.xu - _DIFFERENCE_STEP * sizes)
        direction = least_curved(lambda at: self._gradient(self._at(at)), centre, sizes, _DIFFERENCE_STEP)
        for move in _MOVES:
            yield (other := self._at(x + move * direction))
            # A Cauchy step from there leads back down into a curved valley.
            slopes = self._gradient(other)
            descent = -(sizes**2) * slopes
            changes = self._weights * other.jacobian.dot(descent) * (self._excess(other) != 0)
            if is_finite(back := -dot(slopes, descent) / (dot(changes, changes) + TINY) * descent):
                yield self._at(other.x + back)

    def _at(self, x: Vector) -> Sample:
        return Sample(self._sizes.evaluator, x.clip(self._problem.xl, self._problem.xu))
