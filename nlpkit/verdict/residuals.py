"""The residuals of the KKT conditions at a point, and the one formula that turns them into an error."""

from typing import NamedTuple

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import EPSILON, TINY, Vector, clipped, largest, where, worst
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample, misses
from nlpkit.verdict.fits import Offset

#: A computed value is off by about this share of the sum of its terms: a few roundings.
ROUNDING = 4 * EPSILON
#: One huge slope may excuse the other residuals by at most this factor.
STEEP = 1e4
#: The error of finite differences is added to each slope at this weight, since its estimate is a worst case.
DOUBT_WEIGHT = 1e-2
# Large multipliers that cancel would excuse any residual, so only this fraction of their terms counts.
_MULTIPLIER_SHARE = 1e-2
# A message names this many of the most violated constraints.
_NAMED_ROWS = 3

#: One size for each entry, or one for them all.
Size = Vector | float


class Units(NamedTuple):
    """What the residuals are measured in: a size for each variable, each row, and the objective."""

    variables: Vector | float
    rows: Vector
    #: The objective's size, as it is compared with each variable's residual and with each row's.
    objective: Vector | float
    objective_by_row: Vector | float

    def with_variables(self, sizes: Vector) -> "Units":
        """The same with other sizes for the variables."""
        return Units(sizes, self.rows, self.objective, self.objective_by_row)


@fused
def _beyond(violations: Vector, rounding: Vector) -> Vector:
    return np.maximum(violations - rounding, 0.0)


@fused
def _rounding_of(values: Vector, terms: Vector | float) -> Vector:
    return ROUNDING * (abs(values) + terms)


@fused
def _distances(multipliers: Vector, sign: float, values: Vector, lower: Vector, upper: Vector) -> Vector:
    distances = np.where(sign * multipliers > 0.0, upper - values, values - lower)
    return np.where(lower < upper, np.maximum(distances, 0.0), 0.0)


@fused
def _if_near(balance: Vector, gaps: Vector, rounding: Vector) -> Vector:
    return np.where(gaps < np.maximum(rounding, 1.0), balance, 0.0) + 0.0


@fused
def _larger_terms(gradient: Vector, of_rows: Vector) -> Vector:
    return np.maximum(abs(gradient), _MULTIPLIER_SHARE * of_rows)


@fused
def _shares(amounts: Vector, sizes: Size) -> Vector:
    return amounts / (sizes + TINY)


@fused
def _gains(
    slopes: Vector, doubt: Size, gaps: Vector, rounding: Vector, sizes: Size, objective: Size
) -> Vector:
    """What each slope promises over its gap, or over one size if that is less, as a share of `objective`."""
    gains: Vector = np.maximum(abs(slopes) - doubt, 0.0) * np.minimum(gaps - rounding, sizes)
    return gains / (objective + TINY)


