"""The KKT error in a problem's natural sizes, which no choice of units can change.

Each residual is turned into the change in a function that it stands for, and is divided by the change
that a move of one natural size makes. `docs/statuses.md` has the formulas.
"""

import math
import weakref

import numpy as np

from nlpkit.core.assessment import STEEP, Assessment
from nlpkit.core.sample import Sample
from nlpkit.core.surroundings import FAR, NEAR, Surroundings
from nlpkit.linalg.vectors import (
    EPSILON,
    TINY,
    Mask,
    Vector,
    any_true,
    is_zero,
    largest,
    smallest,
    where,
    worst,
)
from nlpkit.support.lazy import lazy

# Sizes are only estimates, so the error is divided by this. A well-scaled problem then passes this test as
# soon as it passes the one in the user's units.
_ALLOWANCE = 30.0
# Where all slopes vanish, the objective's size is taken as this fraction of its strongest curvature.
_CURVATURE_SHARE = 1e-2
# A variable within this share of its size from zero, or from a bound, is taken to be there.
_VANISHED = 1e-2
# The objective may rightly be this much steeper at a bound than its values and the start suggest.
_MOST_STEEPENING = 1e3
# Finite differences may be wrong by `_MOST_FORGIVEN` of the gradient's terms, or by `_MOST_FORGIVEN_BEND` of
# the curvature, before their error counts against the point.
_MOST_FORGIVEN, _MOST_FORGIVEN_BEND = 1e-6, 1e-8
# A violation below this fraction of its constraint's size is rounding error.
_ROUNDING = 10 * EPSILON
# A slope from finite differences is surely real if it is this many times its estimated error.
_CLEAR_OF_NOISE = 1e3
# On a parabola Newton's step gains half of what the slope promises. This much shows a real slope.
_PREDICTED_SHARE = 0.25


