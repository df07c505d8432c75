"""Steps and trial points: the data through which step strategies and globalizations meet."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from nlpkit.core.model import Model
from nlpkit.core.point import Iterate, Point
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import (
    EMPTY,
    EPSILON,
    TINY,
    Mask,
    Vector,
    advanced,
    any_true,
    clipped,
    dot,
    max_norm,
    norm,
    step_to_boundary,
)

# A step that was computed to end on a bound misses it by at most this share of the numbers involved.
_ROUNDING = 4 * EPSILON
# A change in a number is lost in rounding below this share of it (10 * eps_mach in Wächter and Biegler).
_NEGLIGIBLE = 10 * EPSILON
# No step that is lost in rounding has a squared length above this share of the point's. It is well above the
# square of `_NEGLIGIBLE`.
_CLEAR_SQUARE = 1e-28
# A step that predicts an increase of more than this many times the noise is rejected, whatever it achieves.
_CLEAR_INCREASE = 1e3


class Limits(NamedTuple):
    """What the globalization asks of a step."""

    #: A trust-region solver reads this as its radius, and a cubic solver as `1 / sigma`.
    radius: float
    #: The largest `||h + J d||` that the acceptance rule allows a step `d`, given the model and its slope.
    bearable_infeasibility: Callable[[Model, float], float]
    #: The length that the last search accepted, as a fraction of the longest that the bounds allowed.
    accepted_share: float = 1.0


class CubicTerms(NamedTuple):
    """The terms `sigma ||.||^3 / 3` of a cubic step, and of its parts.

    Attributes:
        total: The term of the whole step.
        normal: The term of its normal part.
        tangential: The term of its tangential part.
    """

    total: float = 0.0
    normal: float = 0.0
    tangential: float = 0.0


@fused
def _linearized_dw(central: Vector, w: Vector, weights: Vector, gap_change: Vector) -> Vector:
    return central - w - weights * gap_change


@fused
def _rounding_of(u: Vector, gaps: Vector) -> Vector:
    return _ROUNDING * (abs(u) + gaps) + TINY


@fused
def _is_closed(gaps: Vector, length: float, change: Vector, rounding: Vector) -> Mask:
    return (gaps + length * change <= rounding) & (change <= 0.0)


class Step:
    """A change in the point and its multipliers, with what the model predicts of it.

    Attributes:
        model: The model that the step was computed from. `Step(model, du)` works out the rest.
        du: The change in the variables.
        gap_change: `G du`, the linearized change in the gaps.
        cubic: The cubic terms of its model, if it has any.
    """

    def __init__(
        self,
        model: Model,
        du: Vector,
        dy: Vector | None = None,
        dw: Vector | None = None,
        *,
        normal: Vector | None = None,
        radius_used: float | None = None,
        cubic: CubicTerms = CubicTerms(),  # noqa: B008
        shift: float = 0.0,
        follows_curvature: bool = False,
        factors: KKTFactors | None = None,
    ) -> None:
        self.model, self.du = model, du
        if dy is not None:
            self.dy = dy
        if dw is not None:
            self.dw = dw
        #: The part of `du` that works for feasibility, if the step was made in two parts.
        self.normal = normal
        #: The smallest radius that gives this same step. None if the step takes no notice of the radius.
        self.radius_used = radius_used
        self.cubic = cubic
        #: What was added to the Hessian's diagonal to make the model convex.
        self.shift = shift
        #: Whether the step counts on negative curvature, so that its slope alone promises too little.
        self.follows_curvature = follows_curvature
        #: The factors of the KKT matrix that gave the step, if it has any. A corrector can solve with them.
        self.factors = factors
        #: The derivative of the barrier function along `du`.
        self.slope = dot(model.gradient, du)
        self.gap_change = model.point.gap_jacobian.dot(du) if model.gaps.size else EMPTY

    @lazy
    def dy(self) -> Vector:
        """The change in `y`. Unless the strategy gave one, it leads to the model's multipliers."""
        model = self.model
        if not model.perturbation.is_interior:
            return self._active_multipliers[0] - model.iterate.y
        return model.projector.split(model.gradient + model.product(self.du))[1] - model.iterate.y

    @lazy
    def dw(self) -> Vector:
        """The change in `w`, from the linearized complementarity condition."""
        model = self.model
        if not model.perturbation.is_interior:
            return self._active_multipliers[1] - model.iterate.w
        return _linearized_dw(model._central, model.iterate.w, model.weights, self.gap_change)

    @lazy
    def _active_multipliers(self) -> tuple[Vector, Vector]:
        model = self.model
        return model.active_multipliers(
            model.point, model.gradient + model.product(self.du), self._closes(1.0)
        )

    @lazy
    def _gap_rounding(self) -> Vector:
        point = self.model.point
        return _rounding_of(point.u[point.gap_jacobian.variables], point.gaps)

    def _closes(self, length: float) -> Mask:
        """Without a barrier: which gaps this share of the step closes, to within rounding."""
        return _is_closed(self.model.gaps, length, self.gap_change, self._gap_rounding)

    @lazy
    def curvature(self) -> float:
        """`du' W du`."""
        return dot(self.du, self.model.product(self.du))

    @lazy
    def constraint_change(self) -> Vector:
        """`J du`."""
        return self.model.point.jacobian.dot(self.du)

    @lazy
    def size(self) -> float:
        """The step's size, in the units of the radius."""
        return self.model.metric.norm(self.du) if self.radius_used is None else self.radius_used

    def longest(self, fraction: float) -> float:
        """The largest length up to 1 that uses no more than this share of any gap."""
        if not self.model.perturbation.is_interior:
            return step_to_boundary(self.model.gaps + self._gap_rounding, self.gap_change, 1.0)
        return step_to_boundary(self.model.gaps, self.gap_change, fraction)

    def linearized_infeasibility(self, length: float = 1.0) -> float:
        """`||h + length * J du||`."""
        return norm(advanced(self.model.point.h, length, self.constraint_change))

    def is_negligible(self, length: float = 1.0) -> bool:
        """Whether `length * du` is lost in the rounding of `u`."""
        u, du = self.model.point.u, self.du
        # Two cheap tests, of the first entry and of the length, rule out almost every step.
        if u.size and length * (abs(du.item(0)) / (abs(u.item(0)) + EPSILON)) > _NEGLIGIBLE:
            return False
        if length * length * dot(du, du) > _CLEAR_SQUARE * (dot(u, u) + len(u)):
            return False
        return bool(length * max_norm(du / (abs(u) + EPSILON)) <= _NEGLIGIBLE)

    def point_at(self, length: float) -> Point:
        """Evaluate the functions at `u + length * du`, and reset the slacks if the perturbation says so."""
        model = self.model
        form = model.point.form
        u = advanced(model.point.u, length, self.du)
        if not model.perturbation.is_interior:
            if self.gap_change.size and any_true(closes := self._closes(length)):
                u = form.on_bounds(u, closes)
            point = form.point(u)
            return form.with_nearest_slacks(point) if model.perturbation.reset_slacks else point
        if self.gap_change.size and not model.perturbation.shift:
            # Rounding must not put a point on a bound.
            lowest, highest = form.interior
            u = clipped(u, lowest, highest)
            if form.kept_share:
                return form.with_gaps_kept(form.point(u), model.gaps + length * self.gap_change)
        return form.point(u)


