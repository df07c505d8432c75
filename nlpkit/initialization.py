"""The `initialization` slot: the first iterate."""

import math

import numpy as np

from nlpkit.core.estimates import least_squares_multipliers
from nlpkit.core.model import Systems
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Start
from nlpkit.core.standard_form import StandardForm
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector, any_true, filled, is_zero, joined, largest, max_norm, where
from nlpkit.problems.sample import Sample, misses
from nlpkit.verdict.bends import OFFSET
from nlpkit.verdict.referee import NEARLY_OPTIMAL

__all__ = ["Initialization", "Interior"]

# However small `push` is, the cap on the move is at least this fraction of the distance between the bounds.
_LEAST_BOX_FRACTION = 1e-9


class Initialization(Strategy, slot="initialization"):
    """Makes the first iterate from the user's start.

    A barrier `-mu * log(gap)` is infinite on a bound, and steps from a point very near one are short. So the
    point is first moved strictly inside its bounds. It then needs auxiliary variables, positive multipliers
    `w` for the gaps, and multipliers `y` for the equalities. The usual choice of `y` solves

        minimize  ||grad f + J'y - G'w||

    The work has two stages, because the scaling is chosen between them, from the functions at `first_x`.
    """

    def first_x(self, start: Start) -> Vector:
        """Return the first point at which the functions are evaluated. It must be within the bounds."""
        raise NotImplementedError

    def first_iterate(self, form: StandardForm, sample: Sample, start: Start) -> Iterate:
        """Return the iterate at `sample.x`, with its auxiliary variables and multipliers."""
        raise NotImplementedError


class Interior(Initialization, name="interior"):
    """Moves the start a little way inside its bounds, and estimates the constraints' multipliers by least
    squares (Wächter and Biegler, section 3.6).

    A warm start, which brings its own multipliers, is moved much less. So is the start of a square system.
    """

    push: float = option(
        1e-2,
        "Each variable starts at least this times max(1, |bound|) inside each of its bounds (kappa_1 in "
        "Wächter and Biegler).",
        gt=0,
    )
    box_fraction: float = option(
        1e-2,
        "A variable with two bounds is moved inside them by at most this fraction of the distance between "
        "them (kappa_2 in Wächter and Biegler).",
        gt=0,
        lt=0.5,
    )
    slack_push: float = option(
        1e-2,
        "Each slack starts at least this times max(1, |bound|) inside its bounds, and each shifted "
        "inequality starts with a value of at least this.",
        gt=0,
    )
    first_gap: float | None = option(
        None,
        "If set, the slack of every one-sided inequality starts at this distance from its bound, whatever "
        "the constraint's value (y_0 in Pei, Guo and Zhu).",
        gt=0,
    )
    gap_multiplier: float = option(
        1.0,
        "The first multiplier of every bound on a variable or a slack (z_0 in Wächter and Biegler).",
        gt=0,
    )
    max_product: float | None = option(
        None,
        "If set, a bound's first multiplier is at most this over the distance to that bound. Otherwise one "
        "distant bound, such as 1e9 for a pressure, makes an adaptive barrier parameter start that large.",
        gt=0,
    )
    max_multiplier: float = option(
        1e3,
        "If a least-squares estimate of the constraints' first multipliers exceeds this, they all start at "
        "0 instead. At 0 no estimate is made (lambda_max in Wächter and Biegler).",
        ge=0,
    )
    tie_multipliers: bool = option(
        False,
        "Each inequality starts with the multiplier of its slack's bound, and not with its least-squares "
        "estimate, as in Griva et al., who keep one multiplier for both.",
    )
    central_mu: float | None = option(
        None,
        "If set, all first multipliers, those of the bounds too, are the least-squares estimates for the "
        "barrier problem with this mu (lambda_0 in Pei, Guo and Zhu).",
        gt=0,
    )
    warm_push: float = option(
        1e-9,
        "After a warm start, variables and slacks are moved only this far inside their bounds, in place of "
        "push and slack_push.",
        gt=0,
    )
    keep_feasible: bool = option(
        False,
        "If true, a start that meets the constraints is moved inside its bounds only by warm_push, since it "
        "may be a solution already. This suits an active-set method, and not a barrier.",
    )

    def first_x(self, start: Start) -> Vector:
        x = self._pushed(start, self.push if start.z is None else self.warm_push)
        if self.run.is_determined:
            # A guess at a root is believed, unless it is on a bound, as a variable with no guess often is.
            is_inside = (self.run.problem.xl < start.x) & (start.x < self.run.problem.xu)
            return np.where(is_inside, self._pushed(start, self.warm_push), x)
        if self.keep_feasible and any_true(x != start.x) and not self.run.iteration:
            near = self._pushed(start, self.warm_push)
            sample = self.run.sample(near)
            if math.isfinite(sample.f) and largest(sample.misses(self.run.problem)) <= NEARLY_OPTIMAL:
                return near
        return x

    def _pushed(self, start: Start, push: float) -> Vector:
        run, problem = self.run, self.run.problem
        origin = 0.0 if run._origin is None else run._origin
        if (sizes := run.sizes) is None:
            return self._inside(start.x, problem.xl, problem.xu, push, origin)
        return sizes * self._inside(
            start.x / sizes, problem.xl / sizes, problem.xu / sizes, push, origin / sizes
        )

    def first_iterate(self, form: StandardForm, sample: Sample, start: Start) -> Iterate:
        point = self._with_auxiliaries(form, sample, self.slack_push if start.z is None else self.warm_push)
        if start.y is not None and start.z is not None:
            return self._resumed(point, start.y, start.z)
        if self.first_gap is not None:
            aux, u = form.auxiliaries, point.u.copy()
            u[aux.variables] += aux.signs * (self.first_gap - point.gaps[aux.gaps])
            point = form.point(u, sample)
        w = filled(len(point.gaps), self.gap_multiplier)
        if self.max_product is not None:
            w = np.minimum(w, self.max_product / point.gaps)
        if self.run.is_determined:
            return Iterate(point, np.zeros(form.m), w)
        if start.y is not None:
            return Iterate(point, self._row_multipliers(form, start.y), w)
        if self.central_mu is not None:
            barrier = Perturbation(mu=self.central_mu, target=np.full(len(w), self.central_mu))
            return Iterate(point, *least_squares_multipliers(point, barrier, self.run.systems))
        y = least_squares_start(point, w, self.run.systems, self.max_multiplier)
        self.run.systems.projection.release()  # Newton's method has no further use for it.
        if self.tie_multipliers and (count := form.auxiliary):
            y[-count:] = form.equalities.coupling * point.gap_jacobian.transposed_dot(w)[-count:]
        return Iterate(point, y, w)

    def _inside(self, v: Vector, lower: Vector, upper: Vector, push: float, origin: Vector | float) -> Vector:
        """Project `v` on the bounds, each moved inward by `push * max(1, |bound - origin|)`."""
        if -largest(misses(v, lower, upper), -math.inf) > 2 * push * (max_norm(v) + 1) and push < 0.5:
            return v.copy()
        return _projected(
            v, lower, upper, push, origin, min(self.box_fraction, max(push, _LEAST_BOX_FRACTION))
        )

    def _with_auxiliaries(self, form: StandardForm, sample: Sample, push: float) -> Point:
        """The point with the slacks or shifts that fit the constraints' values, inside their own bounds."""
        x, count = form.variables_of(sample.x), form.auxiliary
        if not count:
            return form.point(x, sample)
        point = form.point(joined((x, np.zeros(count))), sample)
        if form.gap_rows is None:
            values = point.h[-count:]
            origin = self._constants(point, values)
            s = self._inside(values, form.lower[-count:], form.upper[-count:], push, origin)
        else:
            s = np.maximum(push - point.gaps[-count:], 0.0)
        return form.point(joined((x, s)), sample)

    def _constants(self, point: Point, values: Vector) -> Vector | float:
        """The value of each inequality that is mostly a constant term, if the scaling looks for offsets."""
        run, form = self.run, point.form
        if run._origin is None or max_norm(values) < OFFSET:
            return 0.0
        terms = abs(point.jacobian).dot(
            np.append(form.variables_of(run._extents(point.sample.x)), 0 * values)
        )
        return values * (abs(values) > OFFSET * terms[-len(values) :])

    def _row_multipliers(self, form: StandardForm, y: Vector) -> Vector:
        """The user's multipliers `y`, as those of the standard form's equalities."""
        rows = form.equalities
        return where(rows.factor != 0.0, form.objective_factor * y[rows.source] / rows.factor, 0.0)

    def _resumed(self, point: Point, user_y: Vector, user_z: Vector) -> Iterate:
        """The iterate of a warm start, with the user's multipliers converted to the standard form."""
        form = point.form
        y = self._row_multipliers(form, user_y)
        if form.sizes is not None:
            user_z = user_z * form.sizes
        z = joined((form.objective_factor * user_z[form.free], y[form.m - form.auxiliary :]))
        w = -form.bounds.dot(z)
        if (rows := form.gap_rows) is not None:
            y[-form.auxiliary :] = np.maximum(-form.objective_factor * user_y[rows.source] / rows.factor, 0)
            w = joined((w, y[-form.auxiliary :]))
        return Iterate(point, y, np.maximum(w, self.warm_push / np.maximum(point.gaps, 1.0)))


