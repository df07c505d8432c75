"""One run: what a worker is sent, and the row that it sends back."""

import contextlib
import errno
import math
import pickle
import time
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from nlpkit.problems.problem import Problem
from nlpkit.study.attempt import Answer, Attempt, Method
from nlpkit.study.judge import FALSE_CLAIM, SOLVED, judge
from nlpkit.study.plan import Starts
from nlpkit.study.sources import Source
from nlpkit.study.store import COMPONENT, Row
from nlpkit.study.worker import Worker, WorkerLost, set_deadline

#: A solve has hung if it takes twice its time limit and this many seconds more.
GRACE = 5.0
#: The seconds that reading a problem, or building a peer's derivatives, may take.
SETUP_LIMIT = 600.0
# One timing of a solve this short is mostly noise, and to repeat it costs little.
_SHORT_SOLVE = 0.015
_REPEAT_SECONDS = 0.005
_MOST_REPEATS = 3
_LONGEST_MESSAGE = 500
_KEPT_PROBLEMS = 2

_problems: dict[str, Problem] = {}
_methods: dict[str, Method] = {}


@attrs.frozen
class PackedMethod:
    """A pickled `Method`, with its user's classes inside."""

    key: str
    content: bytes = attrs.field(repr=False)
    time_limit: float


@attrs.frozen
class Task:
    """All that one run needs."""

    key: str
    source: Source
    method: PackedMethod
    starts: Starts
    #: The problem's name in the study, which seeds its random starts.
    problem: str
    start: int


def perform(task: Task, worker: Worker) -> Row:
    """The task's row, whatever happens to the run. A full disk is not the run's fault, and raises."""
    try:
        try:
            outcome = worker.call(_run_guarded, task)
        except WorkerLost as lost:
            if not lost.from_outside:
                raise
            outcome = worker.call(_run_guarded, task)
    except WorkerLost as lost:
        return {"status": lost.status, "message": str(lost)}
    if isinstance(outcome, OSError):
        raise outcome
    return outcome


def _run_guarded(task: Task) -> Row | OSError:
    try:
        return _run(task)
    except BaseException as error:  # A user's function may even call sys.exit.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return OSError(error.errno, error.strerror, error.filename)
        return {"status": "raised", "message": f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]}


def _run(task: Task) -> Row:
    patience = 2 * task.method.time_limit + GRACE
    set_deadline(max(SETUP_LIMIT, patience))
    is_new_problem, is_new_method = task.source.key not in _problems, task.method.key not in _methods
    if is_new_problem:
        if len(_problems) >= _KEPT_PROBLEMS:
            del _problems[next(iter(_problems))]
        _problems[task.source.key] = task.source.load()
    if is_new_method:
        _methods[task.method.key] = pickle.loads(task.method.content)
    problem = _problems[task.source.key]
    if task.start:
        problem = problem.with_start(task.starts.point(problem, task.problem, task.start))
    attempt = _methods[task.method.key].prepare(problem)
    if is_new_problem:
        _warm_up(problem, patience)

    answer, seconds = _clocked(attempt, patience, timings=True)
    row = _judged(problem, answer)
    timings = answer.timings
    if row["solved"]:
        if is_new_method and seconds < 1:  # A first solve also pays for imports.
            again, seconds = _clocked(attempt, patience, timings=True)
            timings = again.timings
        if seconds < _SHORT_SOLVE:
            seconds = _best_time(lambda: _clocked(attempt, patience, timings=False)[1])
    return row | {"seconds": seconds} | {COMPONENT + name: float(part) for name, part in timings.items()}


def _warm_up(problem: Problem, patience: float) -> None:
    """Let the functions compile now, rather than on the clock of whichever solver comes first."""
    evaluator, x = problem.functions.evaluator(), problem.x0.clip(problem.xl, problem.xu)
    set_deadline(patience)
    with contextlib.suppress(Exception):  # If it matters, the solve meets it again.
        evaluator.values(x)
        evaluator.derivatives(x)
        if problem.functions.has_hessian:
            evaluator.hessian(x, 1.0, np.zeros(problem.m))


def _clocked(attempt: Attempt, patience: float, timings: bool) -> tuple[Answer, float]:
    set_deadline(patience)
    start = time.perf_counter()
    answer = attempt(timings)
    return answer, time.perf_counter() - start


def _best_time(solve: Callable[[], float]) -> float:
    times = [solve()]
    while len(times) < _MOST_REPEATS and sum(times) < _REPEAT_SECONDS:
        times.append(solve())
    return min(times)


def _judged(problem: Problem, answer: Answer) -> dict[str, Any]:
    error, objective = judge(problem, answer.x, answer.y)
    return {
        "solved": bool(error <= SOLVED),
        "status": answer.status,
        "claimed": bool(answer.claimed),
        "false_claim": bool(answer.claimed and error > FALSE_CLAIM),
        # Strict JSON has no word for infinity or NaN.
        "kkt_error": float(error) if math.isfinite(error) else None,
        "objective": float(objective) if math.isfinite(objective) else None,
        "iterations": int(answer.iterations),
        "evaluations": int(answer.evaluations),
        "n": problem.n,
        "m": problem.m,
        "maximize": bool(problem.maximize),
        "message": answer.message[:_LONGEST_MESSAGE],
    }
