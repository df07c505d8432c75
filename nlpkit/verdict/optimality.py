"""The test for `optimal`: a flat list of reasons to withhold the claim, each with its error."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.vectors import (
    TINY,
    Vector,
    any_true,
    dot,
    inverses,
    irregular,
    is_zero,
    largest,
    where,
    worst,
)
from nlpkit.problems.sample import Sample
from nlpkit.verdict.curvature import isolated_gain
from nlpkit.verdict.fits import Offset, share_left
from nlpkit.verdict.residuals import ROUNDING, Residuals, Units
from nlpkit.verdict.sizes import Sizes

#: These two reasons hold at any point that is far from a solution, so a message need not give them.
VIOLATED, SLOPED = "a constraint is violated", "the slopes are not zero"
# Natural sizes are estimates, so an error in them may be this many times the tolerance.
_ALLOWANCE = 10.0
# A function's change over one size is read from a move of this share of it to either side.
_WIDE = 0.5
# A change this many times the gain so far is checked by a move this many times shorter. It counts only as far
# as the cube of the distance explains it, since an exponential says nothing of the point.
_GROWTH = 30.0
# A variable that hardly changes any function is taken to move by at most this many of its sizes.
_FURTHEST = 1e4
# Slopes cannot decide if they are within this many times their estimated error.
_UNDECIDED = 10.0
# A search by values can follow a slope only while that gains about this share of the objective's value.
_VISIBLE = 1e-13
# With exact derivatives anyone can check a claim, so slopes above this many tolerances rule one out.
_CHECKABLE = 1e3
# Rounding is excused in a variable up to this many times its magnitude and size at the start.
_ADRIFT = 1e6
# A variable or a slope has vanished if it is below this share of its size.
_VANISHED = 1e-2
# A flat objective is followed for these multiples of each size, which reach the foot of a distant peak.
_WALK = np.power(5.0, np.arange(-3, 5))


@fused
def _changes(slopes: Vector, moves: Vector) -> Vector:
    return abs(slopes) * moves


@fused
def _moves(
    shares: Vector | float, of_rows: Vector, gradient: Vector, objective: float, reach: Vector
) -> Vector:
    """The move at which the steepest of these slopes, each a share of its function's size, adds up to 1."""
    steepest = np.fmax(np.fmax(shares, of_rows), abs(gradient) / objective)
    return np.minimum(1.0 / (steepest + TINY), _FURTHEST * reach)


@fused
def _smaller_change(least: Vector, here: Vector, one: Vector, other: Vector) -> Vector:
    return np.fmax(least, np.fmin(abs(one - here), abs(other - here)))


@fused
def _adrift(x: Vector, centre: Vector, sizes: Vector) -> Vector:
    return np.maximum(abs(x) - _ADRIFT * (abs(centre) + sizes), 0.0)