class Trial:
    """A point along a step, which a search offers to the acceptance rule."""

    def __init__(
        self, step: Step, length: float, second_order: bool, correction: tuple[Step, float] | None = None
    ) -> None:
        #: The step and the length from which the predicted progress is computed.
        self.step, self.length = step, length
        #: Whether the search trusts the model's curvature, as a trust region does.
        self.second_order = second_order
        #: The step and the length that lead to the point. They differ after a second-order correction.
        self.taken, self.taken_length = correction or (step, length)
        #: The model at the step's start.
        self.model = step.model
        #: Set by a globalization that judged the point together with multipliers.
        self.iterate: Iterate | None = None
        #: Set by a search that moves to the point although the rule has not accepted it. The rule's `accept`
        #: is then not called, so its memory holds only points that it has passed.
        self.on_trust = False

    @lazy
    def point(self) -> Point:
        """The point. The functions are not evaluated until it is read."""
        return self.taken.point_at(self.taken_length)

    def is_usable(self) -> bool:
        """Whether the functions and their first derivatives are defined at the point."""
        return self.point.has_values() and self.point.has_derivatives()

    @lazy
    def objective(self) -> float:
        """The barrier function at the point."""
        return self.model.perturbation.objective(self.point)

    def in_place_of(self, first: Trial) -> Trial:
        """This point as a trial from an earlier iterate, to be compared with the predictions of `first`.

        A search that has taken `first` on trust asks the rule about this, to learn whether that paid off.
        """
        saved, old, step, length = first.model.iterate, self.model.iterate, self.taken, self.taken_length
        dual_length = step_to_boundary(old.w, step.dw, self.model.perturbation.inner_fraction)
        y, w = old.y + length * step.dy, old.w + dual_length * step.dw
        path = Step(first.model, self.point.u - saved.point.u, y - saved.y, w - saved.w)
        whole = Trial(first.step, first.length, first.second_order, (path, 1.0))
        whole.point = self.point
        return whole

    def predicted_change(self, slope: float, curvature: Callable[[], float]) -> float:
        """What a function with this slope and curvature along the step should change by."""
        change = self.length * slope
        return change + 0.5 * self.length**2 * curvature() if self.second_order else change

    def predicted_objective_change(self) -> float:
        """What the model says that the barrier function changes by."""
        step, length = self.step, self.length
        if not self.second_order:
            return length * step.slope
        return length * (step.slope + length * (0.5 * step.curvature + length * step.cubic.total))


class StepSource(Protocol):
    """What a search sees of the step strategy."""

    def compute(self, model: Model, limits: Limits) -> Step:
        """A step from the model."""

    def correct(self, trial: Trial) -> Step:
        """A second-order correction of a rejected trial."""


#: What an acceptance rule returns for a trial point that passes a test with no ratio.
ACCEPTED = 1.0
#: What it returns for a trial point that fails, or at which a function is undefined.
REJECTED = -math.inf


def reduction_ratio(before: float, after: float, predicted: float, noise: float = 0.0) -> float:
    """The actual over the predicted reduction, with an allowance for rounding and for other `noise`."""
    noise += _NEGLIGIBLE * abs(before)
    if not (predicted + noise > 0 and after < math.inf):
        return (
            ACCEPTED if after <= before + noise and predicted > -_CLEAR_INCREASE * noise - TINY else REJECTED
        )
    return (before - after + noise) / (predicted + noise)
