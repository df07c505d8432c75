"""Scaling a problem again, when the sizes and gradients at its start have misled."""

import numpy as np

from nlpkit.core.point import Iterate, Point
from nlpkit.core.record import MAIN
from nlpkit.core.run import Run, Start
from nlpkit.core.status import Finish
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import Vector, any_true, filled, joined, max_norm
from nlpkit.recovery.base import Recovery
from nlpkit.recovery.restoration import Restoration

# Below this error a point counts as feasible, and a warm start has done its work.
_NEARLY_SOLVED = 1e-6


class Rescaling(Recovery, name="rescaling"):
    """Scales the problem again and restarts from the current point, if the first scaling no longer fits.

    A start far out on an exponential gives a function a tiny factor, and near the solution that function then
    counts for nothing. A variable can also outgrow its size, if its start was small by accident.
    Multipliers can mislead too, if they have exploded or come from a warm start of a distant problem.
    """

    first: Recovery = option(
        Restoration(), "The recovery that deals with stalls, which rescaling itself leaves alone."
    )
    period: int = option(
        30, "Whether the problem needs rescaling is tested once in this many iterations.", ge=1
    )
    flat: float = option(
        1e-2,
        "The problem is rescaled if some function's factor and its scaled gradient are both below this. If "
        "the variables are scaled too, the test is that its scaled gradient is below the square of this.",
        gt=0,
        lt=1,
    )
    max_restarts: int = option(3, "The problem is rescaled at most this many times in one solve.", ge=0)
    growth: float | None = option(
        None,
        "If set, a problem with scaled variables is also rescaled once a variable has grown to this "
        "multiple of its size.",
        gt=1,
    )
    max_multiplier: float | None = option(
        None,
        "If set, the solve also begins afresh from a feasible point at which some multiplier is over "
        "this times max(1, the gradient's largest entry). Where the feasible set has no interior, the "
        "barrier drives them up on the way there, and they never come down.",
        gt=0,
    )
    warm_patience: int | None = option(
        None,
        "If set, a warm start is begun again from its point alone if it stalls, or if this many iterations "
        "with an exact Hessian do not halve its KKT error. Its multipliers then point at the wrong bounds.",
        ge=1,
    )

    # This is not set in `start`, which runs again at each fresh start.
    _restarts = 0

    def start(self, run: Run) -> None:
        self._first_point = run.iterate.point
        #: The error that a warm start has yet to halve, or None.
        self._warm_error: float | None = None
        if self.warm_patience and run.warm_mu is not None and not (run.iteration or run.is_determined):
            self._expect_progress(run.iterate)

    def _expect_progress(self, iterate: Iterate) -> None:
        self._warm_error = error if (error := iterate.error()) > _NEARLY_SOLVED else None

    def begin(self, iterate: Iterate) -> bool:
        return self._drop_warm_start() or self._drop_multipliers(iterate) or self.first.begin(iterate)

    def _drop_multipliers(self, iterate: Iterate) -> bool:
        point, limit = iterate.point, self.max_multiplier
        if limit is None or self._restarts >= self.max_restarts or self.run.phase != MAIN:
            return False
        if self.run.evaluator.derivative_error:  # With differences, a fresh start costs too many calls.
            return False
        is_huge = max(max_norm(iterate.w), max_norm(iterate.y)) > limit * max(max_norm(point.gradient), 1.0)
        if not is_huge or iterate.primal_error > _NEARLY_SOLVED:
            return False
        self._restarts += 1
        return self._restart(point, "the multipliers have exploded")

    def _drop_warm_start(self) -> bool:
        is_due, self._warm_error = self._warm_error is not None, None
        return is_due and self._restart(self._first_point, "the warm start has jammed")

    def _restart(self, point: Point, reason: str) -> bool:
        try:
            self.run.restart(Start(point.sample.x))
        except Finish:  # The new start is pushed inside the bounds, where a function may be undefined.
            return False
        self.run.explain("{}, so the solve begins afresh", reason)
        self.run.note("phase", "rescale")
        return True

    def review(self, finish: Finish) -> None:
        self.first.review(finish)

    def abandon(self) -> None:
        self.first.abandon()

    def observe(self, iterate: Iterate) -> None:
        run, point = self.run, iterate.point
        if self._warm_error is not None and run.iteration % (self.warm_patience or 1) == 0:
            if iterate.error() < self._warm_error / 2 or not run.problem.functions.has_hessian:
                self._expect_progress(iterate)
            elif self._drop_warm_start():
                return
        is_due = run.iteration % self.period == 0 and self._restarts < self.max_restarts
        if is_due and self._drop_multipliers(iterate):
            return
        if not (is_due and (self._is_too_flat(point) or self._has_outgrown(point))):
            self.first.observe(iterate)
            return
        self._restarts += 1
        self._restart(point, "the first scaling no longer fits")

    def _has_outgrown(self, point: Point) -> bool:
        if self.growth is None or (sizes := point.form.sizes) is None:
            return False
        first = np.maximum(abs(self._first_point.sample.x), sizes)
        return any_true(abs(point.sample.x) > self.growth * first)

    def _is_too_flat(self, point: Point) -> bool:
        scales, slopes = point.form.scales, _slopes(point)
        factors = joined((scales.rows, filled(1, scales.objective)))
        if point.form.sizes is None:
            is_flat = factors * np.maximum(slopes, 1.0) < self.flat
        else:
            is_flat = (factors * slopes < self.flat**2) & (slopes > 0) & (_slopes(self._first_point) > 0)
        # With no constraints the objective is weighed against nothing, so its factor does not matter.
        return any_true(is_flat if point.h.size or point.gaps.size else is_flat[:-1])


def _slopes(point: Point) -> Vector:
    """The largest slope of each of the user's rows, and then of the objective, in the scaled variables."""
    gradient, jacobian = point.sample.derivatives()
    if (sizes := point.form.sizes) is not None:
        gradient, jacobian = gradient * sizes, jacobian.scaled_columns(sizes)
    return joined((jacobian.row_norms(), filled(1, max_norm(gradient))))
