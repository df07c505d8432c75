"""One run: what a worker is sent, and the row that it sends back."""

import contextlib
import errno
import math
import pickle
from typing import Any

import attrs
import numpy as np

from nlpkit.problems.problem import Problem
from nlpkit.study.attempt import Answer, Method, OwnMethod
from nlpkit.study.judge import SOLVED, examine, false_claim_above
from nlpkit.study.machine import kernels_in_use
from nlpkit.study.measures import COUNT
from nlpkit.study.parcel import digest
from nlpkit.study.plan import Starts
from nlpkit.study.sources import Source
from nlpkit.study.store import COMPONENT, Row
from nlpkit.study.timing import Timer
from nlpkit.study.worker import Worker, WorkerLost, set_deadline

#: A solve has hung if it takes twice its time limit plus this many seconds.
GRACE = 5.0
#: The seconds that reading a problem, or building a peer's derivatives, may take.
SETUP_LIMIT = 600.0
#: A row holds this many characters of a message, which is far more than any solver writes.
LONGEST_MESSAGE = 20_000
#: A worker keeps the problems that it has loaded, up to this many variables and constraints in all.
_KEPT_SIZE = 5_000
#: A file or pickle may hold much data for few variables, so this many of its bytes count as one variable.
_BYTES_PER_VARIABLE = 1_000
#: A small problem counts as this many variables, for the memory that any compiled functions take.
_LEAST_SIZE = 20

#: The loaded problems, oldest first, each with the size that it counts for.
_problems: dict[str, tuple[Problem, int]] = {}
_methods: dict[str, Method] = {}


@attrs.frozen
class PackedMethod:
    """A pickled `Method`, with the code of any of the user's classes inside."""

    key: str
    content: bytes = attrs.field(repr=False)
    time_limit: float
    #: How many times a solved run is repeated for its time. None repeats short solves only.
    repeats: int | None = None
    #: A run is solved if its KKT error is at most this.
    solved_at: float = SOLVED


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
    #: One of our solvers stops after this many iterations, if its own limit has not stopped it before.
    cap: int | None = None

    def capped(self, cap: int | None) -> "Task":
        """The same run with a cap on its iterations. Its row may differ, so it gets a key of its own."""
        return self if cap is None else attrs.evolve(self, key=digest(self.key, str(cap)), cap=cap)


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
        return {"status": "raised", "message": _within_limit(f"{type(error).__name__}: {error}")}


def _run(task: Task) -> Row:
    patience = 2 * task.method.time_limit + GRACE
    set_deadline(max(SETUP_LIMIT, patience))
    is_new_problem, is_new_method = task.source.key not in _problems, task.method.key not in _methods
    problem = task.starts.applied(_loaded(task.source), task.problem, task.start)
    if is_new_method:
        _methods[task.method.key] = pickle.loads(task.method.content)
    method = _methods[task.method.key]
    if task.cap is not None and isinstance(method, OwnMethod):
        method = attrs.evolve(method, max_iterations=min(task.cap, method.solver.termination.max_iterations))
    timer = Timer(method.prepare(problem), patience)
    if is_new_problem:
        _warm_up(problem, patience)

    first = timer.solve(details=True)
    row = _judged(problem, first.answer, task.method.solved_at) | _own_columns(first.answer)
    repeats = task.method.repeats if row["solved"] else 0
    if is_new_method and repeats != 0:
        first = timer.without_imports(first)
    components = {COMPONENT + name: float(part) for name, part in first.answer.timings.items()}
    # The runs from the problems' own starts are enough to measure the machine's noise.
    return row | timer.repeated(first, repeats, needs_spread=task.start == 0) | components


def _loaded(source: Source) -> Problem:
    if source.key not in _problems:
        while len(_problems) > 1 and sum(size for _, size in _problems.values()) > _KEPT_SIZE:
            del _problems[next(iter(_problems))]
        problem = source.load()
        size = problem.n + problem.m + len(source.content) // _BYTES_PER_VARIABLE
        _problems[source.key] = problem, max(size, _LEAST_SIZE)
    return _problems[source.key][0]


def _warm_up(problem: Problem, patience: float) -> None:
    """Let the functions compile now, rather than on the clock of whichever solver comes first."""
    evaluator, x = problem.functions.evaluator(), problem.x0.clip(problem.xl, problem.xu)
    set_deadline(patience)
    with contextlib.suppress(Exception):  # If it matters, the solve meets it again.
        evaluator.values(x)
        evaluator.derivatives(x)
        if problem.functions.has_hessian:
            evaluator.hessian(x, 1.0, np.zeros(problem.m))


def _judged(problem: Problem, answer: Answer, solved_at: float) -> dict[str, Any]:
    verdict = examine(problem, answer.x, answer.y, solved_at)
    return {
        "solved": bool(verdict.error <= solved_at),
        "status": answer.status,
        "claimed": bool(answer.claimed),
        "false_claim": bool(answer.claimed and verdict.error > false_claim_above(solved_at)),
        "kkt_error": _finite(verdict.error),
        "objective": _finite(verdict.objective),
        "violation": _finite(verdict.violation),
        "violation_gain": _finite(verdict.violation_gain),
        "iterations": int(answer.iterations),
        "evaluations": int(answer.evaluations),
        "n": problem.n,
        "m": problem.m,
        "maximize": bool(problem.maximize),
        "message": _within_limit(answer.message),
    }


def _own_columns(answer: Answer) -> dict[str, Any]:
    """What one of our solvers tells, and a peer does not."""
    if not answer.finished_by:
        return {}
    counts = {COUNT + name: _finite(amount) for name, amount in answer.counts.items()}
    about = {"iterates": answer.iterates, "finished_by": answer.finished_by, "kernels": kernels_in_use()}
    return about | counts


def _finite(value: float) -> float | None:
    """Strict JSON has no word for infinity or NaN."""
    return float(value) if math.isfinite(value) else None


def _within_limit(message: str) -> str:
    excess = len(message) - LONGEST_MESSAGE
    return message if excess <= 0 else f"{message[:LONGEST_MESSAGE]} [and {excess:,} more characters]"
