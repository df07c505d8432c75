"""The contracts of steps, their parts and their subproblem solvers."""

from collections.abc import Iterator

import numpy as np

from nlpkit.core import Limits, Model, Run, Step, Trial
from nlpkit.linalg import (
    Ball,
    CubicTerm,
    KKTFactors,
    QPSolution,
    Quadratic,
    QuadraticProgram,
    Vector,
    cauchy_point,
)
from nlpkit.linalg.subproblems import restrained_value
from nlpkit.linalg.vectors import dot, max_norm, norm
from nlpkit.steps import (
    Convexification,
    CubicSolver,
    NewtonSolver,
    NormalStep,
    Part,
    QPSolver,
    StepStrategy,
    TangentialStep,
    TrustRegionSolver,
)
from nlpkit.testing.contract import (
    ROUNDING,
    leaving_alone,
    require,
    require_number,
    require_type,
    require_vector,
)

# An iterative solver may end a little outside its trust region: at up to this multiple of the radius.
_OVERSHOOT = 1.25
# Convergence needs only a fixed fraction of the Cauchy point's decrease, so this much is asked for.
_CAUCHY_SHARE = 0.5
# A step that claims to respect the radius is computed once more with this one, and must then shrink.
_TINY_RADIUS = 1e-12
# A QP solver need only find the active set, so its stationarity is checked to this loose tolerance.
_QP_ACCURACY = 1e-2


def _is_significant(model: Model, d: Vector) -> bool:
    """Whether a step is long enough for its signs to mean more than rounding."""
    return norm(d) > ROUNDING * (1 + norm(model.point.u))


def _require_radius_used(radius_used: float | None, limits: Limits) -> None:
    if radius_used is not None:
        require_number(radius_used, "radius_used")
        fits = 0 <= radius_used <= _OVERSHOOT * limits.radius
        require(fits, "radius_used must be between 0 and limits.radius, or None")


def _require_part(part: Part, model: Model, limits: Limits) -> None:
    require_type(part, Part, "compute")
    require_vector(part.d, len(model.point.u), "Part.d")
    if part.y is not None:
        require_vector(part.y, len(model.point.h), "Part.y")
    _require_radius_used(part.radius_used, limits)


def _require_shrinks(d: Vector, within_tiny_radius: Vector) -> None:
    require(
        norm(within_tiny_radius) <= 0.5 * norm(d),
        "compute gives a radius_used, but its step does not shrink with limits.radius: "
        "respect the radius, or leave radius_used as None so that the search scales the step",
    )


def _is_worth_probing(radius_used: float | None, limits: Limits, run: Run) -> bool:
    """Whether to try the tiny radius. That is done once in a solve, and never within such a try."""
    return radius_used is not None and run.iteration == 1 and limits.radius > _TINY_RADIUS


def _tiny(limits: Limits) -> Limits:
    return limits._replace(radius=_TINY_RADIUS)


class StepContract(StepStrategy):
    def compute(self, model: Model, limits: Limits) -> Step:
        with leaving_alone("compute", model=model):
            step = super().compute(model, limits)
        self._require_step(step, model, "compute")
        _require_radius_used(step.radius_used, limits)
        if not _is_significant(model, step.du):
            return step
        # Under a dual regularization, a step may trade both measures for better multipliers.
        if not model.perturbation.delta:
            allowance = ROUNDING * norm(model.gradient) * norm(step.du)
            lowers_objective = min(step.slope, step.slope + step.curvature / 2) <= allowance
            require(
                lowers_objective or dot(model.point.h, step.constraint_change) < 0,
                "compute gave a step that lowers neither the model's objective nor the linearized violation",
            )
        if _is_worth_probing(step.radius_used, limits, self.run):
            _require_shrinks(
                step.du, super(StepContract, self.working_copy()).compute(model, _tiny(limits)).du
            )
        return step

    def correct(self, trial: Trial) -> Step:
        with leaving_alone("correct", trial=trial):
            step = super().correct(trial)
        self._require_step(step, trial.model, "correct")
        return step

    def _require_step(self, step: Step, model: Model, method: str) -> None:
        require_type(step, Step, method)
        require(step.model is model, f"the Step from {method} must be built on the model that it was given")
        require_vector(step.du, len(model.point.u), f"du from {method}")
        require_vector(step.dy, len(model.point.h), f"dy from {method}")
        require_vector(step.dw, len(model.gaps), f"dw from {method}")


class ConvexificationContract(Convexification):
    def shifts(self) -> Iterator[float]:
        last = -1.0
        for shift in super().shifts():
            require_number(shift, "each shift")
            require(
                shift >= 0 and shift > last, f"shifts must rise from 0 or more, but {shift} follows {last}"
            )
            last = shift
            yield shift


