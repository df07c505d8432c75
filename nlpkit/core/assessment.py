"""How good a point is for the user's own problem, in the user's own units."""

import math
from typing import TYPE_CHECKING

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.sample import Sample
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Mask, Vector, all_true, filled, is_finite, is_zero, largest, where, worst
from nlpkit.problems.problem import Problem
from nlpkit.support.lazy import lazy

if TYPE_CHECKING:
    from nlpkit.core.natural import NaturalError

#: The limit on how far one large number may excuse an error. Without it, a very steep constraint could hide a
#: violation, and one huge entry of the gradient could hide all the others.
STEEP = 1e4
# Large multipliers that cancel would excuse any residual, so only this fraction of their terms counts.
_MULTIPLIER_SHARE = 1e-2
# A message names this many of the most violated constraints.
_NAMED_ROWS = 3


class Assessment:
    """A point and its multipliers `y`, measured against the KKT conditions of the user's problem.

    Each residual is divided by the size of its terms, or by a unit if they are smaller. The units are 1, or
    less for a function that is tiny throughout. `docs/statuses.md` has the formulas. This is half of the test
    for `optimal`: the `Referee` adds the same test in the problem's natural sizes.

    Attributes:
        problem: The user's problem.
        sample: Its functions at the point.
    """

    #: False if the problem is known to have no fixed variable.
    _has_fixed = True
    #: The error in natural sizes, which the `Referee` keeps here.
    _natural: "NaturalError | None" = None

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        y: Vector,
        objective_unit: float = 1.0,
        row_units: Vector | float = 1.0,
        derivative_error: float = 0.0,
    ) -> None:
        self.problem, self.sample, self.y = problem, sample, y
        #: The values and derivatives that the errors are measured on.
        self.defined = sample
        self._objective_unit, self._row_units = objective_unit, row_units
        #: The relative error of the derivatives, which is 0 if they are exact.
        self.derivative_error = derivative_error
        self._sense = -1.0 if problem.maximize else 1.0

    @classmethod
    def of(cls, iterate: Iterate) -> "Assessment":
        """The assessment of an iterate. Its multipliers are taken as 0 if the objective is absent or flat."""
        form = iterate.point.form
        factor = form.objective_factor
        gradient = iterate.point.sample.gradient
        if form._has_fixed:
            gradient = gradient[form.free]
        # Where the gradient vanishes, as it does with no objective, no multipliers are better than 0.
        needs_none = not (factor and form.problem.m) or is_zero(gradient)
        y = np.zeros(form.problem.m) if needs_none else form.row_weights(iterate.y, iterate.w) / factor
        arguments = form.problem, iterate.point.sample, y, *form.units, form.evaluator.derivative_error
        assessment = cls(*arguments)
        assessment._has_fixed = form._has_fixed
        if not (form._has_fixed or form.bounds.signs.size):
            assessment._leave_out_bounds()
        if assessment.kkt_error == math.inf:
            # What is undefined may not matter: a row with no bound, or a slope in a fixed variable.
            assessment = cls(*arguments)
            assessment.defined = iterate.point.sample.with_unused_defined(form.problem)
        return assessment

    def _leave_out_bounds(self) -> None:
        """Spare a problem with no bounds on its variables the work on them."""
        if is_finite(x := self.sample.x):
            self.gaps = filled(len(x), math.inf)
            self.bound_violations = -self.gaps

    @lazy
    def row_violations(self) -> Vector:
        """By how much each row misses its bounds; negative if it is inside them."""
        problem, c = self.problem, self.defined.c
        return np.maximum(problem.cl - c, c - problem.cu) if c.size else c

    @lazy
    def bound_violations(self) -> Vector:
        """By how much each variable misses its bounds; negative if it is inside them."""
        problem, x = self.problem, self.sample.x
        return np.maximum(problem.xl - x, x - problem.xu)

    @lazy
    def violation(self) -> float:
        """The largest violation of a row or bound."""
        return worst(largest(self.row_violations), largest(self.bound_violations), 0.0)

    @lazy
    def slopes(self) -> Matrix:
        """The absolute values of the Jacobian's entries."""
        return abs(self.defined.jacobian)

    @lazy
    def primal_error(self) -> float:
        """The largest violation, relative to the size of the row and of its gradient."""
        if self.violation == 0:
            return 0.0
        sample = self.defined
        slopes = sample.jacobian.row_norms()
        if largest(slopes) > STEEP:
            slopes = np.minimum(slopes, np.maximum(self.slopes.dot(abs(sample.x)), STEEP))
        sizes = np.maximum(np.maximum(slopes, abs(sample.c)), self._row_units)
        bounds = largest(self.bound_violations)
        if bounds > 0:
            bounds = largest(self.bound_violations / np.maximum(abs(sample.x), 1.0))
        return worst(largest(self.row_violations / sizes), bounds, 0.0)

    @lazy
    def balance(self) -> Vector:
        """The bound multipliers that would make the Lagrangian stationary."""
        gradient, jacobian = self.defined.derivatives()
        return -(gradient + jacobian.transposed_dot(self.y)) if self.y.size else -gradient

    @lazy
    def gaps(self) -> Vector:
        """Each variable's distance to the bound that its entry of `balance` points at."""
        problem = self.problem
        gaps = self._distance_to_bound(self.balance, self.sample.x, problem.xl, problem.xu)
        if self._has_fixed:
            gaps[problem.xl == problem.xu] = 0.0
        return gaps

    @lazy
    def row_gaps(self) -> Vector:
        """Each row's distance to the bound that its multiplier points at."""
        problem = self.problem
        if all_true(is_equality := problem.cl == problem.cu):
            return np.zeros(len(is_equality))
        gaps = self._distance_to_bound(self.y, self.defined.c, problem.cl, problem.cu)
        gaps[is_equality] = 0.0
        return gaps

    def _distance_to_bound(self, multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
        points_up = multipliers > 0.0 if self._sense > 0 else multipliers < 0.0
        distances: Vector = np.maximum(where(points_up, upper - values, values - lower), 0.0)
        return distances

    @lazy
    def z(self) -> Vector:
        """The bounds' multipliers: `balance` for each variable within 1 of that bound, and otherwise 0."""
        return where(self.gaps < 1.0, self.balance, 0.0) + 0.0

    @lazy
    def terms(self) -> Vector:
        """The size of the terms that make up each entry of the Lagrangian's gradient."""
        terms = abs(self.defined.gradient)
        if not self.y.size:
            return terms
        return np.maximum(terms, _MULTIPLIER_SHARE * self.slopes.transposed_dot(abs(self.y)))

    @lazy
    def dual_size(self) -> float:
        """What the residuals of the Lagrangian's gradient are divided by."""
        return max(self._objective_unit, largest(self.terms))

    @lazy
    def noise(self) -> Vector:
        """The error that finite differences may have caused in each entry of `balance`."""
        return self.defined.gradient_noise(self.y) + self.derivative_error * self.terms

    @lazy
    def is_unsure(self) -> Mask:
        """Where that error could change the sign of the multiplier that holds the variable."""
        return (self._holds[0] <= self.noise) & (self.problem.xl < self.problem.xu)

    @property
    def absorbing_gaps(self) -> Vector:
        """Each variable's distance to the bound whose multiplier would absorb an error in its slope."""
        return self._holds[1]

    @lazy
    def _holds(self) -> tuple[Vector, Vector]:
        """The largest multiplier that holds each variable, and the distance to its bound.

        A constraint that depends on one variable alone counts as a bound on it.
        """
        forces, gaps = abs(self.balance), self.gaps.copy()
        pattern, entries = self.slopes.pattern, self.slopes.values
        counts = np.bincount(pattern.rows[entries > 0], minlength=len(self.y))
        alone = np.flatnonzero((counts[pattern.rows] == 1) & (entries > 0))
        rows, columns = pattern.rows[alone], pattern.columns[alone]
        pulls, distances = abs(self.y[rows]) * entries[alone], self.row_gaps[rows] / entries[alone]
        stronger = pulls > forces[columns]
        forces[columns[stronger]], gaps[columns[stronger]] = pulls[stronger], distances[stronger]
        return forces, gaps

    @lazy
    def dual_error(self) -> float:
        """The largest product of a multiplier and its distance, relative to the gradient's terms."""
        y, unit, size = self.y, self._objective_unit, self.dual_size
        residuals, row_errors = abs(self.balance), y
        if self.derivative_error:
            residuals = np.maximum(residuals - self.noise, 0.0)
        errors = residuals * np.minimum(self.gaps, 1.0)
        if y.size and not is_zero(self.row_gaps):
            is_steep = largest(self.slopes.values) > STEEP
            cap = np.maximum(self.slopes.row_norms() / STEEP, 1.0) if is_steep else 1.0
            row_errors = abs(y) * np.minimum(self.row_gaps, cap)
        elif y.size:
            row_errors = y * self.row_gaps  # These are zero, unless a multiplier is undefined.
        error = worst(largest(errors), largest(row_errors)) / size
        if size <= STEEP * unit:
            return error
        # One huge slope must not excuse the others, so each entry is also divided by its own terms.
        own = largest(errors / np.maximum(self.terms, unit)), largest(row_errors / np.maximum(abs(y), unit))
        return worst(error, worst(*own) / STEEP)

    @lazy
    def kkt_error(self) -> float:
        """The larger of the two errors. It is infinite if anything is undefined."""
        return worst(self.primal_error, self.dual_error, 0.0 * self.sample.f)

    def worst_rows(self, count: int = _NAMED_ROWS) -> str:
        """The most violated rows, for a message."""
        order = np.argsort(-self.row_violations, kind="stable")[:count]
        return ", ".join(
            f"{self.problem.constraint_name(i)} by {self.row_violations[i]:.3g}"
            for i in order.tolist()
            if self.row_violations[i] > 0
        )
