"""The size of a variable whose start is zero, or tiny by accident: the move that a function notices."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.squares import column_lengths
from nlpkit.linalg.vectors import (
    Mask,
    Vector,
    all_true,
    any_true,
    filled,
    inverses,
    irregular,
    is_finite,
    is_zero,
    largest,
    norm,
    smallest,
    where,
)
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample, derivatives_at, misses

if TYPE_CHECKING:
    from nlpkit.verdict.sizes import Sizes

# A size within this factor of 1 suggests ordinary units.
_ORDINARY = 1e3
#: A start below this may be tiny by accident.
TINY_START = 1 / _ORDINARY
# A smaller start is the size only if a move of that length changes some function by this fraction of itself.
_NOTICED = 1e-3
# A start is moved 0.01 off its bounds, so a reach below this may only reflect that move.
_PUSHED = 0.03
# The search ends when each move changes some function by between a tenth of its size and ten times that.
_CLOSE_ENOUGH = 10.0
# Each round of the search costs one evaluation of the functions and their first derivatives.
_MAX_ROUNDS = 8
# A function has no size of its own if the rest of it is below this fraction of the terms of the variables
# whose sizes are in doubt.
_PROPORTIONAL = 1e-2
# A row is met if it is off by less than this share of what the other functions' reaches would change it by.
_MET = 1e-10
# One round changes a move by at most this factor, since the slopes that suggest more are not to be trusted.
_MAX_LEAP = 1e4
# Differences can miss a slope because their step is far too short, so they get this many longer tries.
_BLIND_ROUNDS = 2
# Many functions are undefined on a bound, so sizes are read at this absolute or relative distance from it.
_OFF_BOUND, _RELATIVE_OFF_BOUND = 1e-30, 1e-12
# A function is taken to grow with a move by a power from 1 to this. A higher one is more likely noise.
_MAX_POWER = 4


def with_reaches(known: Sizes, sizes: Vector, doubted: Mask) -> Vector:
    """The sizes, with each doubted one replaced by its reach, or by 0 if it has none.

    A reach is the move that changes some function by that function's own size.
    """
    if not any_true(doubted):
        return sizes
    problem, x, sample = known.problem, known.centre, known.first
    slopes = _Slopes.at(sample)
    if (
        misfit := sample._misfit
    ) is not None:  # A fit's gradient may vanish where its residuals' slopes do not.
        reach = norm(misfit.terms) / column_lengths(misfit.jacobian)
        if _is_ordinary(reach[doubted & ~(sizes >= _NOTICED * reach)]):
            return _replaced(sizes, doubted, reach)
    reach = 1.0 / slopes.relative_to(*slopes.function_sizes(problem, x, sample, doubted))
    if largest(sizes) > _ORDINARY or not _is_ordinary(reach[doubted]):
        search = _ReachSearch(known, doubted)
        reach = search.run()
        doubted &= ~search.is_noticed
    return _replaced(sizes, doubted, reach)


@fused
def _replaced(sizes: Vector, doubted: Mask, reach: Vector) -> Vector:
    return np.where(doubted & ~(sizes >= _NOTICED * reach), np.where(reach < np.inf, reach, 0.0), sizes)


@fused
def _with_distances(terms: Vector, violations: Vector, noise_terms: Vector) -> Vector:
    distances = abs(violations)
    return np.maximum(
        np.where((distances > _MET * noise_terms) & (distances < np.inf), distances, 0.0), terms
    )


def _is_ordinary(reach: Vector) -> bool:
    """Whether the slopes at the start say that 1 is a fair size, which spares most problems the search."""
    return smallest(reach) > _PUSHED and largest(reach) < _ORDINARY


class _Slopes(NamedTuple):
    """The absolute values of the first derivatives at one point."""

    gradient: Vector
    jacobian: Matrix

    @classmethod
    def at(cls, sample: Sample) -> Self:
        gradient, jacobian = sample.derivatives()
        return cls(abs(gradient), abs(jacobian))

    def terms(self, sizes: Vector) -> tuple[float, Vector]:
        """The largest term of the objective, and of each row, for variables of these sizes."""
        jacobian = self.jacobian.scaled_columns(sizes) if self.jacobian.values.size else self.jacobian
        return largest(self.gradient * sizes), jacobian.row_norms()

    def function_sizes(
        self, problem: Problem, x: Vector, sample: Sample, doubted: Mask
    ) -> tuple[float, Vector]:
        """The largest of each function's value, its terms, and its distance from its bounds.

        A function such as `x - y` has no size of its own if only doubted variables make it up, and gets 0.
        """
        objective, rows = self.terms(where(doubted, 0.0, abs(x)))
        own = where(doubted, sample.x, 0.0)
        f, c = sample.f, sample.c
        if is_moved := not is_zero(own):
            f, c = f - sample.gradient.dot(own), c - sample.jacobian.dot(own)
        objective = max(abs(f), objective)
        if rows.size:
            # A row that is met but for rounding has no size in its distance from its bounds.
            shares = self.relative_to(objective, rows)
            noise_terms = self.terms(where(doubted, inverses(shares), 0.0))[1]
            rows = _with_distances(rows, misses(c, problem.cl, problem.cu), noise_terms)
        if not is_moved:
            return objective, rows
        own_objective, own_rows = self.terms(abs(own))
        return objective * (objective > _PROPORTIONAL * own_objective), rows * (
            rows > _PROPORTIONAL * own_rows
        )

    def relative_to(self, objective: float, rows: Vector) -> Vector:
        """For each variable, its steepest slope as a share of the function's size. A size of 0 is skipped."""
        shares = self.gradient * (1 / objective if objective > 0 else 0.0)
        if not rows.size:
            return shares
        return np.maximum(shares, self.jacobian.scaled_rows(inverses(rows)).column_norms())