@fused
def _projected(
    v: Vector, lower: Vector, upper: Vector, push: float, origin: Vector | float, most: float
) -> Vector:
    cap = most * (upper - lower)
    # An infinite bound gives NaN here, which fmax and fmin pass over.
    low = lower + np.minimum(push * np.maximum(abs(lower - origin), 1.0), cap)
    high = upper - np.minimum(push * np.maximum(abs(upper - origin), 1.0), cap)
    low, high = np.fmax(low, np.nextafter(lower, upper)), np.fmin(high, np.nextafter(upper, lower))
    return np.fmin(np.fmax(v, low), high)


def least_squares_start(point: Point, w: Vector, systems: Systems, largest: float) -> Vector:
    """The `y` that minimizes `||grad f + J'y - G'w||`, or zeros if an entry of it exceeds `largest`."""
    form = point.form
    zeros = np.zeros(form.m)
    if not (0 < form.m <= form.n and largest):
        return zeros
    gradient = point.gradient - point.gap_jacobian.transposed_dot(w)
    if is_zero(gradient):
        return zeros
    gram = point.gap_jacobian.gram(np.zeros(len(w))).shifted(1.0)
    pattern = form.problem.functions.hessian_pattern
    if pattern is not None and pattern.size <= form.n + point.jacobian.pattern.size:
        # With zeros in the place of a very sparse Hessian, this matrix has the pattern of the Newton systems,
        # which then reuse its ordering.
        blank = form.hessian(Symmetric(pattern, np.zeros(pattern.size)))
        factors = systems.newton.factor(blank, gram, point.jacobian, 0.0)
    else:
        factors = systems.projection.factor(None, gram, point.jacobian, 0.0)
    y = factors.solve(-gradient, zeros)[1]
    return y if factors.is_convex and max_norm(y) <= largest else zeros
