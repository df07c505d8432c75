"""Handing a problem that one method cannot solve to another."""

import math

import numpy as np

from nlpkit.barrier import Barrier, Monotone
from nlpkit.core.assessment import Assessment
from nlpkit.core.method import Method
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run, Start
from nlpkit.core.status import Finish, Stall, Status
from nlpkit.core.strategy import option
from nlpkit.globalization import ExactPenalty, Globalization, TrustRegion
from nlpkit.linalg.vectors import all_true, any_true
from nlpkit.multipliers import Multipliers, StepMultipliers
from nlpkit.recovery.base import NoRecovery, Recovery
from nlpkit.recovery.restoration import Restoration
from nlpkit.steps import Composite, StepStrategy

# An objective is worse than another if it is so by this share of its size, which is well above the tolerance.
_WORSE = 1e-6
# The second try from a feasible start begins with this barrier parameter, in the scaled problem, which is
# too small to lift the iterates out of the start's valley.
_CAUTIOUS_MU = 1e-6
# A scaled violation of at most this, the default for `acceptable`, shows that the problem is feasible.
_FEASIBLE = 1e-6
# A start meets a row if it misses it by less than this share of the row's terms.
_MET = 1e-10
# A second method that goes on from a stall starts with each product `gap * w` at `_FIRST_PRODUCT`, a little
# below the usual first `mu`. A gap below `_LEAST_GAP` counts as that wide, so that no multiplier is huge.
_FIRST_PRODUCT, _LEAST_GAP = 1e-2, 1e-4


