"""Levenberg and Marquardt's step, with bounds and constraints."""

import math
from collections.abc import Callable, Iterator, Set

import attrs
import numpy as np

from nlpkit.core.fits import gradient_at
from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.step import Limits, Step, Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.qp import Face, QuadraticProgram
from nlpkit.linalg.vectors import EMPTY, EPSILON, Vector, dot, max_norm, norm, smallest, where
from nlpkit.steps.sqp import SQP

# The search for the damping ends after this many factorizations, or once its bracket is this narrow.
_MAX_TRIES, _NARROW = 30, 1.1
# Until a damping proves too large, the next is this many times the last.
_GROWTH = 10.0
# A damping this many times the model's own curvature leaves only the move that the constraints demand.
_OVERWHELMING = 1e6
# That move may take this share of the step's length (Byrd and Omojokun).
_NORMAL_SHARE = 0.8
# A damping of this share of the curvature stops any move along a direction that is flat but for rounding.
_STEADYING = 1e-12
# A shorter column counts as zero, since its square would soon underflow.
_SHORTEST = 1e-50
# The steadier step is preferred if it loses less than this share of the model's gain.
_NEGLIGIBLE_LOSS = 1e-6


class LevenbergMarquardt(SQP, name="levenberg_marquardt"):
    """Solves the quadratic program of `sqp` with a damping `lambda * I` added to its Hessian, which makes
    the step as long as the radius (Moré, "The Levenberg-Marquardt Algorithm: Implementation and Theory").

    The damping is found on the bounds that are expected to be active. In a fit, a second-order correction
    also makes up for the curvature of the residuals, as geodesic acceleration does (Transtrum and Sethna).
    """

    length_tolerance: float = option(
        0.1,
        "The damping is accurate enough if the step's length is within this fraction of the radius (sigma "
        "in Moré).",
        gt=0,
        lt=1,
    )

    first_approach: float = option(
        0.9,
        "A step goes at most this fraction of the way to a bound, unless the last step was stopped by the "
        "same one. A variable that lands on a bound too early, such as an amplitude at 0, can hide others.",
        gt=0,
        le=1,
    )

    def start(self, run: Run) -> None:
        super().start(run)
        #: The bounds that stopped the step to this point, as in `QPSolution.sides`.
        self._stopped: Vector | float = 0.0

    def provides(self) -> frozenset[str]:
        return frozenset()

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused_options(provided)
        yield "box", "this step's trust region is a ball"

    def compute(self, model: Model, limits: Limits) -> Step:
        if (last := self.convexification._offered) is not None and last.model.point.u is not model.point.u:
            self._stopped = last.model.cache[SQP][1].solution.sides
        step = super().compute(model, limits)
        length = norm(step.du * model.point.form.euclidean)
        # Constraints, or a bound that is released, can make the step longer. The search then scales it.
        step.radius_used = length if length <= (1 + 2 * self.length_tolerance) * limits.radius else None
        return step

    def correct(self, trial: Trial) -> Step:
        model, point = trial.model, trial.model.point
        (program, last), move = model.cache[SQP], trial.point.u - point.u
        gradient, squares = gradient_at(trial), model.hessian.squares
        if gradient is not None and squares is not None:
            program = attrs.evolve(program, gradient=gradient - squares.transposed_dot(squares.dot(move)))
        right_side = point.jacobian.dot(move) - trial.point.h
        program = attrs.evolve(program, right_side=right_side, delta=last.program.delta)
        found = self._solve(model, program, last.solution.sides)
        return Step(model, math.nan * point.u) if found is None else self._step(model, found)

    def _program(self, model: Model, radius: float) -> QuadraticProgram:
        program, point, w = super()._program(model, math.inf), model.point, model.iterate.w
        weights, hessian = point.form.euclidean, program.hessian
        if not point.infeasibility > self.run.tolerance:  # Otherwise the constraints may need all the room.
            share = where(weights > 0, self.first_approach, 1.0)
            lower = program.lower * where(self._stopped * weights < 0, 1.0, share)
            upper = program.upper * where(self._stopped * weights > 0, 1.0, share)
            program = attrs.evolve(program, lower=lower, upper=upper)
        sides = -np.sign(point.gap_jacobian.transposed_dot(w * (w > point.gaps)))

        def face(damping: float) -> Face:
            damped = program.with_proximal_term(damping * weights)
            return Face(damped, sides, model.systems.newton, model.iterate.y)

        steepest = max_norm(hessian.squares.values) if hessian.squares else 0.0
        size = max(steepest * steepest, max_norm(hessian.values), EPSILON * max_norm(point.gradient) / radius)
        if point.infeasibility or sides.any():
            demanded = face(_OVERWHELMING * max(size, max_norm(point.gradient) / radius, 1.0)).minimizer.d
            radius = max(radius, norm(weights * demanded) / _NORMAL_SHARE)
        # The least damping is lost in the rounding of even the shortest column.
        columns = hessian.squares.column_norms() if hessian.squares else EMPTY
        least = EPSILON**2 * min(smallest(columns[columns > _SHORTEST] ** 2), size or 1.0)
        chosen = self._fitted(face, weights, radius, least, size or 1.0)
        if max_norm(chosen.program.diagonal) < _STEADYING * size:
            steady, gain = face(_STEADYING * size), program.value(chosen.minimizer.d)
            if steady.is_convex and program.value(steady.minimizer.d) - gain <= _NEGLIGIBLE_LOSS * abs(gain):
                chosen = steady
        self.run.note("damping", max_norm(chosen.program.diagonal))
        return chosen.program

    def _fitted(
        self, face: Callable[[float], Face], weights: Vector, radius: float, least: float, size: float
    ) -> Face:
        """The face whose step fits the radius, by Newton's method on `1 / ||d||` (Hebden)."""
        damping = least
        low, high, fitting = 0.0, math.inf, None
        for _ in range(_MAX_TRIES):
            tried, proposal = face(damping), math.nan
            length = norm(d := weights * tried.minimizer.d) if tried.is_convex else math.inf
            if tried.is_convex and length < math.inf:
                if abs(length - radius) <= self.length_tolerance * radius or (
                    damping == least and length < radius
                ):
                    return tried
                if (rate := dot(d, tried.response(d))) > 0:
                    proposal = damping + (length / radius - 1) * length * length / rate
            if length < radius:
                high, fitting = damping, tried
            else:
                low = damping
            if high < _NARROW * low:
                break
            safe = max(_GROWTH * low, (low * size) ** 0.5) if high == math.inf else (low * high) ** 0.5
            damping = proposal if low < proposal < high else safe
        return fitting or tried