class NaturalError:
    """The KKT error of one point in natural sizes.

    Curvature can only lower the error, and finding it costs evaluations. So the error is computed in stages,
    which end as soon as it is small enough.
    """

    def __init__(self, point: Assessment, around: Surroundings) -> None:
        # The point keeps this object. A cycle would keep the whole solve alive until the next collection.
        self._point: Assessment = weakref.proxy(point)
        self._around, self._sample = around, point.defined
        self._sizes = sizes = around.sizes(self._sample)
        self._terms = point.terms * sizes
        self._force = largest(self._terms)
        self._gaps = np.minimum(point.gaps, sizes)
        self._residuals = abs(point.balance)
        if point.derivative_error:
            self._residuals = np.maximum(self._residuals - point.noise, 0.0)
        self._row_sizes = (
            np.maximum(point.slopes.dot(sizes), abs(self._sample.c)) if point.y.size else point.y
        )
        self._local_bends: Vector | float = 0.0
        self._near_bends: Vector
        self._steepest = 0.0
        #: The part of the error that is violation, without the help of curvature.
        self.primal = self._primal(self._row_sizes)
        self._error, self._stage = math.inf, 1 if point.derivative_error else 0
        self._hidden: dict[float, float] = {}

    def __deepcopy__(self, memo: object) -> None:
        return None

    def within(self, limit: float) -> float:
        """The error. Once it is known to be within the limit, no more effort goes into lowering it."""
        while self._error > limit and self._stage < len(self._STAGES):
            self._error = min(self._error, self._STAGES[self._stage](self))
            self._stage += 1
            if self._stage == 1 and self._steepest > _ALLOWANCE * limit:
                self._stage += 1  # As at any minimum that no constraint holds, only curvature can help.
        if self._error > limit:
            return self._error
        if limit not in self._hidden:
            flatness = self._flatness if self._point.derivative_error else 0.0
            self._hidden[limit] = worst(
                self._hidden_violation(limit), flatness, self._hidden_gain, self._hidden_slope()
            )
        return max(self._error, self._hidden[limit])

    def _by_largest_terms(self) -> float:
        point = self._point
        rows = largest(abs(point.y) * np.minimum(point.row_gaps, self._row_sizes)) if point.y.size else 0.0
        self._steepest = largest(self._residuals * self._gaps) / (self._force + TINY)
        return worst(self.primal, self._steepest, rows / _ALLOWANCE / (self._force + TINY))

    def _by_slopes(self) -> float:
        return worst(self.primal, self._dual(np.zeros(len(self._sizes))))

    def _by_near_bends(self) -> float:
        point, sample, sizes = self._point, self._sample, self._sizes
        near = sample.bend(point.y)
        near = sizes * (
            self._around.bend(sample, sizes, NEAR, 1.0, point.y) if near is None else near * sizes
        )
        self._local_bends = near
        # Functions such as `log(x)` bend without limit at a bound, so near one the bend counts only over the
        # distance to it.
        room = np.minimum(point.problem.xu - sample.x, sample.x - point.problem.xl) / (sizes + TINY)
        self._near_bends = (
            near if smallest(room) > _VANISHED else near * where(room > _VANISHED, 1.0, room**2)
        )
        return worst(self.primal, self._dual(self._near_bends))

    def _by_wide_bends(self) -> float:
        sample, sizes, around = self._sample, self._sizes, self._around
        far = sizes * around.wide_bend(sample, sizes, 1.0, self._point.y)
        slopes = np.fmin(
            *(abs(around.moved(sample, sizes, share).jacobian).dot(sizes) for share in (FAR, -FAR))
        )
        primal = self._primal(np.fmax(self._row_sizes, slopes))
        return worst(primal, self._dual(np.maximum(self._near_bends, far)))

    #: Upper bounds on the error, each of which costs more than the last. The first needs exact derivatives.
    _STAGES = (_by_largest_terms, _by_slopes, _by_near_bends, _by_wide_bends)

    def _primal(self, row_sizes: Vector) -> float:
        point = self._point
        if not point.violation:
            return 0.0
        bounds = largest(point.bound_violations)
        if bounds > 0:
            bounds = largest(point.bound_violations / (np.maximum(self._sizes, abs(self._sample.x)) + TINY))
        return worst(largest(point.row_violations / (row_sizes + TINY)), bounds, 0.0) / _ALLOWANCE

    def _dual(self, bends: Vector) -> float:
        """The error in stationarity and complementarity, given each variable's curvature over its size."""
        point, sizes, strongest = self._point, self._sizes, largest(bends)
        size = max(self._force, _CURVATURE_SHARE * strongest) + TINY
        divisors, gains = np.maximum(bends, size), self._residuals * self._gaps
        errors = [largest(gains / divisors) / _ALLOWANCE]
        if point.y.size:
            y = abs(point.y)
            errors.append(largest(y * np.minimum(point.row_gaps, self._row_sizes)) / size / _ALLOWANCE)
            weak = point.slopes.transposed_dot(y * (y * self._row_sizes <= size / STEEP))
            gains = (self._residuals - weak) * self._gaps
        # One variable with large terms must not excuse the others, so each is also divided by its own. The
        # curvature of one that has fallen far below its size counts only over its present value.
        if strongest:
            strongest = largest(bends * np.minimum(abs(self._sample.x) / (sizes + TINY), 1.0) ** 2)
        floor = max(self._force, _CURVATURE_SHARE * strongest) / STEEP + TINY
        errors.append(largest(gains / np.maximum(np.maximum(bends, self._terms), floor)) / STEEP)
        if point.derivative_error:
            errors.append(self._doubt(np.maximum(divisors, self._local_bends)))
        return worst(*errors)

    def _doubt(self, divisors: Vector) -> float:
        """What the errors of finite differences could hide, beyond what is forgiven."""
        point, sizes = self._point, self._sizes
        gaps = np.where(point.is_unsure, np.inf, point.absorbing_gaps)
        sample, own = self._sample, 0.0
        if is_zero(sample.gradient[sizes > 0]) and self._around.moved(sample, sizes, FAR).f == sample.f:
            own = abs(sample.f)  # A constant objective has no slope to hide.
        natural = largest(point.noise * np.minimum(gaps, sizes) / (divisors + own)) - _MOST_FORGIVEN
        # A variable that has fallen far below a large size may have started far out, where it bent more.
        present = np.minimum(np.maximum(abs(sample.x), 1.0) / (sizes + TINY), 1.0)
        bends = np.minimum(divisors, np.maximum(present * self._local_bends, self._force))
        bends = np.where(present < _VANISHED, bends, divisors)
        forgiven = np.maximum(_MOST_FORGIVEN * point.dual_size, _MOST_FORGIVEN_BEND * bends / (sizes + TINY))
        return worst(natural, largest(point.noise * np.minimum(gaps, 1.0) - forgiven) / point.dual_size)

    def _hidden_violation(self, limit: float) -> float:
        """The violation that sizes from a start far above the answer would hide.

        From the start `(1, 1)`, any violation of `x * y = 1e-14` looks small. If such a constraint is still
        violated with its tiny variables at 0, it has a constant term, which is its true size.
        """
        point, x = self._point, self._sample.x
        if not (point.violation and point.y.size):
            return 0.0
        local = np.maximum(point.slopes.dot(abs(x)), abs(self._sample.c))
        rough = point.row_violations > np.maximum(limit**0.5 * local, _ROUNDING * self._row_sizes)
        if not any_true(rough):
            return 0.0
        c = self._rows_at_zero
        constants = np.maximum(point.problem.cl - c, c - point.problem.cu)
        shares = point.row_violations / (np.fmax(local, constants) + TINY)
        return largest(shares[rough & ~(constants <= 0)]) ** 2

    def _hidden_slope(self) -> float:
        """Where nothing gives a variable a size, its slope is small only if another cancels it."""
        if (sizeless := self._around.sizeless(self._sample)) is None:
            return 0.0
        slopes, residuals = abs(self._sample.gradient), abs(self._point.balance)
        # A slope that the objective's values bear out is real, whatever the error of differences may be.
        has_room = self._gaps > _VANISHED * np.minimum(abs(self._sample.x), self._sizes)
        is_real = self._sample.f or self._falls_as_predicted(sizeless & has_room)
        noise = 0.0 if is_real else self._point.noise
        is_free = sizeless & has_room & (slopes > _CLEAR_OF_NOISE * noise)
        return largest(np.minimum(residuals - noise, slopes)[is_free] / slopes[is_free]) / STEEP

    def _falls_as_predicted(self, which: Mask) -> bool:
        """Whether Newton's step in some variables, by differenced slopes and curvatures, gains anything."""
        sample = self._sample
        if (bends := sample.bend(self._point.y)) is None:
            return False
        sense = -1.0 if self._point.problem.maximize else 1.0
        move = np.where(which & (bends > 0), -sense * sample.gradient / bends, 0.0)
        if is_zero(move):
            return False
        gain = sense * (sample.f - self._around.values_at(sample.x + move)[0])
        return bool(gain > _PREDICTED_SHARE * abs(sample.gradient.dot(move)))

    @lazy
    def _hidden_gain(self) -> float:
        """The gain in the objective that is left before a near bound, relative to the objective's values.

        Near a bound a slope such as that of `log(x)` is huge. It inflates the objective's estimated size,
        which would hide this gain.
        """
        is_near = self._gaps < _VANISHED * self._sizes
        if not any_true(is_near):
            return 0.0
        gain = largest(np.minimum(self._residuals, abs(self._sample.gradient)) * self._gaps * is_near)
        if not gain:
            return 0.0
        return gain / (_MOST_STEEPENING * max(abs(self._sample.f), self._around.objective_size) + TINY)

    @lazy
    def _rows_at_zero(self) -> Vector:
        x = self._sample.x
        return self._around.values_at(np.where(abs(x) < _VANISHED * self._sizes, 0.0, x))[1]

    @property
    def is_falsely_flat(self) -> bool:
        """Whether finite differences found a slope of zero along which the objective does fall."""
        return self._flatness > 0

    @lazy
    def _flatness(self) -> float:
        """1 if a slope of zero came from rounded or flat output, and the objective does fall that way."""
        point = self._point

        def is_feasible(other: Sample) -> bool:
            misses = np.maximum(point.problem.cl - other.c, other.c - point.problem.cu)
            return not (misses > np.maximum(point.row_violations, 0) + EPSILON * self._row_sizes).any()

        return float(
            bool(point.derivative_error and self._around.lower_point(self._sample, self._sizes, is_feasible))
        )
