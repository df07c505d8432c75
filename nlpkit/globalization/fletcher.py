"""Fletcher's smooth exact penalty function. Equation numbers are Zhu's, whose `lambda` is `-y`."""

import copy
from collections.abc import Iterator, Mapping, Set
from typing import Literal

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.point import Point
from nlpkit.core.run import Run
from nlpkit.core.step import Step, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.merit import MIN_PENALTY, MeritFunction, Terms
from nlpkit.globalization.model_norms import ModelNorms
from nlpkit.linalg.vectors import EPSILON, Vector, dot, is_finite, norm
from nlpkit.support.lazy import lazy

# A penalty beyond this comes from rounding error, or from a Jacobian that has lost its rank.
_MAX_PENALTY = 1e30
# Over a shorter step, a difference of multipliers says nothing about their derivative.
_MIN_DISTANCE = 1e-8
# The relative rounding error of a function value, for which the descent test makes allowance.
_ROUNDING = 10 * EPSILON
# Zhu's (2.13) uses `l = max(4 L, 1)`, where `L` is the rate at which the multipliers change.
_LIPSCHITZ_FACTOR = 4


class Fletcher(MeritFunction, name="fletcher"):
    """Accepts a point that lowers Fletcher's smooth exact penalty function (Zhu).

    With the least-squares multipliers `y(u)` at each point, the function is

        barrier function + y(u)'h + penalty * ||h||^2

    The derivative of `y(u)` along the step is replaced by a difference, as Powell and Yuan propose.
    """

    initial_penalty: float = option(
        1.0, "The first weight of the squared constraint violation (rho_0 in Zhu).", gt=0
    )
    min_increase: float = option(
        0.1,
        "A penalty that must rise does so by at least this, which is also the weight of the violation in the "
        "descent test (kappa in (2.14) and (2.17) of Zhu).",
        gt=0,
    )
    update: Literal["as_needed", "bound"] = option(
        "as_needed",
        "The penalty rises to twice what makes the step in hand descend (as_needed), or to a bound from the "
        "model's norms under which any trust-region step does (bound, (2.13) in Zhu).",
    )
    decay: float = option(
        0.5,
        "The penalty is multiplied by this after each step for which a smaller one would have done. At 1 it "
        "never falls.",
        gt=0,
        le=1,
    )
    normal_curvature: Literal["hessian", "differences"] = option(
        "hessian",
        "The predicted change takes the curvature along the normal step from the Hessian, or from "
        "differences of multipliers, which cost one more evaluation ((2.16) in Zhu).",
    )
    descent_test: bool = option(
        False,
        "Under the armijo_trust_region search, shrink the radius without a line search if the step's slope "
        "or predicted decrease is too small ((2.17) in Zhu).",
    )
    only_within_radius: bool = option(
        False,
        "Use Zhu's penalty bound and descent test only for a step that respects the trust-region radius.",
    )
    slope_share: float = option(
        0.3,
        "The descent test asks the slope for this multiple of g * min(g / b, radius), where g and b are the "
        "norms of the projected gradient and the scaled Hessian (kappa_1 in (2.17) of Zhu).",
        gt=0,
        le=0.5,
    )
    model_share: float = option(
        0.1,
        "The descent test asks the predicted decrease for this multiple of g * min(g / b, radius), where g "
        "and b are the norms of the projected gradient and the scaled Hessian (kappa_2 in (2.17) of Zhu).",
        gt=0,
        le=0.25,
    )
    bound_margin: float = option(
        0.01,
        "The last term of the penalty's bound grows as 1 / (1 - 2 * this)^2 (tau in (2.13) of Zhu).",
        gt=0,
        lt=0.5,
    )
    norm_iterations: int = option(
        5,
        "Each matrix norm in the penalty's bound and the descent test is estimated by this many iterations "
        "of the power method.",
        ge=1,
        le=1000,
    )
    min_curvature: float = option(
        1e-2,
        "The floor under the norm of the scaled Hessian, by which the penalty's bound and the descent test "
        "divide (b in Zhu).",
        gt=0,
    )
    scaled_norms: bool = option(
        True,
        "The penalty's bound and the descent test measure steps in the trust region's norm. Otherwise they "
        "use the Euclidean norm, as Zhu prints psi and L in (2.13).",
    )
    squared_violation: bool = option(
        True,
        "The descent test asks for a decrease of the order of the squared constraint violation, which Zhu's "
        "Lemma 3.1 guarantees. Otherwise it is of the order of the violation, as (2.17) is printed.",
    )
    revalue_past: bool = option(
        True,
        "With a memory, earlier iterates are valued at the present penalty. Otherwise each keeps the value "
        "that it had when its own step was taken, as in (2.18) of Zhu.",
    )

    def needs(self) -> Mapping[str, str]:
        needs: dict[str, str] = {
            Capability.INTERIOR: "its multipliers are not smooth where a bound is reached"
        }
        if self.update == "bound" or self.descent_test:
            needs[Capability.SIMPLE_BOUNDS] = "Zhu's penalty bound and descent test assume a diagonal scaling"
        return needs

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        if Capability.IGNORES_RADIUS in provided and self.update == "bound" and not self.only_within_radius:
            yield (
                "Zhu's penalty bound makes only a trust-region step descend, and this step ignores the "
                "radius. To mend it, set globalization.only_within_radius to true"
            )

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if self.update != "bound":
            yield "bound_margin", "update is not 'bound'"
            if not self.descent_test:
                for name in (
                    "slope_share",
                    "model_share",
                    "norm_iterations",
                    "min_curvature",
                    "scaled_norms",
                ):
                    yield name, "update is not 'bound', and descent_test is false"
        if not self.descent_test:
            yield "squared_violation", "descent_test is false"
        if not self.memory:
            yield "revalue_past", "memory is 0"

    def start(self, run: Run) -> None:
        self.penalty = self.initial_penalty

    def prepare(self, step: Step) -> None:
        self._y = _multipliers(step.model, step.model.point)
        self._norms = ModelNorms(step.model, self.norm_iterations, self.min_curvature, self.scaled_norms)
        self._last: _Differences | None = None
        self._theory_applies = step.radius_used is not None or not self.only_within_radius
        self._uses_bound = self.update == "bound" and self._theory_applies

    def judge(self, trial: Trial) -> float:
        # The penalty that a trial calls for is tried on a copy. Only `_adapt` keeps it.
        return super(Fletcher, copy.copy(self)).judge(trial)

    def _adapt(self, trial: Trial) -> None:
        before = self.penalty
        self.predicted_change(trial)
        if self.penalty > before:
            self.run.explain("the penalty rises from {:.2e} to {:.2e} by (2.14)", before, self.penalty)

    def current(self, step: Step) -> Terms:
        point = step.model.point
        return Terms(step.model.objective + dot(self._y, point.h), point.infeasibility**2)  # (2.10)

    def at(self, trial: Trial) -> Terms:
        y = self._y + self._differences(trial).whole
        return Terms(trial.objective + dot(y, trial.point.h), trial.point.infeasibility**2)

    def predicted_change(self, trial: Trial) -> float:
        change, point = self._predicted(trial, trial.second_order), trial.model.point
        is_real = -change.violation > point.noise * point.infeasibility > 0
        self._needed = -2 * change.base / change.violation if is_real else 0.0
        if not self._uses_bound:
            self._raise_penalty(self._needed)
        return self.value(change)

    def is_promising(self, trial: Trial) -> bool:
        if not (self.descent_test and self._theory_applies and trial.is_usable()):
            return True
        model, norms, radius = trial.model, self._norms, self.search.radius
        violation, gradient = model.point.infeasibility, norms.projected_gradient
        slope, change = self._predicted(trial, False), self._predicted(trial, True)
        optimality = gradient * min(gradient / norms.curvature, radius)
        feasibility = min(violation, radius / max(norms.pseudoinverse, EPSILON))
        if self.squared_violation:
            feasibility *= violation
        allowed = self.noise(model) + _ROUNDING * abs(model.objective) - self.min_increase * feasibility
        return (  # (2.17)
            self.value(slope) <= allowed - self.slope_share * optimality
            and self.value(change) <= allowed - self.model_share * optimality
        )

    def accept(self, trial: Trial) -> None:
        self._adapt(trial)
        super().accept(trial)
        self.run.note("penalty", self.penalty)
        self.penalty = min(self.penalty, max(self.decay * self.penalty, 2 * self._needed, MIN_PENALTY))

    def _remembered(self, step: Step) -> Terms:
        return self.current(step) if self.revalue_past else Terms(self.value(self.current(step)))

    def noise(self, model: Model) -> float:
        point = model.point
        return (norm(self._y) + self.penalty * (point.infeasibility + point.noise)) * point.noise

    def _predicted(self, trial: Trial, second_order: bool) -> Terms:
        """The change along the trial's share of the step: by the slope (2.12), or by the model (2.16)."""
        step, length, h, dy = trial.step, trial.length, trial.model.point.h, self._differences(trial)
        dh = length * step.constraint_change
        base, violation = length * step.slope + dot(self._y, dh) + dot(dy.whole, h), 2 * dot(h, dh)
        if not second_order:
            return Terms(base, violation)
        if self.normal_curvature == "differences":
            base += 0.5 * (length**2 * dy.tangent.curvature + dot(dy.whole - dy.tangential, dh))
        else:
            base += 0.5 * length**2 * step.curvature + dot(dy.whole, dh)
        return Terms(base + length**3 * step.cubic.total, violation + dot(dh, dh))

    def _differences(self, trial: Trial) -> "_Differences":
        if self._last is None or self._last.trial is not trial:
            self._last = _Differences(trial, self._y, self._norms)
            if self._uses_bound and self._y.size:
                self._raise_penalty(self._bound(self._last.lipschitz))
        return self._last

    def _bound(self, lipschitz: float) -> float:
        """`nu` of (2.13), in which `l` is `rate`, and `l hat / (1 - 2 tau)` is `wider`."""
        norms, tau = self._norms, self.bound_margin
        psi, rate = norms.pseudoinverse, max(_LIPSCHITZ_FACTOR * lipschitz, 1.0)
        wider = ((1 - tau) * rate + 2 * norms.hessian) / (1 - 2 * tau)
        share = min(2 * self.model_share, self.slope_share)
        return max(psi * rate, rate * rate / (share * norms.curvature), wider * (wider + psi))

    def _raise_penalty(self, wanted: float) -> None:
        if self.penalty < wanted < _MAX_PENALTY:
            self.penalty = max(self.penalty + self.min_increase, wanted)  # (2.14)


