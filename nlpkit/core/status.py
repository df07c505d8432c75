"""How a solve ends."""

from enum import StrEnum

from nlpkit.core.assessment import Assessment


class Status(StrEnum):
    """The outcome of a solve. Only `OPTIMAL` is a success."""

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    EVALUATION_ERROR = "evaluation_error"
    STOPPED = "stopped"


class Stall(Exception):
    """Raised by a strategy that cannot make progress. The recovery strategy decides what follows."""


class Finish(Exception):
    """Raised by a strategy that ends the solve, at the point that it names or else at the best so far.

    The solver checks the point itself, and reports `OPTIMAL` only if the KKT conditions hold.
    """

    def __init__(self, status: Status, message: str, at: Assessment | None = None) -> None:
        super().__init__(message)
        #: The status that is claimed, and the point.
        self.status, self.at = status, at

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.status, str(self), self.at)
