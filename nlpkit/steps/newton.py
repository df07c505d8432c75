"""Newton's method on the perturbed optimality conditions."""

from collections.abc import Iterator

from nlpkit.core.model import Model
from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits, Step, Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import norm
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.curvature import is_nearly_stationary, with_negative_curvature


class Newton(StepStrategy, name="newton"):
    """Solves the primal-dual system, with the Hessian shifted until the model is convex.

        [ W + shift    J'   ] [du]     [ gradient + J'y           ]
        [ J          -delta ] [dy] = - [ h - delta * (y - y_estimate) ]

    The search for the shift is Algorithm IC of Wächter and Biegler.
    """

    first_shift: float = option(1e-4, "The first shift that is ever tried (delta_w^0).", gt=0)
    min_shift: float = option(1e-20, "The smallest positive shift.", gt=0)
    max_shift: float = option(1e40, "The largest shift.", gt=0)
    shift_decrease: float = option(1 / 3, "The next search starts at this share (kappa_w^-).", gt=0, le=1)
    shift_increase: float = option(8.0, "What too small a shift is multiplied by (kappa_w^+).", gt=1)
    first_increase: float = option(100.0, "The same, until a shift has worked (kappa_w^+ bar).", gt=1)
    dependent_rows: float = option(1e-8, "Dependent rows get this delta, times mu^(1/4) (delta_c).", gt=0)
    min_delta: float = option(1e-12, "A delta that keeps rounding from hiding dependent rows.", ge=0)
    skip_zero: bool = option(False, "After a shift had to be raised, do not try the next matrix without one.")
    shift_slacks: bool = option(True, "Shift the diagonal for slacks too.")
    negative_curvature: bool = option(False, "Near a saddle or a maximum, add a move that curves down.")
    damping_threshold: float = option(
        0.0,
        "If the search keeps less than this share of a step, the next is shifted to be shorter.",
        ge=0,
        lt=1,
    )

    def validate(self) -> None:
        self.require_order("min_shift", "first_shift", "max_shift")

    def provides(self) -> frozenset[str]:
        return frozenset(
            {"primal_dual_step", "negative_curvature"} if self.negative_curvature else {"primal_dual_step"}
        )

    def start(self, run: Run) -> None:
        self._last_shift = self._least_shift = 0.0
        self._needs_shift = False
        self._last: Step | None = None
        self._shifted_at: Point | None = None
        self._escaping: Iterate | None = None
        self._deficient_in_a_row = self._escapes = self._next_escape = 0

    def compute(self, model: Model, limits: Limits) -> Step:
        iterate = model.iterate
        if self.damping_threshold and self._last is not None and self._last.model.point is not model.point:
            self._damp(self._last, limits.accepted_share)
        top, bottom = model.push - iterate.lagrangian_gradient, -model.perturbation.residual(iterate)
        for factors, shift in self._attempts(model):
            du, dy = factors.solve(top, bottom)
            # A solve can reveal that the factors are worthless.
            if factors.is_convex:
                model.cache[Newton] = factors, shift
                step = self._last = Step(model, du, dy, shift=shift)
                return self._shifted(step, factors) if shift else step
        raise Stall("no shift makes the model convex")

    def correct(self, trial: Trial) -> Step:
        model, taken = trial.model, trial.taken
        factors, shift = model.cache[Newton]
        excess = trial.point.h - (model.point.h + trial.taken_length * taken.constraint_change)
        top, bottom = (
            model.push - model.iterate.lagrangian_gradient,
            model.perturbation.residual(model.iterate),
        )
        return Step(model, *factors.solve(top, -bottom - excess), shift=shift)

    def _shifted(self, step: Step, factors: KKTFactors) -> Step:
        run = self.run
        if step.shift > self._least_shift and step.model.point is not self._shifted_at:
            self._needs_shift = step.shift > 1.1 * self.shift_decrease * self._last_shift > 0
            self._shifted_at = step.model.point
            self._last_shift = step.shift
        run.note("shift", step.shift)
        is_repeat = step.model.iterate is self._escaping
        if not (self.negative_curvature and (is_repeat or self._is_time_to_look(step))):
            return step
        curved = with_negative_curvature(step, factors)
        if curved is None:
            return step
        self._escaping = step.model.iterate
        run.note("kind", "curved")
        return curved

    def _is_time_to_look(self, step: Step) -> bool:
        """Each look waits longer than the last, so that false alarms cannot hold up convergence."""
        if self.run.iteration < self._next_escape or not is_nearly_stationary(step):
            return False
        self._next_escape = self.run.iteration + 2 ** (self._escapes // 2)
        self._escapes += 1
        return True

    def _damp(self, last: Step, share: float) -> None:
        """As in Levenberg and Marquardt, a shift turns the step toward steepest descent as it shortens it."""
        if share >= 1:
            self._least_shift = self._least_shift / 10 if self._least_shift > self.min_shift else 0.0
        elif share < self.damping_threshold:
            delta, curvature = last.model.perturbation.delta, last.curvature
            if delta:
                curvature += norm(last.constraint_change) ** 2 / delta
            stiffness = max(curvature / norm(last.du) ** 2 + last.shift, 0.0)
            self._least_shift = min(last.shift + stiffness * min(0.5 / share, 1e3), self.max_shift / 1e10)

    def _attempts(self, model: Model) -> Iterator[tuple[KKTFactors, float]]:
        """Factors with the right inertia, in order of their shift."""
        if Newton in model.cache:
            yield model.cache[Newton]
        form = model.point.form
        delta = regular = model.perturbation.delta or self.min_delta
        fallback = max(delta, self.dependent_rows * max(model.perturbation.mu, 1e-12) ** 0.25)
        if form.m > form.n or self._deficient_in_a_row % 8 > 2:
            delta = fallback
        for shift in self._shifts():
            diagonal = shift if self.shift_slacks else shift * form.euclidean
            factors = model.factor(diagonal, delta)
            if factors.is_convex:
                self._count_deficient(delta > regular)
                yield factors, shift
            if factors.is_deficient and form.m and delta < fallback:
                delta = fallback
                if (factors := model.factor(diagonal, delta)).is_convex:
                    self._count_deficient(True)
                    yield factors, shift

    def _count_deficient(self, is_deficient: bool) -> None:
        self._deficient_in_a_row = self._deficient_in_a_row + 1 if is_deficient else 0

    def _shifts(self) -> Iterator[float]:
        if not (self.skip_zero and self._needs_shift):
            yield self._least_shift
        last = self._last_shift
        shift = max(self.min_shift, self.shift_decrease * last) if last else self.first_shift
        shift = max(shift, self.shift_increase * self._least_shift)
        while shift <= self.max_shift:
            yield shift
            shift *= self.shift_increase if last and shift < 1e5 * last else self.first_increase