class _ReachSearch:
    """Finds reaches where the slopes at the start mislead, as those of `x**2` and `sqrt(x)` do at 0.

    Each round moves all doubted variables at once, and corrects each move by the slopes that it finds there.
    """

    def __init__(self, known: Sizes, doubted: Mask) -> None:
        problem, x, self._first = known.problem, known.centre, known.first
        self._problem, self._evaluator, self._x, self._doubted = problem, known.evaluator, x, doubted
        above, below = problem.xu - x, x - problem.xl
        self._side, self._room = where(above >= below, 1.0, -1.0), np.maximum(above, below)
        self._offset, nearest = np.zeros(len(x)), np.minimum(above, below)
        if not smallest(nearest) > 0:
            offset = np.minimum(np.maximum(_RELATIVE_OFF_BOUND * abs(x), _OFF_BOUND), self._room / 2.0)
            self._offset = where(nearest > 0.0, 0.0, offset)
        self._typical = where(x != 0.0, abs(x), 1.0)
        self._shares = doubted * abs(irregular(len(x))) / 2.0

    def run(self) -> Vector:
        """The reaches, which are infinite where none was found."""
        sizes = self._evaluator.sizes
        try:
            return self._search(self._first_guess())
        finally:
            self._evaluator.resize(sizes)

    def _moved(self, move: Vector, sizes: Vector) -> Vector:
        self._evaluator.resize(sizes)
        return self._x + self._side * np.maximum(move, self._offset)

    def _first_guess(self) -> Vector:
        is_known = all_true(self._first.x == self._x) and _is_ordinary(self._typical)
        base = self._first if is_known else Sample(self._evaluator, self._moved(self._offset, self._typical))
        slopes = _Slopes.at(base)
        objective, rows = slopes.function_sizes(self._problem, self._x, base, self._doubted)
        # A function that notices so small an offset is zero or infinite on the bound, and has no size there.
        objective_change, row_changes = slopes.terms(self._offset)
        self._objective = 0.0 if objective_change > _NOTICED * objective else objective
        self._rows = where(row_changes > _NOTICED * rows, 0.0, rows) if rows.size else rows
        # A slope can be undefined at the start alone, and the function's value is then its size.
        if not math.isfinite(self._objective):
            self._objective = abs(base.f) if math.isfinite(base.f) else 0.0
        if not is_finite(self._rows):
            distances = np.maximum(self._problem.cl - base.c, base.c - self._problem.cu)
            self._rows = where(np.isnan(self._rows), np.maximum(abs(base.c), abs(distances)), self._rows)
        reach = 1.0 / slopes.relative_to(self._objective, self._rows)
        #: Where the start matters to some function, even one such as `log` that a longer move changes little.
        self.is_noticed = (abs(self._x) >= _NOTICED * reach) & (reach > 0.0) & (self._offset == 0)
        if self._evaluator.derivative_error:  # Where calls are dear, an ordinary size is tried first.
            reach = where(reach < _ORDINARY, np.minimum(reach, 1.0), reach)
        return np.minimum(
            where((reach > 0.0) & (reach < np.inf), reach, self._typical), _MAX_LEAP * self._typical
        )

    def _search(self, reach: Vector) -> Vector:
        doubted, found = self._doubted, np.zeros(len(reach), bool)
        short, long = np.zeros(len(reach)), filled(len(reach), np.inf)
        last: tuple[Vector, Vector] | None = None
        for count in range(_MAX_ROUNDS):
            reach = np.minimum(reach, self._room)
            effects = self._effects(reach, found)
            is_enough = (effects > 1 / _CLOSE_ENOUGH) | ((reach >= self._room) & (effects > 0.0))
            found, found_before = is_enough & (effects < _CLOSE_ENOUGH), found
            is_fair = abs(np.log(effects)) < np.log(_ORDINARY)
            if all_true(found) or (
                all_true(is_fair[doubted]) and _is_ordinary((reach / effects**0.5)[doubted])
            ):
                return reach
            looks_further = bool(self._evaluator.derivative_error) and count < _BLIND_ROUNDS
            blind = (effects == 0.0) & doubted
            settled = found | ~doubted | (blind & (not looks_further))
            # A variable whose reach was just found can give a size to a row, and so to another variable in
            # that row which has shown no effect yet.
            if all_true(settled) and not (any_true(blind) and any_true(found & ~found_before & doubted)):
                break
            short = where(is_enough | blind, short, reach)
            long = where(effects >= _CLOSE_ENOUGH, reach, long)
            guess = reach * (effects ** (-1 / _power(last, reach, effects))).clip(1 / _MAX_LEAP, _MAX_LEAP)
            overshoots = ((guess <= short) | (guess >= long)) & (short > 0.0) & (long < np.inf)
            guess = where(overshoots, np.sqrt(short * long), guess)
            last, reach = (reach, effects), where(settled, reach, guess)
        return where(found | is_fair, reach, np.inf)

    def _effects(self, reach: Vector, found: Mask) -> Vector:
        """The largest fraction by which each variable's move changes a function, or infinity if undefined."""
        x = self._moved(reach * self._shares, where(self._doubted, reach, self._typical))
        gradient, jacobian = derivatives_at(self._evaluator, x)
        slopes = _Slopes(abs(gradient), abs(jacobian))
        has_no_size = self._rows == 0.0
        if not self._objective or any_true(has_no_size):
            objective, rows = slopes.terms(where(self._doubted, reach * found, abs(self._x)))
            self._objective = self._objective or (objective if objective < np.inf else 0.0)
            self._rows = where(has_no_size & (rows < np.inf), rows, self._rows)
        effects: Vector = np.fmin(reach * slopes.relative_to(self._objective, self._rows), np.inf)
        return effects


def _power(last: tuple[Vector, Vector] | None, reach: Vector, effects: Vector) -> Vector | float:
    """The `p` for which the last two rounds fit `effect = constant * reach**p`, from linear to quartic."""
    if last is None:
        return 1.0
    power = np.log(effects / last[1]) / np.log(reach / last[0])
    return where(np.isfinite(power), power.clip(1, _MAX_POWER), 1.0)