class NewtonSolverContract(NewtonSolver):
    def factor(self, model: Model, shift: Vector | float, delta: float) -> KKTFactors:
        with leaving_alone("factor", model=model):
            factors = super().factor(model, shift, delta)
        require_type(factors, KKTFactors, "factor")
        require(factors.delta == delta, "the factors must have the delta that was asked for")
        return factors


class NormalContract(NormalStep):
    def compute(self, model: Model, limits: Limits) -> Part:
        with leaving_alone("compute", model=model):
            part = super().compute(model, limits)
        _require_part(part, model, limits)
        point = model.point
        if _is_significant(model, part.d):
            left = norm(point.h + point.jacobian.dot(part.d))
            require(
                left <= (1 + ROUNDING) * point.infeasibility, "compute gave a step that raises ||h + J v||"
            )
            if _is_worth_probing(part.radius_used, limits, self.run):
                again = super(NormalContract, self.working_copy()).compute(model, _tiny(limits))
                _require_shrinks(part.d, again.d)
        return part


class TangentialContract(TangentialStep):
    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        with leaving_alone("compute", model=model, gradient=gradient, normal=normal):
            part = super().compute(model, gradient, normal, limits)
        _require_part(part, model, limits)
        point, t = model.point, part.d
        if not _is_significant(model, t):
            return part
        left = point.h + point.jacobian.dot(normal)
        bearable = max(norm(left), limits.bearable_infeasibility(model, dot(model.gradient, normal + t)))
        require(
            norm(left + point.jacobian.dot(t)) <= bearable + ROUNDING * norm(point.jacobian.values) * norm(t),
            "compute gave a step that leaves the null space of J by more than the globalization can bear",
        )
        value = dot(gradient, t) + dot(t, model.product(t)) / 2
        require(value <= ROUNDING * norm(gradient) * norm(t), "compute gave a step that raises the model")
        if _is_worth_probing(part.radius_used, limits, self.run):
            compute = super(TangentialContract, self.working_copy()).compute
            _require_shrinks(t, compute(model, gradient, 0.0 * normal, _tiny(limits)).d)
        return part


def _require_solution(d: Vector, quadratic: Quadratic, restraint: Ball | CubicTerm) -> None:
    require_vector(d, len(quadratic.gradient), "the step from solve")
    if isinstance(restraint, Ball):
        require(
            quadratic.norm(d) <= _OVERSHOOT * restraint.radius,
            "solve gave a step outside the ball, whose norm is quadratic.norm",
        )
    if (normals := quadratic.normals()) is not None:
        require(
            norm(normals @ d) <= ROUNDING * np.linalg.norm(normals) * max(norm(d), ROUNDING),
            "solve gave a step outside the subspace: take directions from quadratic.precondition",
        )
    cauchy = restrained_value(quadratic, restraint, cauchy_point(quadratic, restraint))
    require(
        restrained_value(quadratic, restraint, d) <= _CAUCHY_SHARE * cauchy + ROUNDING**2,
        "solve gave a step with less than half the decrease of the Cauchy point",
    )


class TrustRegionSolverContract(TrustRegionSolver):
    def solve(self, quadratic: Quadratic, ball: Ball) -> Vector:
        with leaving_alone("solve", gradient=quadratic.gradient):
            d = super().solve(quadratic, ball)
        _require_solution(d, quadratic, ball)
        return d


class CubicSolverContract(CubicSolver):
    def solve(self, quadratic: Quadratic, cubic: CubicTerm) -> Vector:
        with leaving_alone("solve", gradient=quadratic.gradient):
            d = super().solve(quadratic, cubic)
        _require_solution(d, quadratic, cubic)
        return d


class QPSolverContract(QPSolver):
    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        guess = 0.0 * program.gradient if guess is None else guess
        with leaving_alone("solve", guess=guess, gradient=program.gradient, lower=program.lower):
            found = super().solve(program, guess)
        if found is None:
            return None
        require_type(found, QPSolution, "solve")
        require_vector(found.d, len(guess), "QPSolution.d")
        require_vector(found.y, len(program.right_side), "QPSolution.y")
        require_vector(found.sides, len(guess), "QPSolution.sides")
        require(np.isin(found.sides, (-1, 0, 1)).all(), "QPSolution.sides may hold only -1, 0 and 1")
        ends = np.where(found.sides < 0, program.lower, program.upper)[found.sides != 0]
        require(np.isfinite(ends).all(), "QPSolution.sides marks an infinite bound as active")
        forces = program.gradient, program.product(found.d), program.jacobian.transposed_dot(found.y)
        require(
            max_norm(sum(forces) * (found.sides == 0)) <= _QP_ACCURACY * (1 + max(map(max_norm, forces))),
            "gradient + H d + J'y must vanish in each variable that is not on a bound",
        )
        return found
