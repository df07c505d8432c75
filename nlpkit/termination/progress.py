"""Signs that a solve is getting nowhere, or running away. They only decide when to stop or to ask."""

import math

from nlpkit.core.assessment import Assessment
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.status import Finish, Stall, Status
from nlpkit.linalg.vectors import all_true, largest, max_norm
from nlpkit.verdict.referee import NEARLY_OPTIMAL

#: These signs are read once in so many iterations.
PERIOD = 8
# The point creeps if no variable moves by more than this share of its size, or of its distance from its
# origin, in one period. After `_MAX_IDLE_PERIODS` such periods in a row, the solve stalls.
_CREEP, _LEAST_MOVE, _MAX_IDLE_PERIODS = 1e-11, 1e-25, 3
# With differences, a period is idle too if it gains less than this share of what all the periods before did.
_NEGLIGIBLE_GAIN = 1e-5
# A fit has settled once a move changes its cost by less than this share (ftol in SciPy and MINPACK). Exact
# slopes can lead further.
_SETTLED, _SETTLED_IF_EXACT = 1e-8, 1e-12
# A ray is tried once a variable is this many sizes from its start, and again at each further factor of this.
_RUNNING, _FURTHER = 30.0, 3.0


class Progress:
    """Compares the iterates of one period with those of the last."""

    def __init__(self, run: Run, far: float) -> None:
        self._run, self._far = run, far
        self._last = self._first = self._ray_start = run.iterate.point
        self._creeping, self._flat, self._next_try = 0, 0, _RUNNING
        self._fit, self._is_settled = run.iterate.point.sample, False
        self._f = self._least_error = math.inf

    def check_movement(self, iterate: Iterate) -> None:
        """Stall if the point hardly moves, as under a wrong gradient or a huge quasi-Newton matrix."""
        point, last, self._last = iterate.point, self._last, iterate.point
        x, origin = point.sample.x, self._run.referee.sizes.origin
        creeps = point is not last and all_true(
            abs(x - last.sample.x) <= _CREEP * abs(x - origin) + _LEAST_MOVE
        )
        self._creeping = self._creeping + 1 if creeps else 0
        if self._creeping >= _MAX_IDLE_PERIODS:
            self._creeping = 0
            raise Stall("the steps are too small to change the point")

    def has_stopped_improving(self, iterate: Iterate) -> bool:
        """Whether a solve by differences, whose calls are dear, gains nothing from period to period."""
        run, f, before = self._run, iterate.point.sample.f, self._f
        if not run.evaluator.derivative_error or iterate.primal_error > NEARLY_OPTIMAL:
            self._flat = 0
            return False
        gains = abs(f - before) > _NEGLIGIBLE_GAIN * min(abs(run.referee.sizes.first.f - f), abs(f))
        error = max(iterate.largest_product, iterate.dual_error)
        self._flat = 0 if gains or error < self._least_error / 2 else self._flat + 1
        self._f, self._least_error = f, error if gains else min(error, self._least_error)
        return self._flat >= _MAX_IDLE_PERIODS

    def has_settled(self, iterate: Iterate) -> bool:
        """Whether the last move has hardly changed a fit's cost."""
        sample, last = iterate.point.sample, self._fit
        if sample.x is not last.x:
            share = _SETTLED if self._run.evaluator.derivative_error else _SETTLED_IF_EXACT
            self._fit, self._is_settled = sample, abs(sample.f - last.f) <= share * abs(sample.f)
        return self._is_settled

    def check_divergence(self, iterate: Iterate) -> None:
        """End as unbounded if the iterates show a ray, and stall if they have diverged without one."""
        run, point = self._run, iterate.point
        sizes, x = run.referee.sizes, point.sample.x
        if max_norm(point.u - self._first.u) < self._next_try and point.f > -self._far:
            return
        distance = largest(abs(x - sizes.centre) / (sizes.at_centre + _LEAST_MOVE))
        before, self._ray_start = self._ray_start, point
        self._next_try = _FURTHER * max(max_norm(point.u - self._first.u), self._next_try)
        if (distance > _RUNNING or point.f <= -self._far) and point.f < before.f:
            here = Assessment.of(iterate)
            if (far := run.referee.far_point(here, x - before.sample.x, self._far)) is not None:
                far._phase = point.sample._phase
                message = f"the objective falls without end along a feasible ray, to {far.f:.3g}"
                raise Finish(Status.UNBOUNDED, message, Assessment(run._stated, far, 0.0 * here.y))
        if distance > self._far:
            raise Stall("the iterates diverge")
