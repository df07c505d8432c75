"""What a study asks of a solver, ours or a peer: set up once, then solve as often as it is timed."""

from collections.abc import Callable, Mapping
from typing import Protocol

import attrs

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver


@attrs.frozen(eq=False)
class Answer:
    """A solver's point, with `y` signed so that `grad f + J'y + z = 0`, and its own word on it."""

    x: Vector
    y: Vector
    status: str
    claimed: bool
    iterations: int
    evaluations: int
    message: str = ""
    timings: Mapping[str, float] = attrs.field(factory=dict)


#: Solves from the problem's start. The argument asks for the time by component, where there is any.
Attempt = Callable[[bool], Answer]


class Method(Protocol):
    """Anything that a study can run."""

    def prepare(self, problem: Problem) -> Attempt:
        """Do the work that is not to be timed."""


@attrs.frozen
class OwnMethod:
    """One of our solvers."""

    solver: Solver

    def prepare(self, problem: Problem) -> Attempt:
        def attempt(timings: bool) -> Answer:
            result = self.solver.solve(problem, timings=timings)
            return Answer(
                result.x,
                result.y,
                str(result.status),
                result.success,
                result.nit,
                result.nfev,
                result.message,
                result.timings,
            )

        return attempt
