"""What residuals say of a point: how much of them a Gauss-Newton step would remove.

That share is the relative offset of Bates and Watts, "A Relative Offset Orthogonality Convergence Criterion
for Nonlinear Least Squares". No unit, origin or correlation of the variables changes it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.squares import HeldSquares, column_lengths
from nlpkit.linalg.vectors import EPSILON, TINY, Mask, Vector, dot, irregular, largest, norm, where, worst
from nlpkit.problems.differences import ERRORS
from nlpkit.problems.fit import Misfit
from nlpkit.problems.sample import Sample
from nlpkit.support.lazy import lazy

if TYPE_CHECKING:
    from nlpkit.verdict.residuals import Residuals

# A residual is off by about this share of the sum of its terms.
_ROUNDING = 4 * EPSILON
# Differences and values resolve less than exact slopes, so their error is this times the share of the cost
# that a step would gain, which is the square of the offset.
_COARSE = 100.0
# Differences are trusted if the offset that their estimated error could hide, a worst case, is below this.
_TRUSTED = 1e-3
# The values are asked once no single variable has an offset above `_NEARLY_FLAT`, within a move of the share
# `_SHORT` of its size. Without that limit, a column that vanishes at the minimum would never pass.
_NEARLY_FLAT, _SHORT = 1e-4, 1e-4
# An offset above this is far from any tolerance, and need not be known exactly.
_FAR = 1e-2
# The least of these dampings that gives a step is used. The first is about the square of a column's rounding.
_DAMPINGS = np.power(1e4, np.arange(-7, 1)).tolist()
# The dampings along Levenberg and Marquardt's path, as multiples of the cost for a move of one size.
_PATH = [0.0, *np.power(10.0, np.arange(-16, 17)).tolist()]
# A point on that path is tried once it promises this many times less than the last.
_SHORTER = 20.0
# A damping of this many times a column's own curvature holds its variable still.
_RIGID = 1e30
# The terms vanish too at a root at the origin, so they count as at least this share of the residuals' unit.
_VANISHED = 1e-6
# A violation may lower the cost by this many tolerances.
_BOUGHT = 100.0
# The guess of the active bounds is corrected at most this many times.
_MAX_ROUNDS = 8


class Move(NamedTuple):
    """A Gauss-Newton step on an active set, with the least-squares multipliers of the bounds and the rows."""

    d: Vector
    multipliers: Vector
    gain: float
    #: The most that closing the gap to one active bound would gain, or that a violation has bought.
    slack_gain: float
    is_active: Mask
    squares: HeldSquares
    damping: float


class Offset:
    """The evidence of a fit's residuals about one point."""

    _by_values: float | None = None

    def __init__(self, point: Residuals, misfit: Misfit) -> None:
        problem, sample = point.problem, point.defined
        self._sample, self.misfit, self._y, self._n = sample, misfit, point.y, problem.n
        self._bounds, self._derivative_error = (problem.xl, problem.xu), point.derivative_error
        self._noise, values = point.noise, np.append(sample.x, sample.c)
        lower, upper = np.append(problem.xl, problem.cl), np.append(problem.xu, problem.cu)
        rounding, self._is_equality = np.concatenate(point._rounding), lower == upper
        self._below, self._above = (
            where(self._is_equality, 0.0, np.maximum(gaps - rounding, 0.0))
            for gaps in (values - lower, upper - values)
        )
        self._misses = np.concatenate(point._excess) / _BOUGHT
        self._length = math.sqrt(2 * abs(misfit.cost)) + TINY
        self._rounding = _ROUNDING * norm(np.sqrt(misfit.weights) * misfit.terms)

        self._lengths = lengths = sample._evaluator._lengths(sample.x)
        self._near = _SHORT * np.append(lengths, point.slopes.dot(lengths))

        # A near bound seems active if a step in one variable, or across one row, would reach it.
        given = np.append(point.balance, point.y)
        self._softness = softness = 1 / (column_lengths(misfit.root) ** 2 + TINY)
        squared = Matrix(sample.jacobian.pattern, sample.jacobian.values**2)
        moves = abs(given) * np.append(softness, squared.dot(softness))
        self._guess = self._is_equality | (self._gaps(given) < np.minimum(moves, self._near))
        self._sides = np.sign(given)

        # Far from a minimum, and from any row's bound, one variable shows that without a factorization.
        self._single = self._alone(sample.gradient, self._guess)
        is_near_row = (np.minimum(self._below, self._above) <= self._near)[self._n :].any()
        self.move = move = self._solved() if is_near_row or self._single <= _FAR else None
        if move is not None:
            self._single = self._alone(
                sample.lagrangian_gradient(move.multipliers[self._n :]), move.is_active
            )
        #: Whether no single variable gains much, so that only a joint move could.
        self.is_flat = move is not None and self._single <= _NEARLY_FLAT

    def _alone(self, slopes: Vector, is_active: Mask) -> float:
        """The largest offset of one free variable."""
        gains = np.minimum(slopes**2 * self._softness / 2, _SHORT * abs(slopes) * self._lengths)
        return self._offset(largest(gains[~is_active[: self._n]]))

    @property
    def sides(self) -> Vector:
        """The active bounds, as in `Solution`. One that the point lies on is active even with no force."""
        is_active = self._guess if self.move is None else self.move.is_active
        is_on = np.minimum(self._below, self._above) == 0
        return where(is_active | is_on, where(self._above < self._below, 1.0, -1.0), 0.0)

    def _gaps(self, multipliers: Vector) -> Vector:
        return where(multipliers > 0, self._above, self._below)

    def _offset(self, gain: float) -> float:
        return max(math.sqrt(2 * abs(gain)) - self._rounding, 0.0) / self._length

    def _solved(self) -> Move | None:
        """The least gain among active sets whose multipliers have the right signs. Each bounds the true."""
        is_active, sides, best = self._guess, self._sides, None
        for _ in range(_MAX_ROUNDS):
            if (move := self._on(is_active)) is None:
                break
            is_wrong = is_active & ~self._is_equality & (sides * move.multipliers < 0)
            if is_wrong.any():
                is_active = is_active & ~is_wrong
                continue
            if best is None or move.gain + move.slack_gain < best.gain + best.slack_gain:
                best = move
            change = np.append(move.d, self._sample.jacobian.dot(move.d))
            if not (crosses := ~is_active & (np.minimum(abs(change), self._near) > self._gaps(change))).any():
                break
            is_active, sides = is_active | crosses, where(crosses, np.sign(change), sides)
        return best

    def _on(self, is_active: Mask) -> Move | None:
        sample, root, n = self._sample, self.misfit.root, self._n
        squares = HeldSquares(root, sample.jacobian, is_active[:n], is_active[n:])
        y = self._y * is_active[n:]  # Dependent rows keep the multipliers that are nearest to these.
        if is_active[n:].any() and (fitted := squares.solve(sample.lagrangian_gradient(y), 1.0)):
            y = y + fitted[1]
        slopes = sample.lagrangian_gradient(y)
        multipliers = np.append(-slopes, y) * is_active
        slack_gain = largest((abs(multipliers) * (self._gaps(multipliers) + self._misses))[multipliers != 0])
        for damping in _DAMPINGS:
            if (solution := squares.solve(slopes, damping)) is not None:
                gain = abs(dot(slopes, d := solution[0])) / 2
                return Move(d, multipliers, gain, slack_gain, is_active, squares, damping)
        return None

    def _error(self, gain: float, is_coarse: bool) -> float:
        assert self.move is not None
        offset = self._offset(gain)
        return max(
            min(offset, _COARSE * offset * offset) if is_coarse else offset,
            2 * self.move.slack_gain / self._length / self._length,
        )

    @property
    def error(self) -> float:
        """The KKT error by the offset. Differences that could hide a large one prove nothing."""
        if self.move is None:
            return max(self._single, _FAR)
        error = self._error(self.move.gain, self._derivative_error > 0)
        return error if self._doubt <= _TRUSTED else max(error, _TRUSTED)

    @lazy
    def _doubt(self) -> float:
        """The offset that the error of finite differences could hide."""
        if not self._derivative_error or self.move is None:
            return 0.0
        noise = self._noise * irregular(self._n)
        solution = self.move.squares.solve(noise, self.move.damping)
        return math.inf if solution is None else self._offset(dot(noise, solution[0]) / 2)

    @property
    def is_blurred(self) -> bool:
        """Whether the point is nearly a minimum, and better differences are needed to tell."""
        return self.is_flat and self._doubt > _TRUSTED

    def by_values(self, sizes: Vector, tolerance: float) -> float:
        """The error by what the values gain along Levenberg and Marquardt's path in these sizes.

        Where the Jacobian is singular, or lost in its own error, the model promises gains that are not there.
        """
        if self._by_values is None:
            self._by_values = self._along_path(sizes, tolerance)
        return self._by_values

    def _along_path(self, sizes: Vector, tolerance: float) -> float:
        move, here = self.move, self._sample
        if move is None or (self._doubt > _TRUSTED and self._derivative_error >= ERRORS["forward"]):
            return math.inf
        y, lost = move.multipliers[self._n :], self._rounding * self._length
        gradient, most, last = here.lagrangian_gradient(y), 0.0, math.inf
        weights = self._softness * (self._length / (sizes + TINY)) ** 2

        def rise(d: Vector) -> float:
            other = Sample(here._evaluator, (here.x + d).clip(*self._bounds))
            return worst(other.f - here.f + dot(y, where(y != 0, other.c - here.c, 0.0)))

        def error(gain: float) -> float:
            return self._error(max(gain - lost, 0.0), True)

        for damping in _PATH:
            solution = move.squares.solve(gradient, (damping * weights).clip(move.damping, _RIGID))
            if solution is None or not (fall := abs(dot(gradient, solution[0]))) < last / _SHORTER:
                continue
            if error(fall / 2) <= tolerance:
                return error(max(fall / 2, most))
            for sign in (1, -1) if self._doubt > _TRUSTED else (1,):
                if error(most := max(most, -rise(sign * solution[0]))) > tolerance:
                    return error(most)
            last = fall
        return math.inf


def share_left(cost: float, misfit: Misfit, first: Sample) -> float:
    """The residuals' length at this cost, over the least of 1, their length at the start, and their terms."""
    unit = math.sqrt(min(2 * abs(first.f), 1.0))
    size = min(unit, max(norm(misfit.terms), _VANISHED * unit))
    return math.sqrt(2 * abs(cost)) / (size + TINY)


def is_straight(first: Sample, other: Sample, share: float) -> bool:
    """Whether a fit's residuals and constraints leave their tangents by less than a share of their rises."""
    jacobian, misfit, move = first.jacobian, first._misfit, other.x - first.x
    assert misfit is not None and other._misfit is not None
    remainder = norm(other._misfit.residuals - misfit.residuals - misfit.jacobian.dot(move))
    of_rows = abs(other.c - first.c - jacobian.dot(move)) <= share * abs(jacobian).dot(abs(move))
    return remainder <= share * norm(abs(misfit.jacobian).dot(abs(move))) and bool(of_rows.all())