class _Differences:
    """How the multipliers change on the way to a trial point, and along the step's tangential part."""

    def __init__(self, trial: Trial, y: Vector, norms: ModelNorms) -> None:
        self.trial, self._y, self._norms = trial, y, norms
        self.whole = _multipliers(trial.model, trial.point) - y

    @lazy
    def tangent(self) -> Step:
        """The step without its normal part."""
        step, model = self.trial.step, self.trial.model
        normal = model.projector.least_norm(-step.constraint_change) if step.normal is None else step.normal
        return Step(model, step.du - normal)

    @lazy
    def _tangent_length(self) -> float:
        return min(self.trial.length, self.tangent.longest(self.trial.model.perturbation.inner_fraction))

    @lazy
    def tangential(self) -> Vector:
        """The change along that part, or none if the functions are undefined there."""
        if not self.trial.model.point.infeasibility:
            return self.whole
        change = _multipliers(self.trial.model, self.tangent.point_at(self._tangent_length)) - self._y
        return change if is_finite(change) else 0.0 * self._y

    @lazy
    def lipschitz(self) -> float:
        """`L` of (2.13): the faster of the two rates of change."""
        trial, size = self.trial, self._norms.length
        return max(
            norm(self.whole) / max(trial.length * size(trial.step.du), _MIN_DISTANCE),
            norm(self.tangential) / max(self._tangent_length * size(self.tangent.du), _MIN_DISTANCE),
        )


def _multipliers(model: Model, point: Point) -> Vector:
    """The least-squares multipliers `y(u)` of (2.4)."""
    if not point.h.size:
        return point.h
    perturbation = model.perturbation
    return model.systems.projector(point, perturbation).split(perturbation.gradient(point))[1]
