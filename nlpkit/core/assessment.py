"""How good a point is for the user's own problem. The status `optimal` rests on this file alone."""

import math

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.sample import Sample
from nlpkit.lazy import lazy
from nlpkit.linalg.vectors import Vector, largest
from nlpkit.problems.problem import Problem

# The relative error of finite differences that does not count against a point.
_MOST_FORGIVEN = 1e-6
#: A steeper slope could hide a violation, a force behind a tiny multiplier, or the other slopes.
STEEP = 1e4


class Assessment:
    """A point and the multipliers `y` of its rows, measured against the unscaled KKT conditions.

    Each residual is divided by the size of its terms, or by a unit if they are smaller. The units are 1,
    or less for a function that is tiny throughout.
    """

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
        self._terms = sample
        self._objective_unit, self._row_units = objective_unit, row_units
        self._derivative_error = derivative_error
        self._sense = -1.0 if problem.maximize else 1.0

    @classmethod
    def of(cls, iterate: Iterate) -> "Assessment":
        """The assessment of an iterate. One that seeks feasibility alone has no multipliers to offer."""
        form = iterate.point.form
        factor = form.objective_factor
        # Where the gradient vanishes, as it does with no objective, no multipliers are better than 0.
        needs_none = not (factor and iterate.point.sample.gradient.any())
        y = np.zeros(form.problem.m) if needs_none else form.row_weights(iterate.y, iterate.w) / factor
        arguments = form.problem, iterate.point.sample, y, *form.units, form.evaluator.derivative_error
        assessment = cls(*arguments)
        if assessment.kkt_error == math.inf:
            # What is undefined may not matter: a row with no bound, or a slope in a fixed variable.
            assessment = cls(*arguments)
            assessment._terms = iterate.point.sample.with_unused_defined(form.problem)
        return assessment

    @lazy
    def row_violations(self) -> Vector:
        """By how much each row misses its bounds; negative if it is inside them."""
        problem, c = self.problem, self._terms.c
        return np.maximum(problem.cl - c, c - problem.cu)

    @lazy
    def _bound_violations(self) -> Vector:
        problem, x = self.problem, self.sample.x
        return np.maximum(problem.xl - x, x - problem.xu)

    @lazy
    def violation(self) -> float:
        """The largest violation of a row or bound."""
        return _worst(largest(self.row_violations), largest(self._bound_violations), 0.0)

    @lazy
    def primal_error(self) -> float:
        """The largest violation, relative to the size of the row and of its gradient."""
        if self.violation == 0:
            return 0.0
        sample = self._terms
        slopes = sample.jacobian.row_norms()
        if largest(slopes) > STEEP:
            slopes = np.minimum(slopes, np.maximum(abs(sample.jacobian).dot(abs(sample.x)), STEEP))
        sizes = np.maximum(np.maximum(slopes, abs(sample.c)), self._row_units)
        bounds = largest(self._bound_violations / np.maximum(abs(sample.x), 1.0))
        return _worst(largest(self.row_violations / sizes), bounds, 0.0)

    @lazy
    def _balance(self) -> Vector:
        """The bound multipliers that would make the Lagrangian stationary."""
        gradient, jacobian = self._terms.derivatives()
        return -(gradient + jacobian.transposed_dot(self.y)) if self.y.size else -gradient

    @lazy
    def _distances(self) -> Vector:
        return self._distance_to_bound(self._balance, self.sample.x, self.problem.xl, self.problem.xu)

    def _distance_to_bound(
        self, multipliers: Vector, values: Vector, lower: Vector, upper: Vector, cap: Vector | None = None
    ) -> Vector:
        """The distance to the bound that each multiplier's sign points at, up to `cap`, or else up to 1."""
        gaps = np.where(self._sense * multipliers > 0, upper - values, values - lower)
        has_room = lower < upper
        distances: Vector = np.minimum(np.maximum(gaps, 0.0), has_room if cap is None else has_room * cap)
        return distances

    @lazy
    def z(self) -> Vector:
        """The bounds' multipliers: what balances the gradient, wherever a bound is near to do it."""
        return np.where(self._distances < 1, self._balance, 0.0) + 0.0

    @lazy
    def dual_error(self) -> float:
        """The largest product of a multiplier and its distance, relative to the gradient's terms."""
        problem, sample, y = self.problem, self._terms, self.y
        errors, terms, unit = abs(self._balance * self._distances), abs(sample.gradient), self._objective_unit
        row_errors: Vector = y
        noise: Vector | float = 0.0
        if y.size:
            slopes = abs(sample.jacobian)
            cap = np.maximum(slopes.row_norms() / STEEP, 1.0) if largest(slopes.values) > STEEP else None
            row_errors = abs(y * self._distance_to_bound(y, sample.c, problem.cl, problem.cu, cap))
            terms = np.maximum(terms, slopes.transposed_dot(abs(y)) / 100)
        error, size = _worst(largest(errors), largest(row_errors)), max(unit, largest(terms))
        if self._derivative_error:
            # A small error of the differences is forgiven. A large one could hide a slope, so it counts.
            noise = sample.gradient_noise(y) + self._derivative_error * size
            unsure = (abs(self._balance) <= noise) & (problem.xl < problem.xu)
            doubt = largest(noise * np.maximum(self._distances, unsure))
            error = _worst(max(error, doubt) - min(doubt, _MOST_FORGIVEN * size), 0.0)
        if size <= STEEP * unit:
            return error / size
        # One huge slope must not excuse the others, so each entry also faces its own terms.
        own = (
            largest((errors - noise) / np.maximum(terms, unit)),
            largest(row_errors / np.maximum(abs(y), unit)),
        )
        return _worst(error / size, _worst(*own) / STEEP)

    @lazy
    def kkt_error(self) -> float:
        """The figure that is compared with the tolerance. It is infinite if anything is undefined."""
        return _worst(self.primal_error, self.dual_error, 0.0 * self.sample.f)

    def worst_rows(self, count: int = 3) -> str:
        """The most violated rows, for a message."""
        order = np.argsort(-self.row_violations, kind="stable")[:count]
        return ", ".join(
            f"{self.problem.constraint_name(i)} by {self.row_violations[i]:.3g}"
            for i in order.tolist()
            if self.row_violations[i] > 0
        )


def _worst(*errors: float) -> float:
    return math.inf if math.isnan(sum(errors)) else max(errors)