class Residuals:
    """A point and its multipliers `y`, measured against the KKT conditions of the user's problem.

    Attributes:
        problem: The user's problem.
        sample: Its functions at the point.
        defined: The same, with 0 for undefined values that cannot matter.
        y: The multipliers of the rows.
        derivative_error: The relative error of the derivatives, which is 0 if they are exact.
    """

    def __init__(self, problem: Problem, sample: Sample, y: Vector, derivative_error: float = 0.0) -> None:
        self.problem, self.sample, self.y, self.derivative_error = problem, sample, y, derivative_error
        self.defined = sample if sample.is_defined() else sample.with_unused_defined(problem)
        self._sign = -1.0 if problem.maximize else 1.0

    @lazy
    def row_violations(self) -> Vector:
        """By how much each row misses its bounds; negative if it is inside them."""
        return self.defined.misses(self.problem)

    @lazy
    def bound_violations(self) -> Vector:
        """By how much each variable misses its bounds; negative if it is inside them."""
        return misses(self.sample.x, self.problem.xl, self.problem.xu)

    @lazy
    def violation(self) -> float:
        """The largest violation of a row or bound."""
        return worst(largest(self.row_violations), largest(self.bound_violations), 0.0)

    @lazy
    def slopes(self) -> Matrix:
        """The absolute values of the Jacobian's entries."""
        return abs(self.defined.jacobian)

    @lazy
    def _rounding(self) -> tuple[Vector, Vector]:
        """How much of each variable and of each row is rounding."""
        x = self.sample.x
        return _rounding_of(x, 0.0), _rounding_of(self.defined.c, self.slopes.dot(abs(x)))

    @lazy
    def _excess(self) -> tuple[Vector, Vector]:
        """The violations of the bounds and of the rows that rounding does not explain."""
        of_x, of_rows = self._rounding
        return _beyond(self.bound_violations, of_x), _beyond(self.row_violations, of_rows)

    @lazy
    def _excess_violation(self) -> float:
        of_x, of_rows = self._excess
        return worst(largest(of_x), largest(of_rows))

    @lazy
    def balance(self) -> Vector:
        """The bound multipliers that would make the Lagrangian stationary: `-(grad f + J'y)`."""
        return -self.defined.lagrangian_gradient(self.y)

    @lazy
    def gaps(self) -> Vector:
        """Each variable's distance to the bound that its entry of `balance` points at."""
        return _distances(self.balance, self._sign, self.sample.x, self.problem.xl, self.problem.xu)

    @lazy
    def row_gaps(self) -> Vector:
        """Each row's distance to the bound that its multiplier points at."""
        return _distances(self.y, self._sign, self.defined.c, self.problem.cl, self.problem.cu)

    @lazy
    def z(self) -> Vector:
        """The bounds' multipliers: `balance` for each variable within 1 of that bound, and otherwise 0."""
        return _if_near(self.balance, self.gaps, self._rounding[0])

    @lazy
    def terms(self) -> Vector:
        """The size of the terms that make up each entry of the Lagrangian's gradient."""
        if not self.y.size:
            return abs(self.defined.gradient)
        return _larger_terms(self.defined.gradient, self.slopes.transposed_dot(abs(self.y)))

    @lazy
    def noise(self) -> Vector:
        """The error that finite differences may have caused in each entry of `balance`."""
        return self.defined.gradient_noise(self.y) + self.derivative_error * self.terms

    @lazy
    def _offset(self) -> Offset | None:
        """What the residuals say, if the objective is a fit."""
        misfit = self.defined._misfit
        return (
            Offset(self, misfit)
            if misfit and hasattr(misfit, "jacobian") and self.defined.is_defined()
            else None
        )

    def _primal(self, units: Units) -> float:
        """The largest violation, as a share of its size."""
        of_x, of_rows = self._excess
        return worst(largest(_shares(of_x, units.variables)), largest(_shares(of_rows, units.rows)))

    def _dual(self, units: Units, doubt: Vector | float = 0.0) -> float:
        """The largest gain that a variable or a row promises within one size, over the objective's size."""
        of_x, of_rows = self._rounding
        gains = _gains(self.balance, doubt, self.gaps, of_x, units.variables, units.objective)
        if not self.y.size:
            return worst(largest(gains), 0.0)
        row_gains = _gains(self.y, 0.0, self.row_gaps, of_rows, units.rows, units.objective_by_row)
        return worst(largest(gains), largest(row_gains), 0.0)

    def _doubt(self, units: Units) -> float:
        """The same for the gains that the error of finite differences could hide."""
        if not self.derivative_error:
            return 0.0
        problem = self.problem
        room = where(abs(self.balance) > self.noise, self.gaps, problem.xu - problem.xl)
        return DOUBT_WEIGHT * largest(
            self.noise * np.minimum(room, units.variables) / (units.objective + TINY)
        )

    @lazy
    def dual_size(self) -> float:
        """The objective's size in the user's units: the largest of the `terms`, or 1."""
        return max(largest(self.terms), 1.0)

    @lazy
    def _users_units(self) -> Units:
        size, rows = self.dual_size, clipped(self.slopes.row_norms(), 1.0, np.inf)
        if size <= STEEP:
            return Units(1.0, rows, size, size)
        own = np.maximum(self.terms, 1.0), np.maximum(abs(self.y) * rows, 1.0)
        return Units(1.0, rows, *(np.minimum(size, STEEP * terms) for terms in own))

    @lazy
    def primal_error(self) -> float:
        """The largest violation, relative to the row's steepest slope if that is above 1."""
        return self._primal(self._users_units)

    @lazy
    def dual_error(self) -> float:
        """The largest product of a multiplier and its distance, relative to `dual_size`."""
        if self._offset is not None:
            return self._offset.error
        return self._dual(self._users_units) + self._doubt(self._users_units)

    @lazy
    def kkt_error(self) -> float:
        """The larger of the two errors. It is infinite if anything is undefined."""
        return worst(self.primal_error, self.dual_error, 0.0 * self.sample.f)

    def _error_beyond(self, doubt: Vector) -> float:
        """The error that is left if each slope may be off by so much. It only says when to look closer."""
        if self._offset is not None:
            return self.primal_error if self._offset.is_blurred else np.inf
        return worst(self.primal_error, self._dual(self._users_units, doubt))

    def worst_rows(self, count: int = _NAMED_ROWS) -> str:
        """The most violated rows, for a message."""
        order = np.argsort(-self.row_violations, kind="stable")[:count]
        return ", ".join(
            f"{self.problem.constraint_name(i)} by {self.row_violations[i]:.3g}"
            for i in order.tolist()
            if self.row_violations[i] > 0
        )
