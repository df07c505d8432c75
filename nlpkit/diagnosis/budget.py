"""Solves that share a limit on their time."""

import time
from typing import Any

from nlpkit.api import solve
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver


class Budget:
    """Some seconds, counted from now."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._started = seconds, time.perf_counter()

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return max(self.seconds - (time.perf_counter() - self._started), 0.0)

    def solve(self, problem: Problem, solver: Solver | None, share: float = 1.0, **options: Any) -> Result:
        """A solve within a share of what is left. Ctrl-C ends the whole diagnosis."""
        own = None if solver is None else solver.termination.time_limit
        limit = share * self.left if own is None else min(own, share * self.left)
        result = solve(problem, solver, time_limit=limit if limit < float("inf") else None, **options)
        if result.status is Status.STOPPED and "interrupted" in result.message:
            raise KeyboardInterrupt
        return result
