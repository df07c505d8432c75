"""What a failed solve adds to its message: facts that cost nothing to know, and where to learn more."""

from nlpkit.core.status import Status
from nlpkit.linalg.vectors import count_true
from nlpkit.problems.problem import Problem

_NO_FAILURES = (Status.OPTIMAL, Status.ACCEPTABLE, Status.STOPPED)


def with_hints(message: str, status: Status, problem: Problem) -> str:
    """The message, with the hints if the solve has failed."""
    if status in _NO_FAILURES:
        return message
    equalities, variables = count_true(problem.cl == problem.cu), count_true(problem.xl < problem.xu)
    if equalities > variables:
        message += f"; there are more equalities ({equalities}) than free variables ({variables})"
    return f"{message}; nlpkit diagnose looks for the cause"
