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
from nlpkit.linalg.vectors import Vector
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.convexification import Convexification, InertiaCorrection
from nlpkit.steps.curvature import CurvatureWatch
from nlpkit.steps.dual_regularization import DualRegularization, regularized_solve
from nlpkit.steps.newton_solvers import AutoNewtonSolver, NewtonSolver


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
        self._watch = CurvatureWatch(self.curvature_length)
        self._regularization = DualRegularization(self.min_delta, self.dependent_rows, self.large_multiplier)

    def compute(self, model: Model, limits: Limits) -> Step:
        self.convexification._review(model, limits)
        top, bottom = _right_side(model)
        for factors, shift in self._candidates(model):
            du, dy = regularized_solve(model, factors, top, bottom)
            step = Step(model, du, dy, shift=shift, factors=factors)
            # A solve can reveal that the factors are worthless.
            if self._may_serve(factors) and self.convexification.accepts(step, factors):
                model.cache[Newton], self.convexification._offered = (factors, shift), step
                return self._after_shift(step, factors) if shift else step
        raise Stall("no shift makes the model convex")

    def correct(self, trial: Trial) -> Step:
        if trial.step.follows_curvature:  # Solving the system again would lose the move along the curvature.
            return super().correct(trial)
        model, taken = trial.model, trial.taken
        (factors, shift), (top, bottom) = model.cache[Newton], _right_side(model)
        excess = trial.point.h - (model.point.h + trial.taken_length * taken.constraint_change)
        du, dy = regularized_solve(model, factors, top, bottom - excess)
        return Step(model, du, dy, shift=shift, factors=factors)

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
        delta, fallback = self._regularization.deltas(model)
        for shift in self.convexification.shifts():
            diagonal = shift if self.shift_slacks else shift * form.euclidean
            if self.shift_only_x:
                diagonal = np.where(np.arange(form.n) < len(form.free), shift, 0.0)
            while True:
                factors = self.solver.factor(model, diagonal, delta)
                if self._may_serve(factors):
                    self._regularization.learn(delta)
                    yield factors, shift
                if not (factors.is_deficient and delta < fallback):
                    break
                delta = fallback


def _right_side(model: Model) -> tuple[Vector, Vector]:
    return model.push - model.iterate.lagrangian_gradient, -model.perturbation.residual(model.iterate)
