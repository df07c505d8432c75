"""`multistart`: the same solve from many starts, in this process or on the study's workers."""

import contextlib
import math
import numbers
import pickle
from collections.abc import Generator, Mapping
from typing import Any

import attrs
import numpy as np

from nlpkit.api import solve
from nlpkit.config import Config, load_solver
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.errors import InputError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.several_starts.points import region, spread_points, typical_sizes
from nlpkit.several_starts.solutions import LocalSolutions
from nlpkit.solver import Solver
from nlpkit.support.memory import require_memory
from nlpkit.support.names import brief

# Every start and every result is kept in memory.
_MOST_STARTS = 100_000
# A start, its result and their sorting hold this many numbers for each variable, and two for each row.
_NUMBERS_PER_VARIABLE = 6


def multistart(
    problem: Problem,
    config: Config = None,
    starts: int = 20,
    seed: int = 0,
    *,
    jobs: int = 1,
    spread: float = 3.0,
    overrides: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | None = None,
    history: bool = False,
) -> LocalSolutions:
    """Solve from the problem's start and from well-spread others. Return the distinct solutions, best first.

    Ctrl-C ends the search with what has been found. The arguments not listed here are those of `solve`:
    the limits hold for each solve, and `warm_start` replaces the problem's own start.

    Args:
        starts: How many solves to make, the one from the problem's start included.
        seed: Chooses the other starts. The same seed gives the same starts, whatever `jobs` is.
        jobs: How many solves at once, each in a process of its own. More than 1 needs the `study` extra.
        spread: Where a variable lacks a bound, its starts reach this many times its size from the first.
    """
    _check_whole("starts", starts, 1, _MOST_STARTS)
    _check_whole("seed", seed, 0)
    _check_whole("jobs", jobs, 1)
    if not (isinstance(spread, numbers.Real) and 0 < spread < math.inf):
        raise InputError(f"spread must be a positive number, not {brief(spread)}")
    per_start = _NUMBERS_PER_VARIABLE * problem.n + 2 * problem.m
    _check_room(starts, per_start)
    limits = {"tolerance": tolerance, "max_iterations": max_iterations, "time_limit": time_limit}
    job = _Job(problem, load_solver(config, overrides), limits | {"history": history})
    parcel = job.packed() if jobs > 1 else None

    first = solve(problem, job.solver, warm_start=warm_start, **job.options)
    others: dict[int, Result] = {}
    low = high = sizes = np.ones(problem.n)  # A single result is compared with nothing.
    if starts > 1 and first.status is not Status.STOPPED:
        with contextlib.suppress(KeyboardInterrupt):
            # A history or a quasi-Newton matrix can make a result far larger than its vectors.
            _check_room(starts, len(pickle.dumps(first)) / 8)
            sizes = typical_sizes(problem, first)
            low, high = region(problem, spread * sizes)
            points = spread_points(low, high, starts - 1, seed)
            runs = _here(job, points) if parcel is None else _on_workers(job, parcel, points, jobs)
            with contextlib.closing(runs):
                others.update(runs)
    return LocalSolutions(problem, [first, *(others[number] for number in sorted(others))], high - low, sizes)


def _check_whole(name: str, value: Any, least: int, most: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {brief(value)}")


def _check_room(starts: int, numbers: float) -> None:
    way_out = "ask for fewer, and call again with another seed for more"
    require_memory(starts * numbers, f"the results of {starts:,} starts", way_out)


@attrs.frozen
class _Job:
    """All that a solve needs besides its start."""

    problem: Problem
    solver: Solver
    options: Mapping[str, Any]

    def solve_from(self, x0: Vector) -> Result:
        try:
            return self.solver.solve(self.problem.with_start(x0), **self.options)
        except Exception as error:  # The model ran from its own start, so this start is to blame.
            return self.failure(x0, f"{type(error).__name__}: {error}")

    def failure(self, x0: Vector, message: str) -> Result:
        unknown = dict.fromkeys(("fun", "violation", "kkt_error", "barrier_parameter", "seconds"), math.nan)
        fields: dict[str, Any] = unknown | dict.fromkeys(("nit", "nfev", "njev", "nhev"), 0)
        m = self.problem.m
        fields |= {"x": x0, "constraints": np.full(m, np.nan), "y": np.zeros(m), "z": np.zeros_like(x0)}
        return Result(status=Status.EVALUATION_ERROR, message=message, **fields)

    def packed(self) -> bytes:
        from nlpkit.study.parcel import pack

        return pack("the problem or its solver", self)[1]


def _here(job: _Job, points: Vector) -> Generator[tuple[int, Result]]:
    for number, x0 in enumerate(points):
        result = job.solve_from(x0)
        yield number, result
        if result.status is Status.STOPPED:
            return


def _on_workers(job: _Job, parcel: bytes, points: Vector, jobs: int) -> Generator[tuple[int, Result]]:
    from nlpkit.study.pool import share_out
    from nlpkit.study.worker import Worker, WorkerLost

    def carry_out(number: int, worker: Worker) -> Result:
        try:
            # Only a new process asks for the job, so a large problem travels and compiles once in each.
            x0 = points[number]
            result = worker.call(_solve_in_worker, x0, None) or worker.call(_solve_in_worker, x0, parcel)
        except WorkerLost as lost:
            return job.failure(points[number], str(lost))
        assert result is not None
        return result

    return share_out(range(len(points)), jobs, carry_out, lambda number: None)


_workers_job: _Job | None = None


def _solve_in_worker(x0: Vector, parcel: bytes | None) -> Result | None:
    """The result from this start, or None if this process has not been sent its job yet."""
    global _workers_job
    if parcel is not None:
        _workers_job = pickle.loads(parcel)
    return None if _workers_job is None else _workers_job.solve_from(x0)
