"""`solve`: a problem and a config in, a result out."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from nlpkit.config import Config, load_solver
from nlpkit.core.result import Progress, Result
from nlpkit.display.table import IterationTable, summary
from nlpkit.errors import ProblemError
from nlpkit.problems.problem import Problem
from nlpkit.support.names import brief


def solve(
    problem: Problem,
    config: Config = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    warm_start: Result | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    history: bool = False,
    timings: bool = False,
    verbose: bool = False,
    explain: bool = False,
) -> Result:
    """Solve a problem, and return a `Result`. Numerical trouble sets its `status`, and never raises.

    Args:
        problem: The problem to solve.
        config: A preset's name, a YAML file, a mapping or a `Solver`. None means the preset `default`.
        overrides: Changes to the config, such as `{"globalization.search": "trust_region"}`.
        tolerance: The relative KKT error that counts as optimal. None keeps the config's.
        max_iterations: The limit on the number of iterations. None keeps the config's.
        time_limit: The limit on the elapsed time, in seconds. None keeps the config's.
        max_evaluations: The limit on the calls of the objective. None keeps the config's.
        warm_start: An earlier result. The solve starts from its point, multipliers and quasi-Newton matrix.
        callback: Called with each iterate. It stops the solve by returning True or raising StopIteration.
        history: Keep every iterate in `result.history`.
        timings: Keep the seconds spent in each component in `result.timings`.
        verbose: Print a row for each iteration, and a summary.
        explain: Like `verbose`, with the story of each iteration: each trial point and the test that it
            failed, each change of a parameter and its trigger, and each stall.
    """
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"expected a Problem, not {brief(problem)}. "
            "Make one with Problem(objective, x0), or with load_problem from a name or a file."
        )
    callback = problem._watched(callback)
    table = IterationTable(sys.stdout, explain=explain) if verbose or explain else None
    result = load_solver(config, overrides).solve(
        problem,
        tolerance=tolerance,
        max_iterations=max_iterations,
        time_limit=time_limit,
        max_evaluations=max_evaluations,
        warm_start=warm_start,
        callback=callback if table is None else _printing(table, callback),
        history=history,
        timings=timings,
        explain=explain,
    )
    if table is not None:
        table.finish(result)
        print(f"\n{summary(result)}")
    return result


def _printing(
    table: IterationTable, callback: Callable[[Progress], bool | None] | None
) -> Callable[[Progress], bool | None]:
    def print_and_call(progress: Progress) -> bool | None:
        table(progress)
        return None if callback is None else callback(progress)

    return print_and_call
