"""Handing a problem that one method cannot solve to another."""

import math

from nlpkit.barrier import Barrier, Monotone
from nlpkit.core.assessment import Assessment
from nlpkit.core.infeasibility import is_locally_infeasible
from nlpkit.core.point import Iterate
from nlpkit.core.run import Method, Run
from nlpkit.core.status import Stall
from nlpkit.core.strategy import option
from nlpkit.globalization import ExactPenalty, Globalization, TrustRegion
from nlpkit.multipliers import Multipliers, StepMultipliers
from nlpkit.recovery.base import Recovery
from nlpkit.recovery.restoration import Restoration
from nlpkit.steps import Composite, StepStrategy


class Handover(Recovery, name="handover"):
    """When another recovery has failed too, goes on with other strategies. Methods fail on different
    problems, so two in a row solve more than either. Nest handovers for more than two.
    """

    first: Recovery = option(Restoration(), "The recovery to try first, before and after the handover.")
    barrier: Barrier = option(Monotone(), "The barrier rule that takes over.")
    step: StepStrategy = option(Composite(), "The step that takes over.")
    globalization: Globalization = option(ExactPenalty(search=TrustRegion()), "The new globalization.")
    multipliers: Multipliers = option(StepMultipliers(), "The multiplier rule that takes over.")
    from_start: bool = option(True, "Begin again at the starting point, and not where the stall was.")
    good_enough: float = option(1e-6, "A stall after a KKT error this small is left as it is.", ge=0)
    patience: int | None = option(None, "Hand over too after so many iterations of one method.", ge=1)
    max_iterations: int = option(500, "After a locally infeasible end, try for so many iterations.", ge=1)

    _reserves = ("barrier", "step", "globalization", "multipliers")

    def start(self, run: Run) -> None:
        self._start, self._since = run.iterate, run.iteration
        #: Where the first method ended, once the second has taken over.
        self._left: Iterate | None = None
        self._deadline, self._is_due = math.inf, False

    def observe(self, iterate: Iterate) -> None:
        iteration = self.run.iteration
        if iterate.primal_error <= 1e-6:
            self._deadline = math.inf  # The problem is feasible after all.
        is_slow = self._left is None and self.patience and iteration >= self._since + self.patience
        if is_slow or iteration >= self._deadline:
            self._is_due = True
            raise Stall("the method is too slow")
        self.first.observe(iterate)

    def begin(self, iterate: Iterate) -> bool:
        run, was_due, self._is_due = self.run, self._is_due, False
        if not was_due and self.first.begin(iterate):
            return True
        if self._left is not None:
            # The first method's end says more than a failure of the second that proves nothing.
            if _rank(self._left) < _rank(run.iterate):
                run.iterate = self._left
            return False
        if run.best.assessment(Assessment.of(run.iterate)).kkt_error <= self.good_enough:
            return False
        self._left = iterate = run.iterate
        if is_locally_infeasible(iterate.point):
            self._deadline = run.iteration + self.max_iterations
        run.iterate = self._start if self.from_start else self._resumed(iterate)
        run.warm_mu = None  # A warm start that has failed says nothing about the barrier parameter.
        parts = (self.barrier, self.step, self.globalization, self.multipliers, run.method.hessian)
        run.method = Method(*parts).working_copy()
        run.enlist(*run.method)
        run.idle_iterations = 0
        self.first.abandon()
        run.note("phase", "handover")
        return True

    def abandon(self) -> None:
        self._since, self._deadline = self.run.iteration, math.inf
        self.first.abandon()

    def _resumed(self, iterate: Iterate) -> Iterate:
        """The point with its objective, which restoration leaves out, and with plain multipliers."""
        form = self._start.point.form
        point = form.strictly_inside(form.point(iterate.point.u, iterate.point.sample))
        return Iterate(point, 0.0 * point.h, 1e-2 / point.gaps.clip(1e-4, None))


def _rank(iterate: Iterate) -> tuple[bool, float]:
    return not is_locally_infeasible(iterate.point), iterate.point.infeasibility
