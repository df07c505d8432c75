"""The record of a solve's progress, which the strategies report to and read from."""

from nlpkit.core.best import BestPoint
from nlpkit.core.step import Step
from nlpkit.verdict.referee import Referee


class Watch:
    """The record of a solve's progress, as `run.watch`. Strategies change it only through its methods."""

    def __init__(self, referee: Referee) -> None:
        #: The best point so far, which a solve returns if it fails.
        self.best = BestPoint(referee)
        #: How many iterations in a row have left the point where it was, to within rounding.
        self.idle_iterations = 0
        #: Whether the last step had to shift the Hessian, or no step has been computed yet.
        self.may_be_nonconvex = True
        self._first_cause: str | None = None

    def saw_step(self, step: Step) -> None:
        """Record the step that the search is about to follow."""
        self.may_be_nonconvex = step.shift > 0

    def saw_move(self, is_idle: bool) -> None:
        """Record whether an iteration has left the point where it was."""
        self.idle_iterations = self.idle_iterations + 1 if is_idle else 0

    def saw_stall(self, reason: str) -> None:
        """Record that a method has stalled. The count of idle iterations starts afresh."""
        self.idle_iterations = 0
        self._first_cause = self._first_cause or reason

    def saw_recovery(self) -> None:
        """Record that the last stall has been overcome."""
        self._first_cause = None

    def story_of(self, reason: str) -> str:
        """The reason for a stall, after the first cause if a recovery from that has failed too."""
        first = self._first_cause
        return reason if first in (None, reason) else f"{first}, and the recovery failed: {reason}"
