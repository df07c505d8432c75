"""Newton's method on the perturbed optimality conditions."""

from collections.abc import Iterator, Mapping, Set

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits, Step, Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import Vector, dot, max_norm
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.convexification import Convexification, InertiaCorrection
from nlpkit.steps.curvature import CurvatureWatch
from nlpkit.steps.newton_solvers import AutoNewtonSolver, NewtonSolver

# `large_multiplier` lowers `min_delta` by at most this factor, since multipliers grow without end where the
# constraints contradict each other.
_MOST_FADING = 1e8
# Beyond this many rows `min_delta` falls as `1 / m^2`. The rows of a fine mesh are independent, and yet
# `J J'` has an eigenvalue of about that size.
_MANY_ROWS = 1e3
# Dependent rows are regularized by `dependent_rows * mu^power` (kappa_c in Wächter and Biegler). The floor
# under `mu` keeps that positive in a method that has no barrier.
_MU_POWER, _LEAST_MU = 0.25, 1e-12
# Finding the rows dependent costs a factorization. So in each run of `_RETEST_PERIOD` such iterations the
# first `_RETESTS` test them, and the rest take them to be dependent still.
_RETEST_PERIOD, _RETESTS = 8, 3
# The linearized rows contradict each other if the step misses them by more than `_MISSED_SHARE` of the
# violation. That test is made only above `_CLEAR_VIOLATION`, below which the miss may be rounding error.
_MISSED_SHARE, _CLEAR_VIOLATION = 1e-2, 1e-7


