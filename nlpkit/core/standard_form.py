"""The form on which every method works: `min f(u)` subject to `h(u) = 0` and `gaps(u) >= 0`."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nlpkit.core.point import GapJacobian, Iterate, Point
from nlpkit.core.reduction import Reduction
from nlpkit.core.rows import Rows
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import (
    EMPTY,
    Indices,
    Vector,
    any_true,
    filled,
    gathered,
    joined,
    scatter,
    smallest,
    times,
)
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample

# A point that is brought back inside gets at least this gap, about the usual tolerance.
_LEAST_GAP = 1e-8
# This curvature picks the shortest step where the Jacobian is singular, and is too small to bend any other.
_FLAT = 1e-8


class Scales(NamedTuple):
    """A positive factor for the `objective`, and one for each of the `rows` of `c`."""

    objective: float
    rows: Vector


class Auxiliaries(NamedTuple):
    """The auxiliary variables that move exactly one gap, with their places in `u`, in `h` and in the gaps."""

    variables: Indices
    rows: Indices
    gaps: Indices
    #: The derivative of that gap, 1 or -1.
    signs: Vector


class StandardForm:
    """The user's problem, scaled, in the variables `u = (x, s)`.

    `x` leaves out fixed variables, and the formulation decides what the auxiliary variables `s` are.
    The gaps are the distances to the finite bounds on `u`, followed by `gap_rows` if there are any.

    Attributes:
        problem: The user's problem, as `presolve` has left it.
        evaluator: Evaluates its functions.
        scales: The factors on those functions.
        objective_factor: What the user's objective is multiplied by. It is negative to maximize, and 0 in
            restoration.
        equalities: The rows `h`.
        n: The number of variables in `u`.
        m: The number of equalities.
        auxiliary: The number of auxiliary variables.
        free: The indices of the user's variables that are not fixed.
        lower: The lower bounds on `u`.
        upper: The upper bounds on `u`.
        bounds: The Jacobian of the gaps of the finite bounds.
        zeros: A vector of `n` zeros.
    """

    #: What each of the user's variables is divided by in `u`. None if they are as the user wrote them.
    sizes: Vector | None = None
    #: The share of its linearized value that a curved gap keeps at a trial point. See `with_gaps_kept`.
    kept_share = 0.0
    #: The most by which `with_moved_rows` has relaxed a row. The user's rows may miss by this much more.
    relaxation = 0.0
    _squares: tuple[Pattern, Pattern, Indices] | None = None
    # What leads back from `problem` to the user's own.
    _reduction: Reduction | None = None

    def __init__(
        self,
        problem: Problem,
        evaluator: Evaluator,
        scales: Scales,
        equalities: Rows,
        auxiliary_bounds: tuple[Vector, Vector],
        gap_rows: Rows | None = None,
    ) -> None:
        self.problem, self.evaluator, self.scales = problem, evaluator, scales
        self.equalities, self.gap_rows = equalities, gap_rows
        self.objective_factor = -scales.objective if problem.maximize else scales.objective
        self.free: Indices = (problem.xl < problem.xu).nonzero()[0]
        self.auxiliary = len(auxiliary_bounds[0])
        self.n, self.m = len(self.free) + self.auxiliary, len(equalities.source)
        #: Where each of the user's variables is in `u`, or -1.
        self.columns: Indices = self.free
        lower, upper = problem.xl, problem.xu
        self._has_fixed = len(self.free) < len(lower)
        if self._has_fixed:
            self.columns = np.full(problem.n, -1)
            self.columns[self.free] = np.arange(len(self.free))
            lower, upper = lower[self.free], upper[self.free]
        self.lower, self.upper = joined((lower, auxiliary_bounds[0])), joined((upper, auxiliary_bounds[1]))
        below, above = np.isfinite(self.lower).nonzero()[0], np.isfinite(self.upper).nonzero()[0]
        signs = filled(len(below) + len(above), 1.0)
        signs[len(below) :] = -1.0
        self.bounds = GapJacobian(self.n, joined((below, above)), signs)
        self._bound_values: Vector = joined((self.lower[below], self.upper[above]))
        self.zeros, self._no_slopes = np.zeros(self.n), np.zeros(self.auxiliary)
        self._user_hessian: Pattern | None = None

    def with_sizes(self, sizes: Vector | None) -> StandardForm:
        """The same form with each variable divided by its size. Call this before any point is made."""
        if sizes is None:
            return self
        form = copy.copy(self)
        form.sizes = sizes
        form.equalities, form.gap_rows = copy.copy(self.equalities), copy.copy(self.gap_rows)
        divisors = joined((sizes[self.free], np.ones(self.auxiliary)))
        form.lower, form.upper = self.lower / divisors, self.upper / divisors
        form._bound_values = self._bound_values / divisors[self.bounds.variables]
        return form

    def variables_of(self, x: Vector) -> Vector:
        """The leading part of `u` that stands for the user's point `x`."""
        return (x if self.sizes is None else x / self.sizes)[self.free]

    def adopt(self, iterate: Iterate) -> Iterate:
        """Convert an iterate to this form, from the form that `with_sizes` was called on."""
        old, count = iterate.point, len(self.free)
        point = self.point(joined((self.variables_of(old.sample.x), old.u[count:])), old.sample)
        return Iterate(point, iterate.y, iterate.w * old.gaps / point.gaps)

    def without_objective(self) -> StandardForm:
        """The same constraints with `f = 0`."""
        form = copy.copy(self)
        form.objective_factor = 0.0
        return form

    def with_moved_rows(self, moves: Vector) -> StandardForm:
        """The same form with the bounds of each of the user's rows raised by an amount in scaled units."""
        form = copy.copy(self)
        form.equalities, form.gap_rows = copy.copy(self.equalities), copy.copy(self.gap_rows)
        form.relaxation = self.relaxation + float(abs(moves).max())
        for rows in (form.equalities, form.gap_rows):
            if rows is not None:
                rows.offset = rows.offset + np.sign(rows.factor) * moves[rows.source]
        return form

    @lazy
    def units(self) -> tuple[float, Vector]:
        """A change in the objective, and in each of the user's rows, that is 1 once scaled, or else 1."""
        # Slopes in the user's variables are up to this many times those in `u`.
        steepening = 1.0 if self.sizes is None else 1 / min(smallest(self.sizes[self.free]), 1.0)
        rows = self.scales.rows
        return min(1.0, steepening / self.scales.objective), np.fmin(
            1.0, steepening / rows
        ) if rows.size else rows

    @lazy
    def euclidean(self) -> Vector:
        """The diagonal of a Euclidean norm that leaves out slacks, which their gaps measure better."""
        diagonal = filled(self.n, 1.0)
        if self.gap_rows is None:
            diagonal[len(self.free) :] = 0.0
        return diagonal

    @lazy
    def _flat(self) -> Symmetric:
        """What stands for the Hessian in a square system, where it has no say."""
        places = np.arange(self.n)
        return Symmetric(Pattern((self.n, self.n), places, places), filled(self.n, _FLAT))

    @lazy
    def one_sided(self) -> Vector:
        """1 for each gap that can grow without end, and 0 for the others."""
        of_bounds = np.isinf(self.upper - self.lower)[self.bounds.variables].astype(float)
        return of_bounds if self.gap_rows is None else joined((of_bounds, np.ones(self.auxiliary)))

    @lazy
    def auxiliaries(self) -> Auxiliaries:
        """The auxiliary variables that move exactly one gap."""
        bounded = self.bounds.variables
        if self.gap_rows is None:
            gaps = ((bounded >= len(self.free)) & (self.one_sided > 0)).nonzero()[0]
            variables, signs = bounded[gaps], self.bounds.signs[gaps]
        else:
            places = np.arange(self.auxiliary)
            gaps, variables, signs = len(bounded) + places, len(self.free) + places, np.ones(self.auxiliary)
        return Auxiliaries(variables, variables + (self.m - self.n), gaps, signs)

    @lazy
    def _signed_bounds(self) -> Vector:
        return self.bounds.signs * self._bound_values

    @lazy
    def interior(self) -> tuple[Vector, Vector]:
        """The numbers nearest to the bounds that are strictly inside them."""
        return np.nextafter(self.lower, self.upper), np.nextafter(self.upper, self.lower)

    def point(self, u: Vector, sample: Sample | None = None) -> Point:
        """The point `u`. The user's functions are evaluated unless their `sample` is given."""
        x, s = u, EMPTY
        if self.auxiliary:
            x, s = u[: -self.auxiliary], u[-self.auxiliary :]
        if sample is None:
            if self._has_fixed:
                x, free_part = self.problem.xl.copy(), x
                x[self.free] = free_part if self.sizes is None else free_part * self.sizes[self.free]
            elif self.sizes is not None:
                x = x * self.sizes
            sample = Sample(self.evaluator, x)
        bounds, gaps = self.bounds, EMPTY
        if bounds.signs.size:
            gaps = gathered(u, bounds.variables, bounds._factors, self._signed_bounds)
        if self.gap_rows is not None:
            gaps = joined((gaps, self.gap_rows.values(sample.c, s)))
        h = self.equalities.values(sample.c, s) if self.m else EMPTY
        return Point(self, u, sample, self.objective_factor * sample.f, h, gaps)

    def with_residuals(self, point: Point, wanted: Vector) -> Point:
        """Move auxiliary variables to make `h` equal `wanted`, wherever that widens their gap."""
        aux = self.auxiliaries
        change = (wanted - point.h[aux.rows]) * self.equalities.coupling
        widens = aux.signs * change > 0
        if not any_true(widens):
            return point
        u = point.u.copy()
        u[aux.variables] += change * widens
        return self.point(u, point.sample)

    def with_nearest_slacks(self, point: Point) -> Point:
        """Move each slack to the value within its bounds that is nearest to its row's."""
        if count := self.auxiliary:
            rows, u = self.equalities, point.u.copy()
            values = rows.offset[-count:] - rows.factor[-count:] * point.sample.c[rows.source[-count:]]
            u[-count:] = np.minimum(
                np.maximum(values / rows.coupling, self.lower[-count:]), self.upper[-count:]
            )
            point = self.point(u, point.sample)
        point.has_nearest_slacks = True
        return point

    def with_gaps_kept(self, point: Point, linearized: Vector) -> Point:
        """Move auxiliary variables so that no gap of theirs is below `kept_share` of its linearized value."""
        aux = self.auxiliaries
        lack = np.maximum((self.kept_share * linearized - point.gaps)[aux.gaps], 0.0)
        return self.with_residuals(point, point.h[aux.rows] + self.equalities.coupling * aux.signs * lack)

    def on_bounds(self, u: Vector, which: NDArray[np.bool_]) -> Vector:
        """A copy of `u` that lies exactly on some of its bounds, which are given as gaps."""
        u = u.copy()
        u[self.bounds.variables[which]] = self._bound_values[which]
        return u

    def with_closed_gaps(self, point: Point, which: NDArray[np.bool_]) -> Point:
        """Make the chosen gaps zero, by moving the variable, slack or shift that each belongs to."""
        count = len(self.bounds.signs)
        u, variables = self.on_bounds(point.u, which[:count]), self.bounds.variables[which[:count]]
        point = self.point(u, None if (variables < len(self.free)).any() else point.sample)
        if self.gap_rows is None:
            return point
        gaps, u = point.gaps[count:], u.copy()
        u[len(self.free) :] -= gaps * (gaps < 0)
        return self.point(u, point.sample)

    def strictly_inside(self, point: Point) -> Point:
        """The point, mirrored in each bound that a shifted barrier has let it cross."""
        if smallest(point.gaps) > 0:
            return point
        room = np.minimum(np.maximum(abs(point.u - point.u.clip(self.lower, self.upper)), _LEAST_GAP), 1.0)
        room = np.minimum(room, (self.upper - self.lower) / 2)
        crossed = (point.u <= self.lower) | (point.u >= self.upper)
        u = np.where(crossed, point.u.clip(self.lower + room, self.upper - room), point.u)
        point = self.point(u.clip(*self.interior))
        if self.gap_rows is None:
            return point
        gaps, u = point.gaps[-self.auxiliary :], point.u.copy()
        u[len(self.free) :] += (_LEAST_GAP - 2 * gaps) * (gaps <= 0)
        return self.point(u, point.sample)

    def gradient(self, user: Vector) -> Vector:
        """The objective's gradient with respect to `u`."""
        if self.sizes is not None:
            user = user * self.sizes
        gradient = user[self.free] if self._has_fixed else user
        if self.objective_factor != 1:
            gradient = times(self.objective_factor, gradient)
        return joined((gradient, self._no_slopes)) if self.auxiliary else gradient

    def row_weights(self, y: Vector, w: Vector) -> Vector:
        """The weight that each row of the user's `c` has in the Lagrangian."""
        count, equalities = len(self.problem.cl), self.equalities
        if not count:
            return EMPTY
        weights = scatter(equalities.source, y, count, equalities.factor)
        if (rows := self.gap_rows) is not None:
            weights -= scatter(rows.source, rows.factor * w[len(self.bounds.signs) :], count)
        return weights

    def hessian(self, user: Symmetric) -> Symmetric:
        """A Hessian in the user's variables, as one in `u`."""
        if self.sizes is not None:
            user = user.scaled(self.sizes)
        return self._placed(user) if self._has_fixed or self.auxiliary else user

    def _placed(self, user: Symmetric) -> Symmetric:
        """A Hessian without the fixed variables, and with zeros for the auxiliary ones."""
        if isinstance(user, Operator):
            return user._placed(self.free, self.n, self._placed)
        if user.pattern is not self._user_hessian:
            rows, columns = user.pattern.rows, user.pattern.columns
            if self._has_fixed:
                rows, columns = self.columns[rows], self.columns[columns]
                self._kept = ((rows >= 0) & (columns >= 0)).nonzero()[0]
                rows, columns = rows[self._kept], columns[self._kept]
            self._hessian = Pattern((self.n, self.n), rows, columns)
            self._user_hessian = user.pattern
        low_rank = user.low_rank
        if low_rank is not None:
            low_rank = np.pad(low_rank[0][self.free], ((0, self.auxiliary), (0, 0))), low_rank[1]
        values = user.values[self._kept] if self._has_fixed else user.values
        return Symmetric(self._hessian, values, low_rank, user.squares and self._in_u(user.squares))

    def _in_u(self, rows: Matrix) -> Matrix:
        """Rows in the user's variables, without the fixed ones and with a column for each auxiliary one."""
        if self._squares is None or self._squares[0] is not rows.pattern:
            columns = self.columns[rows.pattern.columns]
            kept, shape = (columns >= 0).nonzero()[0], (rows.pattern.shape[0], self.n)
            self._squares = rows.pattern, Pattern(shape, rows.pattern.rows[kept], columns[kept]), kept
        return Matrix(self._squares[1], rows.values[self._squares[2]])
