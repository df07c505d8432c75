"""A point of the standard form, and an iterate: a point with multipliers."""

from __future__ import annotations

import math
from enum import Enum
from typing import TYPE_CHECKING

from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.matrix import Gram, Matrix
from nlpkit.linalg.quadratics import Projector
from nlpkit.linalg.vectors import (
    EPSILON,
    Indices,
    Vector,
    gathered,
    is_finite,
    joined,
    max_norm,
    norm,
    scatter,
    smallest,
)
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.assessment import Assessment
    from nlpkit.core.standard_form import StandardForm


# A row's value is off by about this share of the sum of its terms: a few roundings.
_ROW_ROUNDING = 4 * EPSILON
# Beyond this many terms the roundings of their sum count too, which grow as the root of their number.
_LONG_ROW = 256


class GapJacobian:
    """The gaps' Jacobian `G`. Each bound has a row with a single 1 or -1, and any general `rows` follow.

    Attributes:
        n: The number of columns.
        variables: The variable that each bound belongs to.
        signs: 1 for each lower bound, and -1 for each upper bound.
    """

    def __init__(self, n: int, variables: Indices, signs: Vector, rows: Matrix | None = None) -> None:
        self.n, self.variables, self.signs, self.rows = n, variables, signs, rows
        self._has_upper = smallest(signs) < 1
        self._factors = signs if self._has_upper else None

    def dot(self, du: Vector) -> Vector:
        """`G du`, the change in the gaps."""
        change = gathered(du, self.variables, self._factors)
        return change if self.rows is None else joined((change, self.rows.dot(du)))

    def transposed_dot(self, w: Vector) -> Vector:
        """`G' w`."""
        if self.rows is None:
            return scatter(self.variables, w, self.n, self._factors)
        k = len(self.signs)
        return scatter(self.variables, self.signs * w[:k], self.n) + self.rows.transposed_dot(w[k:])

    def gram(self, weights: Vector) -> Gram:
        """`G' diag(weights) G`."""
        if self.rows is None:
            return Gram(scatter(self.variables, weights, self.n))
        k = len(self.signs)
        return Gram(scatter(self.variables, weights[:k], self.n), self.rows, weights[k:])


class Point:
    """The functions of the standard form at `u`. Derivatives are evaluated when they are first read.

    Attributes:
        form: The standard form that the point belongs to.
        sample: The user's own functions at the point.
        f: The scaled objective.
        h: The scaled equalities.
        gaps: The distances to the bounds.
        barrier_value: A cache that belongs to `Perturbation.objective`.
    """

    #: Kept here by `Systems.projector` and `Perturbation.objective`, with what they were computed for.
    projector: tuple[object, Projector] | None = None
    barrier_value: tuple[object, float] | None = None
    #: Whether `StandardForm.with_nearest_slacks` has made this point.
    has_nearest_slacks = False

    def __init__(
        self, form: StandardForm, u: Vector, sample: Sample, f: float, h: Vector, gaps: Vector
    ) -> None:
        self.form, self.u, self.sample = form, u, sample
        self.f, self.h, self.gaps = f, h, gaps
        if form.gap_rows is None:
            self.gap_jacobian = form.bounds
        #: `||h||`, the measure of infeasibility that all strategies share.
        self.infeasibility = norm(h) if h.size else 0.0

    @lazy
    def gradient(self) -> Vector:
        """The gradient of `f`."""
        return self.form.gradient(self.sample.derivatives()[0])

    @lazy
    def jacobian(self) -> Matrix:
        """The Jacobian `J` of `h`."""
        return self.form.equalities.jacobian(self.sample.derivatives()[1], self.form)

    @lazy
    def gap_jacobian(self) -> GapJacobian:
        """The Jacobian `G` of the gaps."""
        bounds, rows = self.form.bounds, self.form.gap_rows
        general = None if rows is None else rows.jacobian(self.sample.jacobian, self.form)
        return GapJacobian(bounds.n, bounds.variables, bounds.signs, general)

    @lazy
    def noise(self) -> float:
        """How much of `infeasibility` may be rounding error."""
        if not self.h.size:
            return 0.0
        terms, pattern = abs(self.jacobian).dot(abs(self.u)), self.jacobian.pattern
        if self.form.n > _LONG_ROW:
            starts = pattern.row_starts
            terms = terms * ((starts[1:] - starts[:-1]) / _LONG_ROW).clip(1.0) ** 0.5
        return _ROW_ROUNDING * norm(terms)

    def has_values(self) -> bool:
        """Whether the functions are defined here."""
        return math.isfinite(self.f + self.infeasibility)

    def has_derivatives(self) -> bool:
        """Whether their first derivatives are defined here."""
        form, (gradient, jacobian) = self.form, self.sample.derivatives()
        self.gradient = gradient = form.gradient(gradient)
        self.jacobian = jacobian = form.equalities.jacobian(jacobian, form)
        rows = self.gap_jacobian.rows
        return (
            is_finite(gradient)
            and (not form.m or is_finite(jacobian.values))
            and (rows is None or is_finite(rows.values))
        )


class Duals(Enum):
    """What the last iteration did with the multipliers."""

    #: They followed the step, or were estimated afresh.
    UPDATED = "updated"
    #: They were replaced by the first-order estimate of an augmented Lagrangian.
    ESTIMATED = "estimated"
    #: They stayed as they were, while the point moved.
    HELD = "held"
    #: New ones were tried and found no better, which calls for a larger penalty.
    REFUSED = "refused"


class Iterate:
    """A point with multipliers: `y` for the equalities and `w >= 0` for the gaps. It is never changed.

    Attributes:
        point: The point.
        duals: What the last iteration did with the multipliers.
    """

    _assessment: Assessment | None = None

    def __init__(self, point: Point, y: Vector, w: Vector, duals: Duals = Duals.UPDATED) -> None:
        self.point, self.y, self.w, self.duals = point, y, w, duals
        #: The largest entry of `h`.
        self.primal_error = max_norm(point.h) if point.h.size else 0.0
        if not w.size:
            self.largest_product = 0.0

    @lazy
    def lagrangian_gradient(self) -> Vector:
        """`grad f + J'y`, without the gaps' part."""
        point = self.point
        return point.gradient + point.jacobian.transposed_dot(self.y) if self.y.size else point.gradient

    @lazy
    def stationarity(self) -> Vector:
        """`grad f + J'y - G'w`, which is zero at a solution."""
        return self._stationarity()

    @lazy
    def complementarity(self) -> Vector:
        """`gaps * w`, which is zero at a solution."""
        return self.point.gaps * self.w

    @lazy
    def largest_product(self) -> float:
        """The largest entry of `complementarity`."""
        return max_norm(self.point.gaps * self.w)

    @lazy
    def dual_error(self) -> float:
        """The largest entry of `stationarity`."""
        self.stationarity = residual = self._stationarity()
        return max_norm(residual)

    def _stationarity(self) -> Vector:
        if not self.w.size:
            return self.lagrangian_gradient
        return self.lagrangian_gradient - self.point.gap_jacobian.transposed_dot(self.w)

    def error(self, mu: float = 0.0) -> float:
        """The largest residual of the barrier problem's optimality conditions."""
        centrality = max_norm(self.complementarity - mu) if mu and self.w.size else self.largest_product
        return max(self.dual_error, self.primal_error, centrality)