class Optimality:
    """The evidence about one point. What costs evaluations is gathered only if the cheaper evidence fails."""

    def __init__(self, point: Residuals, sizes: Sizes, tolerance: float, violation_limit: float) -> None:
        self._point, self._sizes, self._tolerance, self._limit = point, sizes, tolerance, violation_limit
        #: The verdicts so far, by their limit and whether they were thorough.
        self.verdicts: dict[tuple[float, bool], tuple[float, str]] = {}

    def errors(self, thorough: bool) -> Iterator[tuple[float, str]]:
        """Each test's error, cheapest first, with the reason to give if it is above the tolerance."""
        point, tolerance = self._point, self._tolerance
        yield worst(point.primal_error, 0.0 * point.sample.f), VIOLATED
        yield tolerance * point._excess_violation / self._limit, "a violation is above constr_viol_tol"
        if point._offset is not None:
            yield self._fit_error(point._offset, thorough), SLOPED
        elif thorough and not (point.dual_error <= tolerance >= self.slope_error) and self.is_undecided:
            yield self._by_values, "the slopes are lost in rounding, and the values confirm no minimum"
        else:
            yield point.dual_error, SLOPED
            yield self.slope_error, "the slopes look small only because of the model's units"
        yield self.violation_error, "a violation looks small only because of the model's units"
        yield self._purchase_error, "a large multiplier turns a violation into a better objective"
        yield self._drift, "the point is so far from the start that rounding swamps the functions"
        yield self._missed_constant, "a row misses a constant term that is far below the start's size"
        yield self._false_plateau, "the objective's differences are zero, yet it falls further off"

    # The natural sizes: how far each variable moves, and how much each function changes over that.

    @lazy
    def _reach(self) -> Vector:
        return self._sizes.at(self._point.sample.x)

    @lazy
    def _gain(self) -> float:
        """The objective's change since the start."""
        gain = abs(self._point.sample.f - self._sizes.first.f)
        return gain if gain < np.inf else 0.0

    @lazy
    def _near(self) -> Units:
        """The sizes by the slopes here. One like that of `log(x)` overstates them, so the gain is a cap."""
        point, reach, given = self._point, self._reach, self._point.problem.constraint_scale
        changes, rows = _changes(point.defined.gradient, reach), point.slopes.dot(reach)
        if (bend := point.sample.bend(point.y)) is not None:
            changes = np.fmax(changes, bend * (_WIDE * reach) ** 2 / 2)
        return self._units(
            min(largest(changes), self._gain), rows if given is None else np.maximum(rows, given)
        )

    @lazy
    def _wide(self) -> Units:
        """The sizes by the smaller change in the values to either side, since one rise proves nothing."""
        point, here = self._point, self._point.defined
        move = self._reach * irregular(len(here.x))
        sides = sorted(
            (self._sizes.moved(here.x, share * move) for share in (_WIDE, -_WIDE)),
            key=lambda s: worst(abs(s.f - here.f)),
        )
        change = abs(sides[0].f - here.f) if math.isfinite(sides[0].f) else 0.0
        # A move out of a narrow valley changes the objective far more than any move along it.
        objective = min(change, max(self._gain, abs(here.f), 1.0))
        if objective > _GROWTH * max(self._gain, abs(here.f)):
            closer = self._sizes.around(here.x, _WIDE / _GROWTH)
            objective = min(objective, _GROWTH * _GROWTH**2 * abs(closer.f - here.f))
        objective = max(float(self._near.objective), objective)
        rows = _smaller_change(self._near.rows, here.c, sides[0].c, sides[1].c)
        if not change or point.sample.bend(point.y) is not None:
            return self._units(objective, rows)
        return self._units(
            objective, rows, abs(sides[0].lagrangian_gradient(point.y)) / (objective * change) ** 0.5
        )

    def _units(self, objective: float, rows: Vector, shares: Vector | float = 0.0) -> Units:
        """A variable's size is the shortest move that changes some function by that function's size."""
        point = self._point
        if objective and (bend := point.sample.bend(point.y)) is not None:
            shares = np.fmax(shares, np.sqrt(bend / objective))
        of_rows = point.slopes.scaled_rows(inverses(rows)).column_norms()
        moves = _moves(shares, of_rows, point.defined.gradient, objective or math.nan, self._reach)
        return Units(moves, rows, objective, objective)

    @property
    def objective_size(self) -> float:
        """How much the objective changes over one size."""
        return float(self._wide.objective)

    def _natural(self, measure: Callable[[Units], float]) -> float:
        """An error in natural sizes: by the slopes here, or if those fail, by the values around."""
        error = worst(measure(self._near)) / _ALLOWANCE
        return error if error <= self._tolerance else min(error, worst(measure(self._wide)) / _ALLOWANCE)

    # The reasons.

    @lazy
    def slope_error(self) -> float:
        """What the slopes, with their doubt, promise over one size, as a share of the objective's size."""
        point = self._point
        if is_zero(point.terms * self._reach) and not (point.derivative_error and self.objective_size):
            return 0.0  # The objective is constant.
        return self._natural(
            lambda units: self._promise(units) + point._doubt(units.with_variables(self._reach))
        )

    def _promise(self, units: Units, doubt: Vector | float = 0.0) -> float:
        # A steep variable can still move by its whole size, along a valley or a constraint.
        return self._point._dual(units.with_variables(np.maximum(units.variables, self._reach)), doubt)

    def _fit_error(self, offset: Offset, thorough: bool) -> float:
        """A fit passes if its residuals vanish, or else by their offset, or else by its values."""
        error = min(offset.error, share_left(self._point.sample.f, offset.misfit, self._sizes.first))
        if thorough and offset.is_flat and error > self._tolerance:
            return min(error, offset.by_values(self._reach, self._tolerance))
        return error

    @lazy
    def violation_error(self) -> float:
        """The largest violation, as a share of its row's size."""
        if not self._point._excess_violation:
            return 0.0
        return self._natural(lambda units: self._point._primal(units.with_variables(self._reach)))

    @lazy
    def _purchase_error(self) -> float:
        return self._natural(self._purchase)

    def _purchase(self, units: Units) -> float:
        return largest(_changes(self._point.y, self._point._excess[1])) / (
            _ALLOWANCE * float(units.objective) + TINY
        )

    @lazy
    def is_undecided(self) -> bool:
        """Whether the slopes are within their noise, or their change between neighbouring numbers."""
        point, x, tolerance = self._point, self._point.sample.x, self._tolerance
        if point._offset is not None:
            return False  # A fit's offset or its values always decide.

        def is_within(doubt: Vector) -> bool:
            return point._error_beyond(doubt) <= tolerance >= self._natural(lambda u: self._promise(u, doubt))

        if point.primal_error > tolerance or point._dual(self._wide) > tolerance**0.5:
            return False
        doubt = _UNDECIDED * (point.noise + ROUNDING * point.terms)
        if point.derivative_error and not self._sizes.evaluator._has_written_derivatives:
            doubt += np.sqrt(_VISIBLE * abs(point.sample.f) * self.objective_size) / (
                self._wide.variables + TINY
            )
        if is_within(doubt):
            return True
        neighbour = self._sizes.moved(x, ROUNDING * abs(x) * irregular(len(x)))
        return is_within(doubt + _UNDECIDED * abs(neighbour.lagrangian_gradient(point.y) + point.balance))

    @lazy
    def _by_values(self) -> float:
        """The error by the most that the objective could still gain, if the point is an isolated minimum."""
        point, units = self._point, self._wide
        share = isolated_gain(point, self._sizes, units) / (self.objective_size + TINY)
        error = max(share**0.5 / _ALLOWANCE, point._dual(units, np.inf)) / _ALLOWANCE
        if not point.derivative_error:
            error = max(error, min(point.dual_error / _CHECKABLE, 2 * self._tolerance))
        return min(error, max(point.dual_error, self.slope_error))

    @lazy
    def _drift(self) -> float:
        """Along a flat direction a point can drift so far that rounding would excuse anything."""
        point, centre = self._point, self._sizes.centre
        beyond = _adrift(point.sample.x, centre, self._sizes.at_centre)
        if is_zero(beyond):
            return 0.0
        rows = point.row_violations - point._rounding[1] + ROUNDING * point.slopes.dot(beyond)
        objective = ROUNDING * dot(abs(point.defined.gradient), beyond) / (self._gain + TINY)
        return max(self._tolerance * largest(rows) / self._limit, objective / _ALLOWANCE)

    @lazy
    def _missed_constant(self) -> float:
        """From (1, 1), any violation of `x * y = 1e-14` looks small. Its constant is such a row's size."""
        point, problem, x = self._point, self._point.problem, self._point.sample.x
        if not point._excess_violation:
            return 0.0
        excess, local = point._excess[1], point._rounding[1] / ROUNDING
        rough = excess > self._tolerance**0.5 * local
        if not any_true(rough) or not any_true(
            rough := rough & (self._near.rows < _VANISHED * self._wide.rows)
        ):
            return 0.0
        at_zero = where(abs(x) < _VANISHED * self._reach, 0.0, x).clip(problem.xl, problem.xu)
        constants = Sample(self._sizes.evaluator, at_zero).misses(problem)
        return largest((excess / (np.fmax(local, constants) + TINY))[rough & ~(constants <= 0)]) ** 2

    @lazy
    def _false_plateau(self) -> float:
        """Differences of rounded output, or on the tail of a peak, are exactly 0. So the values are asked."""
        point, problem, here = self._point, self._point.problem, self._point.sample
        if not point.derivative_error or is_zero(flat := (point.terms == 0) * self._reach):
            return 0.0
        if point._offset is not None and not here.f:
            return 0.0
        allowed = np.maximum(point.row_violations, 0.0) + point._rounding[1]
        for lengths in (_WALK, -_WALK):
            for other in (
                self._sizes.moved(here.x, length * flat * irregular(len(flat))) for length in lengths
            ):
                if any_true(other.misses(problem) > allowed):
                    break
                if not abs(other.f - here.f) <= ROUNDING * abs(here.f):
                    if other.f > here.f if problem.maximize else other.f < here.f:
                        return 1.0
                    break
        return 0.0