class Handover(Recovery, name="handover"):
    """Gives the problem to a second method, once the first has stalled and its recovery has failed.

    Methods fail on different problems, so two in a row solve more than either. Nest handovers for more.
    """

    first: Recovery = option(
        Restoration(), "The recovery that deals with stalls. The handover comes when it fails."
    )
    gentle: Recovery = option(
        NoRecovery(), "A recovery that is offered each stall even before `first`, until the handover."
    )
    barrier: Barrier = option(Monotone(), "The barrier rule after the handover.")
    step: StepStrategy = option(Composite(), "The step after the handover.")
    globalization: Globalization = option(
        ExactPenalty(search=TrustRegion()), "The acceptance rule and its search after the handover."
    )
    multipliers: Multipliers = option(StepMultipliers(), "The multiplier rule after the handover.")
    from_start: bool = option(
        True, "The second method begins at the starting point, and not where the first one stalled."
    )
    keep_feasible: bool = option(
        False,
        "Where the first method stalled at a feasible point, the second begins there, whatever `from_start` "
        "says.",
    )
    good_enough: float = option(
        1e-6, "There is no handover once some point has had a KKT error of at most this.", ge=0
    )
    patience: int | None = option(
        None, "If set, the handover also comes once the first method has taken this many iterations.", ge=1
    )
    max_iterations: int = option(
        500,
        "If the first method ended at a local minimum of the constraint violation, the second gets this "
        "many iterations to find a feasible point.",
        ge=1,
    )
    retry_if_worse: bool = option(
        False,
        "If the start was feasible and the solve ends at a worse objective, the other strategies try again "
        "from that start for up to `max_iterations`, and the better solution is returned.",
    )

    _reserves = ("barrier", "step", "globalization", "multipliers")
    # How the first try ended, and the iteration at which the second must end. These outlast a fresh start.
    _first_end: Finish | None = None
    _retry_deadline = math.inf

    def start(self, run: Run) -> None:
        self._start, self._since = run.iterate, run.iteration
        #: Where the first method ended, once the second has taken over.
        self._left: Iterate | None = None
        self._deadline, self._is_due = math.inf, False

    def observe(self, iterate: Iterate) -> None:
        iteration = self.run.iteration
        if iteration >= self._retry_deadline:
            raise Finish(Status.STALLED, "the second try from the start is too slow")
        if iterate.primal_error <= _FEASIBLE:
            self._deadline = math.inf  # The problem is feasible after all.
        is_slow = self._left is None and self.patience and iteration >= self._since + self.patience
        if is_slow or iteration >= self._deadline:
            self._is_due = True
            raise Stall("the method is too slow")
        self.first.observe(iterate)
        self.gentle.observe(self.run.iterate)

    def begin(self, iterate: Iterate) -> bool:
        run, was_due, self._is_due = self.run, self._is_due, False
        if not was_due and (self.gentle.begin(iterate) or self.first.begin(iterate)):
            return True
        if self._left is not None:
            # End at the first method's point, if that is locally infeasible or less violated.
            if self._rank(self._left) < self._rank(run.iterate):
                run.iterate = self._left
            return False
        best = run.watch.best.assessment(Assessment.of(run.iterate))
        if run.referee.kkt_error(best, self.good_enough) <= self.good_enough:
            return False
        if run.referee.is_feasible(best) and run.referee.evidence(best).is_undecided:
            return False  # No other method can see more than the slopes show.
        self._left = iterate = run.iterate
        if run._is_stationary(iterate.point):
            self._deadline = run.iteration + self.max_iterations
        keeps_point = not self.from_start or (self.keep_feasible and iterate.primal_error <= _FEASIBLE)
        self._take_over(self._resumed(iterate) if keeps_point else self._start)
        return True

    def review(self, finish: Finish) -> None:
        if self._first_end is not None:
            raise self._better(self._first_end, finish) from None
        if not (self.retry_if_worse and self._is_worse_than_start(finish)):
            self.first.review(finish)
            return
        run, problem = self.run, self.run.problem
        run.explain("this end is worse than the feasible start, so the second method tries from there")
        mu = _CAUTIOUS_MU / run.iterate.point.form.scales.objective
        try:
            # As a warm start, the point is hardly pushed off its bounds.
            run.restart(Start(run.referee.sizes.start, np.zeros(problem.m), np.zeros(problem.n), mu))
        except Finish:
            raise finish from None
        self._first_end, self._retry_deadline = finish, run.iteration + self.max_iterations
        self._left = run.iterate
        self._take_over(run.iterate, warm=True)

    def _is_worse_than_start(self, finish: Finish) -> bool:
        if finish.at is None or finish.status is Status.UNBOUNDED:
            return False
        run, sizes = self.run, self.run.referee.sizes
        if any_true(sizes.start != sizes.centre):
            return False
        start = sizes.first if all_true(sizes.first.x == sizes.start) else run.sample(sizes.start)
        if not (finish.status is Status.INFEASIBLE or self._is_lower(start.f, finish.at.sample.f)):
            return False
        terms = abs(finish.at.defined.jacobian).dot(abs(start.x))
        return all_true(start.misses(run._stated) <= _MET * terms)

    def _better(self, first: Finish, second: Finish) -> Finish:
        if first.status is Status.INFEASIBLE:
            return second
        if first.at is None or second.at is None or second.status is Status.INFEASIBLE:
            return first
        is_as_sure = second.status in (Status.OPTIMAL, Status.UNBOUNDED) or first.status is not Status.OPTIMAL
        is_lower = self._is_lower(second.at.sample.f, first.at.sample.f)
        return second if is_as_sure and is_lower and second.at.primal_error <= self.good_enough else first

    def _is_lower(self, f: float, other: float) -> bool:
        """Whether `f` is clearly the better value of the user's objective."""
        form = self.run.iterate.point.form
        gain = f - other if form.problem.maximize else other - f
        return gain > _WORSE * max(abs(f), abs(other), 1 / form.scales.objective)

    def _take_over(self, iterate: Iterate, warm: bool = False) -> None:
        run = self.run
        parts = (self.barrier, self.step, self.globalization, self.multipliers, run.method.hessian)
        run.switch(Method(*parts), iterate, warm=warm, phase="handover")
        self.first.abandon()
        self.gentle.abandon()
        run.note("phase", "handover")

    def abandon(self) -> None:
        self._since, self._deadline = self.run.iteration, math.inf
        self.first.abandon()
        self.gentle.abandon()

    def _resumed(self, iterate: Iterate) -> Iterate:
        """The point with its objective, which restoration leaves out, and with plain multipliers."""
        form = self._start.point.form
        point = form.strictly_inside(form.point(iterate.point.u, iterate.point.sample))
        return Iterate(point, 0.0 * point.h, _FIRST_PRODUCT / point.gaps.clip(_LEAST_GAP, None))

    def _rank(self, iterate: Iterate) -> tuple[bool, float]:
        """Order failures: a stationary point of the violation comes first, and then the smaller violation."""
        return not self.run._is_stationary(iterate.point), iterate.point.infeasibility
