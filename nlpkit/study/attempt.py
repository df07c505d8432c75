"""What a study asks of a solver, ours or a peer: set up once, then solve as often as it is timed."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Protocol

import attrs

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver


@attrs.frozen(eq=False)
class Answer:
    """A solver's point, with `y` signed so that `grad f + J'y + z = 0`, and what the solver says of it."""

    x: Vector
    y: Vector
    status: str
    #: Whether the solver reported a success.
    claimed: bool
    iterations: int
    evaluations: int
    message: str = ""
    #: The seconds that each component took, if details were asked for.
    timings: Mapping[str, float] = attrs.field(factory=dict)
    #: A digest of the sequence of iterates, if details were asked for. Peers give none.
    iterates: str = ""
    #: The phase that made the point, and the solve's counts. Peers give neither.
    finished_by: str = ""
    counts: Mapping[str, float] = attrs.field(factory=dict)


#: Solves from the problem's start. The argument asks for the details of an `Answer`, which take extra time.
Attempt = Callable[[bool], Answer]


class Method(Protocol):
    """Anything that a study can run."""

    def prepare(self, problem: Problem) -> Attempt:
        """Do the work that is not to be timed."""


class IterateDigest:
    """A digest of a sequence of points. Two solves have the same one only if they agree to the last bit."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, x: Vector) -> None:
        """Append a point to the sequence."""
        self._hash.update(x.tobytes())

    def __str__(self) -> str:
        # The prefix keeps a spreadsheet from reading a digest such as 12e4 as a number.
        return "x" + self._hash.hexdigest()[:15]


@attrs.frozen
class OwnMethod:
    """One of our solvers."""

    solver: Solver
    #: A limit on the iterations that replaces the solver's own.
    max_iterations: int | None = None

    def prepare(self, problem: Problem) -> Attempt:
        def attempt(details: bool) -> Answer:
            iterates = IterateDigest()
            solve = self.solver.steps(problem, max_iterations=self.max_iterations, timings=details)
            result = solve._finish_tracing(iterates.add) if details else solve.finish()
            return Answer(
                result.x,
                result.y,
                str(result.status),
                result.success,
                result.nit,
                result.nfev,
                result.message,
                result.timings,
                str(iterates) if details else "",
                result.finished_by,
                result.counts,
            )

        return attempt
