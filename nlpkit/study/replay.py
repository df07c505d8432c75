"""One run of a study made again, in this process and with every iterate kept."""

import contextlib
import itertools
import math
import os
import shlex
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from nlpkit.core.result import Progress, Result
from nlpkit.display.plotting import plot_histories
from nlpkit.errors import InputError
from nlpkit.linalg.vectors import Vector, largest
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver
from nlpkit.study.attempt import Answer
from nlpkit.study.credit import UNKNOWN
from nlpkit.study.judge import judge
from nlpkit.study.peers.base import Peer
from nlpkit.study.plan import Entry, Plan

#: Two iterates are apart if an entry differs by more than this fraction of the larger entry, or of 1.
#: Less than that is rounding, which any change in the order of a sum would cause.
APART = 1e-10

Callback = Callable[[Progress], object]


@attrs.frozen(kw_only=True, eq=False)
class Replay:
    """A run that was made again."""

    problem: str
    start: int
    solver: str
    #: The solver's own status, or `raised` if the solve raised an exception.
    status: str
    #: The solver's message, or the traceback of what was raised.
    message: str
    iterations: int
    objective: float
    #: Every iterate. A peer tells no multipliers of bounds, so there `z` is NaN.
    history: tuple[Progress, ...] = attrs.field(repr=False)
    #: The whole result of one of our solvers. It is None for a peer, and for a solve that raised.
    result: Result | None = attrs.field(repr=False)
    #: The row that the study stored for this run. It is empty if the study has not made the run yet.
    stored: Mapping[str, Any] = attrs.field(repr=False)

    @property
    def matches(self) -> bool:
        """Whether it ended as the stored run did: with the same status, iterations and objective."""
        if self.status == "raised" or self.status != self.stored.get("status"):
            return self.status == self.stored.get("status")
        objective = self.stored.get("objective")
        is_same = objective is None or not _are_apart(np.array([objective]), np.array([self.objective]))
        return is_same and self.iterations == self.stored.get("iterations")

    def parting(self, other: "Replay", tolerance: float = APART) -> int | None:
        """The first iteration at which two replays' `x` differ, or at which one of them has ended.

        Entries differ if they are further apart than `tolerance` times the larger of them and 1. None means
        that they have the same iterates to the end.
        """
        for ours, theirs in zip(self.history, other.history, strict=False):
            if _are_apart(ours.x, theirs.x, tolerance):
                return ours.nit
        shorter, longer = sorted((self.history, other.history), key=len)
        return longer[len(shorter)].nit if len(longer) > len(shorter) else None

    def plot(self, other: "Replay | None" = None, path: str | os.PathLike[str] | None = None) -> Any:
        """Plot the convergence as `plot_convergence` does, with another replay's and where the two part."""
        replays = [self] if other is None or other.solver == self.solver else [self, other]
        histories = {f"{one.solver} ({one.status})": one.history for one in replays}
        is_comparable = len(replays) == 2 and all(histories.values())
        return plot_histories(histories, path, self.parting(replays[1]) if is_comparable else None)


def _are_apart(x: Vector, other: Vector, tolerance: float = APART) -> bool:
    return bool((abs(x - other) > tolerance * np.maximum(1, np.maximum(abs(x), abs(other)))).any())


def run_again(problem: Problem, solver: Solver | Peer, callback: Callback | None, /, **labels: Any) -> Replay:
    """Solve, and pass each iterate to the callback. `labels` are the fields that say which run this is."""
    history: list[Progress] = []

    def keep(progress: Progress) -> None:
        history.append(progress)
        if callback is not None:
            callback(progress)

    result = None
    try:
        if isinstance(solver, Solver):
            result = solver.solve(problem, callback=keep, history=True)
            outcome = str(result.status), result.message, result.nit, result.fun
        else:
            answer = _run_peer(problem, solver, keep)
            outcome = answer.status, answer.message, answer.iterations, judge(problem, answer.x, answer.y)[1]
    except (Exception, SystemExit):  # The study stored this as a row, and the traceback leads to its cause.
        outcome = "raised", traceback.format_exc().rstrip(), max(len(history) - 1, 0), math.nan
    fields: dict[str, Any] = dict(zip(("status", "message", "iterations", "objective"), outcome, strict=True))
    return Replay(history=tuple(history), result=result, **labels | fields)


def _run_peer(problem: Problem, peer: Peer, callback: Callback) -> Answer:
    iterations = itertools.count()

    def observe(x: Vector, y: Vector | None) -> None:
        callback(_progress(problem, next(iterations), x, y if peer.reports_multipliers else None))

    if not peer.reports_start:
        observe(problem.x0.clip(problem.xl, problem.xu), None)
    return peer.prepare(problem, observe)(False)


def _progress(problem: Problem, iteration: int, x: Vector, y: Vector | None) -> Progress:
    """A peer's iterate, with the KKT error by which a study judges it."""
    objective = violation = error = math.nan
    known_y = np.full(problem.m, math.nan) if y is None else y
    with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
        objective, rows = problem.functions.evaluator().values(x)
        excess = (problem.cl - rows, rows - problem.cu, problem.xl - x, x - problem.xu)
        violation = largest(np.concatenate(excess).clip(min=0))
        error = judge(problem, x, known_y)[0] if np.isfinite(known_y).all() else math.nan
    return Progress(
        nit=iteration,
        nfev=0,
        x=x,
        fun=objective,
        y=known_y,
        z=np.full(problem.n, math.nan),
        violation=violation,
        kkt_error=error,
        notes={},
        phase=UNKNOWN,  # A peer does not tell when it is in a restoration of its own.
    )


def check_start(plan: Plan, start: int) -> None:
    """Raise unless the study has a start of this number."""
    if not isinstance(start, int | np.integer) or not 0 <= start <= plan.starts.count:
        starts = f"the starts 0 to {plan.starts.count}" if plan.starts.count else "only the start 0"
        raise InputError(f"the study has {starts}, and no start {start!r}")


def replay_command(folder: Path, plan: Plan, problem: str, start: int, entry: Entry) -> str:
    """The command that replays a run, with each name quoted for a shell."""
    names = [folder.as_posix(), problem, entry.name]
    options = ["--start", str(start)] if start else []
    if entry.has_own_code or plan.origins.get(problem) == "pickle":
        options.append("--allow-code")
    looks_like_option = any(name.startswith("-") for name in names)
    return shlex.join(
        ["nlpkit", "replay", *([*options, "--", *names] if looks_like_option else names + options)]
    )
