"""The residuals of the KKT conditions at a point, and the one formula that turns them into an error."""

from typing import NamedTuple

import numpy as np

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import EPSILON, TINY, Vector, largest, where, worst
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.support.lazy import lazy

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


class Units(NamedTuple):
    """What the residuals are measured in: a size for each variable, each row, and the objective."""

    variables: Vector | float
    rows: Vector
    #: The objective's size, as it is compared with each variable's residual and with each row's.
    objective: Vector | float
    objective_by_row: Vector | float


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

    @lazy
    def row_violations(self) -> Vector:
        """By how much each row misses its bounds; negative if it is inside them."""
        return self.defined.misses(self.problem)

    @lazy
    def bound_violations(self) -> Vector:
        """By how much each variable misses its bounds; negative if it is inside them."""
        return np.maximum(self.problem.xl - self.sample.x, self.sample.x - self.problem.xu)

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
        x = abs(self.sample.x)
        return ROUNDING * x, ROUNDING * (abs(self.defined.c) + self.slopes.dot(x))

    @lazy
    def _excess(self) -> tuple[Vector, Vector]:
        """The violations of the bounds and of the rows that rounding does not explain."""
        of_x, of_rows = self._rounding
        return np.maximum(self.bound_violations - of_x, 0.0), np.maximum(self.row_violations - of_rows, 0.0)

    @lazy
    def _excess_violation(self) -> float:
        return worst(*map(largest, self._excess))

    @lazy
    def balance(self) -> Vector:
        """The bound multipliers that would make the Lagrangian stationary: `-(grad f + J'y)`."""
        return -self.defined.lagrangian_gradient(self.y)

    @lazy
    def gaps(self) -> Vector:
        """Each variable's distance to the bound that its entry of `balance` points at."""
        return self._distances(self.balance, self.sample.x, self.problem.xl, self.problem.xu)

    @lazy
    def row_gaps(self) -> Vector:
        """Each row's distance to the bound that its multiplier points at."""
        return self._distances(self.y, self.defined.c, self.problem.cl, self.problem.cu)

    def _distances(self, multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
        points_up = multipliers < 0.0 if self.problem.maximize else multipliers > 0.0
        return where(lower < upper, np.maximum(where(points_up, upper - values, values - lower), 0.0), 0.0)

    @lazy
    def z(self) -> Vector:
        """The bounds' multipliers: `balance` for each variable within 1 of that bound, and otherwise 0."""
        return where(self.gaps < np.maximum(self._rounding[0], 1.0), self.balance, 0.0) + 0.0

    @lazy
    def terms(self) -> Vector:
        """The size of the terms that make up each entry of the Lagrangian's gradient."""
        of_rows = _MULTIPLIER_SHARE * self.slopes.transposed_dot(abs(self.y))
        return np.maximum(abs(self.defined.gradient), of_rows)

    @lazy
    def noise(self) -> Vector:
        """The error that finite differences may have caused in each entry of `balance`."""
        return self.defined.gradient_noise(self.y) + self.derivative_error * self.terms

    def _primal(self, units: Units) -> float:
        """The largest violation, as a share of its size."""
        of_x, of_rows = self._excess
        return worst(largest(of_x / (units.variables + TINY)), largest(of_rows / (units.rows + TINY)))

    def _dual(self, units: Units, doubt: Vector | float = 0.0) -> float:
        """The largest gain that a variable or a row promises within one size, over the objective's size."""
        room, row_room = self.gaps - self._rounding[0], self.row_gaps - self._rounding[1]
        gains = np.maximum(abs(self.balance) - doubt, 0.0) * np.minimum(room, units.variables)
        row_gains = abs(self.y) * np.minimum(row_room, units.rows)
        shares = gains / (units.objective + TINY), row_gains / (units.objective_by_row + TINY)
        return worst(*map(largest, shares), 0.0)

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
        size, rows = self.dual_size, np.maximum(self.slopes.row_norms(), 1.0)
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
        return self._dual(self._users_units) + self._doubt(self._users_units)

    @lazy
    def kkt_error(self) -> float:
        """The larger of the two errors. It is infinite if anything is undefined."""
        return worst(self.primal_error, self.dual_error, 0.0 * self.sample.f)

    def _error_beyond(self, doubt: Vector) -> float:
        """The error that is left if each slope may be off by so much. It only says when to look closer."""
        return worst(self.primal_error, self._dual(self._users_units, doubt))

    def worst_rows(self, count: int = _NAMED_ROWS) -> str:
        """The most violated rows, for a message."""
        order = np.argsort(-self.row_violations, kind="stable")[:count]
        return ", ".join(
            f"{self.problem.constraint_name(i)} by {self.row_violations[i]:.3g}"
            for i in order.tolist()
            if self.row_violations[i] > 0
        )