class Newton(StepStrategy, name="newton"):
    """Takes Newton's step on the perturbed KKT conditions, with the Hessian shifted until the model is
    convex.

    The step solves the primal-dual system

        [ W + shift * I      J'     ] [du]     [ gradient + J'y               ]
        [ J               -delta I  ] [dy] = - [ h - delta * (y - y_estimate) ]

    where `gradient` is the barrier function's, and `W` is the Lagrangian's Hessian plus the barrier's
    curvature. The `convexification` chooses the shift, and the barrier rule chooses `delta`.
    """

    convexification: Convexification = option(
        InertiaCorrection(),
        "The rule for the multiples of the identity that are added to a nonconvex Hessian.",
    )
    solver: NewtonSolver = option(AutoNewtonSolver(), "How the linear system of a Newton step is solved.")
    shift_slacks: bool = option(
        True,
        "Add the multiple of the identity that makes the Hessian convex to the slacks' diagonal too, and "
        "not only to that of the problem's own variables.",
    )
    shift_only_x: bool = option(
        False,
        "The multiple of the identity that makes the Hessian convex is added for the problem's own variables "
        "alone, and not for the auxiliary ones of any formulation, as in section 6.1 of Huang.",
    )
    dependent_rows: float = option(
        1e-8,
        "If the constraints are linearly dependent, the KKT matrix gets the dual regularization this * "
        "mu^(1/4) (delta_c bar in Wächter and Biegler).",
        gt=0,
    )
    min_delta: float = option(
        1e-12,
        "The dual regularization that the KKT matrix always has, so that rounding cannot make dependent "
        "constraints look independent.",
        ge=0,
    )
    large_multiplier: float | None = option(
        None,
        "If set, min_delta falls in proportion once a multiplier is larger than this. Otherwise the product "
        "of the two leaves a constraint violation that the steps never remove.",
        gt=0,
    )
    negative_curvature: bool = option(
        False, "Near a saddle point or a maximum, add a move along a direction of negative curvature."
    )
    curvature_length: float = option(
        0.1,
        "A move along negative curvature has this length, times 1 plus the largest variable's size. The "
        "search may shorten it.",
        gt=0,
    )

    def needs(self) -> Mapping[str, str]:
        return {Capability.INTERIOR: "it leaves it to a barrier to keep the iterates inside their bounds"}

    def provides(self) -> frozenset[str]:
        optional = [Capability.NEGATIVE_CURVATURE] if self.negative_curvature else []
        return frozenset([Capability.PRIMAL_DUAL_STEP, Capability.IGNORES_RADIUS, *optional])

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if Capability.DUAL_REGULARIZATION in provided:
            yield "min_delta", "the barrier rule sets the dual regularization"
        if not self.negative_curvature:
            yield "curvature_length", "negative_curvature is false"

    def start(self, run: Run) -> None:
        self._last: Step | None = None
        self._watch = CurvatureWatch(self.curvature_length)
        self._deficient_in_a_row = 0

    def compute(self, model: Model, limits: Limits) -> Step:
        if self._last is not None and self._last.model.point is not model.point:
            self.convexification.learn(self._last, limits.accepted_share)
            self._last = None
        top, bottom = _right_side(model)
        for factors, shift in self._candidates(model):
            du, dy = _solve(model, factors, top, bottom)
            step = Step(model, du, dy, shift=shift, factors=factors)
            # A solve can reveal that the factors are worthless.
            if self._may_serve(factors) and self.convexification.accepts(step, factors):
                model.cache[Newton], self._last = (factors, shift), step
                return self._after_shift(step, factors) if shift else step
        raise Stall("no shift makes the model convex")

    def correct(self, trial: Trial) -> Step:
        model, taken = trial.model, trial.taken
        (factors, shift), (top, bottom) = model.cache[Newton], _right_side(model)
        excess = trial.point.h - (model.point.h + trial.taken_length * taken.constraint_change)
        return Step(model, *_solve(model, factors, top, bottom - excess), shift=shift, factors=factors)

    def _after_shift(self, step: Step, factors: KKTFactors) -> Step:
        self.run.note("shift", step.shift)
        self.run.explain("the convexification shifts the Hessian by {:.2e}", step.shift)
        return self._watch.bent(step, factors, self.run.iteration) if self.negative_curvature else step

    def _may_serve(self, factors: KKTFactors) -> bool:
        """Whether the factors are fit to compute a step with, as far as their inertia tells."""
        return factors.is_convex or not (self.convexification.reads_inertia or factors.is_deficient)

    def _candidates(self, model: Model) -> Iterator[tuple[KKTFactors, float]]:
        """Factors that may give a step, in order of their shift."""
        if Newton in model.cache:
            yield model.cache[Newton]
        form = model.point.form
        regular, fallback = self._deltas(model) if form.m else (0.0, 0.0)
        is_dependent = form.m > form.n or self._deficient_in_a_row % _RETEST_PERIOD >= _RETESTS
        delta = fallback if is_dependent else regular
        for shift in self.convexification.shifts():
            diagonal = shift if self.shift_slacks else shift * form.euclidean
            if self.shift_only_x:
                diagonal = np.where(np.arange(form.n) < len(form.free), shift, 0.0)
            while True:
                factors = self.solver.factor(model, diagonal, delta)
                if self._may_serve(factors):
                    self._deficient_in_a_row = self._deficient_in_a_row + 1 if delta > regular else 0
                    yield factors, shift
                if not (factors.is_deficient and delta < fallback):
                    break
                delta = fallback

    def _deltas(self, model: Model) -> tuple[float, float]:
        """The dual regularization for independent constraints, and the one for dependent constraints."""
        m, perturbation = model.point.form.m, model.perturbation
        regular = perturbation.delta or self.min_delta * (_MANY_ROWS / max(m, _MANY_ROWS)) ** 2
        if self.large_multiplier and not perturbation.delta:
            regular /= min(max(max_norm(model.iterate.y) / self.large_multiplier, 1.0), _MOST_FADING)
        return regular, max(regular, self.dependent_rows * max(perturbation.mu, _LEAST_MU) ** _MU_POWER)


def _right_side(model: Model) -> tuple[Vector, Vector]:
    return model.push - model.iterate.lagrangian_gradient, -model.perturbation.residual(model.iterate)


def _solve(model: Model, factors: KKTFactors, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
    du, dy = factors.solve(top, bottom)
    violation = model.iterate.primal_error
    should_meet_rows = violation > _CLEAR_VIOLATION and not model.perturbation.delta
    if not (should_meet_rows and factors.delta**2 * dot(dy, dy) > (_MISSED_SHARE * violation) ** 2):
        return du, dy
    # The linearized rows contradict each other, and what they miss by has gone into dy, over a tiny delta.
    return du, factors.solve(top, bottom + factors.delta * dy)[1]
