"""Sequential quadratic programming: each step solves the model with its bounds, and needs no barrier."""

import math
from collections.abc import Iterator, Mapping, Set

import attrs
import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits, Step, Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.qp import QuadraticProgram
from nlpkit.linalg.vectors import Vector, is_zero, max_norm, norm
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.convexification import Convexification, InertiaCorrection
from nlpkit.steps.indefinite_qp import Found, IndefiniteQP
from nlpkit.steps.qp_solvers import AutoQPSolver, QPSolver

# The elastic weight is tried at these multiples of its first value, until the violation falls enough.
_WEIGHT_FACTORS = (1.0, 1e2, 1e4)
# A smaller violation counts as this much in the elastic cost, which would otherwise be too steep to solve.
_LEAST_VIOLATION = 1e-8
# A linearized violation below this share of the tolerance is as good as none.
_MET_SHARE = 0.1


class SQP(StepStrategy, name="sqp"):
    """Solves a quadratic program that keeps the bounds, and so predicts which are active (the sequential
    quadratic programming of Wilson, Han and Powell).

    With the Lagrangian's Hessian `H`, the program is

        minimize    gradient'd + d'Hd / 2
        subject to  h + J d = 0,   lower <= u + d <= upper

    If no `d` meets the constraints, they become elastic: `h + J d` may then be anything, at a cost of
    `weight * ||h + J d||^2 / (2 ||h||)`.
    """

    solver: QPSolver = option(AutoQPSolver(), "The solver of the convex quadratic programs.")
    convexification: Convexification = option(
        InertiaCorrection(),
        "The rule for the multiples of the identity that are added to a Hessian that is not convex on the "
        "active set.",
    )
    rounds: int = option(
        4,
        "The most convex programs that are solved for one step. Each further one comes closer to a local "
        "solution of the program with the true, indefinite Hessian.",
        ge=1,
    )
    box: bool = option(
        False,
        "If true, no variable moves by more than the search's radius, which makes a trust region in the "
        "maximum norm (rho in Fletcher and Leyffer).",
    )
    elastic: bool = option(
        True,
        "If true, inconsistent linearized constraints are made elastic. If false, they call for the "
        "recovery at once, as in Fletcher and Leyffer's method.",
    )
    elastic_weight: float = option(
        100.0,
        "If the linearized constraints are made elastic, their violation is first weighted by this times "
        "max(1, the gradient's largest entry).",
        gt=0,
    )
    min_gain: float = option(
        1e-2,
        "An elastic step must lower the linearized violation by this fraction. If no weight makes it do so, "
        "the recovery takes over.",
        gt=0,
        lt=1,
    )
    max_multiplier: float = option(
        1e8,
        "The linearized constraints are also made elastic if a multiplier exceeds this times max(1, the "
        "gradient's largest entry), which shows that they are nearly inconsistent.",
        gt=0,
    )

    def needs(self) -> Mapping[str, str]:
        return {
            Capability.REACHABLE_BOUNDS: "its steps end on the bounds, where a barrier is infinite",
            Capability.INERTIA: "the inertia tells whether a quadratic program is convex",
            Capability.HESSIAN_ENTRIES: "its quadratic programs are solved by factorizations",
        }

    def provides(self) -> frozenset[str]:
        return frozenset() if self.box else frozenset({Capability.IGNORES_RADIUS})

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if not self.elastic:
            yield "max_multiplier", "elastic is false"

    def compute(self, model: Model, limits: Limits) -> Step:
        self.convexification._review(model, limits)
        point, w = model.point, model.iterate.w
        program = self._program(model, limits.radius)
        # A bound is expected to be active if its multiplier is larger than its gap.
        guess = -np.sign(point.gap_jacobian.transposed_dot(w * (w > point.gaps)))
        found = self._solve(model, program, guess)
        pull = max(max_norm(point.gradient), 1.0)
        if found is None or (self.elastic and max_norm(found.solution.y) > self.max_multiplier * pull):
            found = self._elastic_solution(model, program, guess, self.elastic_weight * pull)
        model.cache[SQP] = program, found
        if found.shift:
            self.run.note("shift", found.shift)
        self.convexification._offered = step = self._step(model, found)
        return step

    def correct(self, trial: Trial) -> Step:
        """Fletcher's correction: the same program, with each row's linearization exact at the trial point."""
        model, point = trial.model, trial.model.point
        program, last = model.cache[SQP]
        right_side = point.jacobian.dot(trial.point.u - point.u) - trial.point.h
        program = attrs.evolve(program, right_side=right_side, delta=last.program.delta)
        found = self._solve(model, program, last.solution.sides)
        return Step(model, math.nan * point.u) if found is None else self._step(model, found)

    def _program(self, model: Model, radius: float) -> QuadraticProgram:
        point, form = model.point, model.point.form
        lower, upper = form.lower - point.u, form.upper - point.u
        if self.box:
            reach = np.where(form.euclidean > 0, radius, math.inf)  # The rows alone limit the slacks.
            lower, upper = np.maximum(lower, -reach), np.minimum(upper, reach)
        return QuadraticProgram(
            model.hessian, form.zeros, point.gradient, point.jacobian, -point.h, lower, upper
        )

    def _solve(self, model: Model, program: QuadraticProgram, guess: Vector) -> Found | None:
        return IndefiniteQP(model, self.solver, self.convexification, self.rounds, self.box).solve(
            program, guess
        )

    def _elastic_solution(
        self, model: Model, program: QuadraticProgram, guess: Vector, weight: float
    ) -> Found:
        violation, tolerance = model.point.infeasibility, self.run.tolerance
        enough = max((1 - self.min_gain) * violation, _MET_SHARE * tolerance)
        if not model.point.gradient.any():
            weight, enough = 1.0, math.inf  # With nothing to weigh the violation against, any gain will do.
        for factor in _WEIGHT_FACTORS if self.elastic or violation <= tolerance else ():
            delta = max(violation, _LEAST_VIOLATION) / (factor * weight)
            found = self._solve(model, attrs.evolve(program, delta=delta), guess)
            if found is None:
                raise Stall("the quadratic program cannot be solved")
            if norm(program.residual(found.solution.d)) <= enough:
                self.run.note("elastic", factor * weight)
                self.run.explain(
                    "the linearized constraints conflict, and are made elastic at {:.2e}", factor * weight
                )
                return found
        raise Stall("the linearized constraints are inconsistent")

    def _step(self, model: Model, found: Found) -> Step:
        (d, y, sides), point, iterate = found.solution, model.point, model.iterate
        w = np.zeros(len(iterate.w))
        if w.size and not is_zero(sides):
            forces = np.maximum(found.program.bound_multipliers(found.solution), 0.0)
            # The trust region's sides have multipliers too, but those belong to no gap.
            is_reached = point.gaps + point.gap_jacobian.dot(d) <= 0
            w = np.maximum(-point.gap_jacobian.dot(sides * forces), 0.0) * is_reached
        size = max_norm(d * point.form.euclidean) if self.box else None
        step = Step(model, d, y - iterate.y, w - iterate.w, radius_used=size, shift=found.shift)
        step.follows_curvature = not point.infeasibility and step.slope >= 0 and step.curvature < 0
        return step
