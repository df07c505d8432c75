"""The search for the smallest change of a config that solves a problem."""

import contextlib
import io
import itertools
import os
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ruamel.yaml import YAML

from nlpkit.config import Config, ConfigWarning, config_warnings, load_solver, presets
from nlpkit.config.comparing import differences
from nlpkit.config.writing import to_plain
from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.core.strategy import Strategy
from nlpkit.diagnosis.budget import Budget
from nlpkit.diagnosis.findings import Finding, counted
from nlpkit.errors import ConfigError, InputError, MissingExtraError
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver
from nlpkit.study.parcel import pack
from nlpkit.study.task import GRACE
from nlpkit.study.worker import Worker, WorkerLost, set_deadline
from nlpkit.termination import Termination

# A limit that ended the solve is tried at this multiple.
_MORE = 10
# In the first round, each change gets this share of the budget, or as long as the failed solve took. Those
# that run out of time get `_MORE` times as long in the next.
_FIRST_SHARE = 0.01


class _Change(NamedTuple):
    """One key of a config with its new value, and the solver that results."""

    key: str
    value: Any
    solver: Solver


def remedy(
    problem: Problem, solver: Solver, failed: Result, budget: Budget, given: tuple[Config, Mapping[str, Any]]
) -> Finding:
    """Try changes until one ends as `optimal` or the time is up. `given` are the config and its overrides."""
    changes = _changes(solver, failed)
    waiting, tried, by_preset = changes, 0, None
    seconds = min(max(_FIRST_SHARE * budget.seconds, failed.seconds), budget.seconds / _MORE)
    with _runner(problem, budget) as run:
        while waiting and budget.left:
            slow = []
            for change in waiting:
                if not budget.left or (by_preset and change.key == "extends"):
                    continue
                result, tried = run(change.solver, min(seconds, budget.left)), tried + (waiting is changes)
                if result is not None and result.success:
                    if change.key != "extends":
                        return _success(change, result, *given)
                    by_preset = _success(change, result, *given)  # A smaller change may still do.
                elif result is not None and result.status is Status.TIME_LIMIT:
                    slow.append(change)
            waiting, seconds = slow if seconds < budget.seconds else [], _MORE * seconds
    if by_preset:
        return by_preset
    return Finding(
        kind="unsolved",
        is_fault=False,
        message=f"No single change of the config solved it. {tried} of {len(changes)} were tried, within "
        f"{counted(round(budget.seconds), 'second')}.",
        advice="Give a better start, several starts, or more time.",
    )


def _success(change: _Change, result: Result, config: Config, overrides: Mapping[str, Any]) -> Finding:
    is_named = config is None or isinstance(config, str | os.PathLike)
    settings = {key: to_plain(value, key) for key, value in overrides.items()}
    if change.key == "extends":
        kept = differences(_built(change.value), change.solver)
        settings = {"extends": change.value} | {one.key: one.second for one in kept}
    else:
        named = {"extends": os.fspath(config) if isinstance(config, str | os.PathLike) else "default"}
        # Settings within a slot may not fit its new strategy.
        others = {key: value for key, value in settings.items() if not key.startswith(f"{change.key}.")}
        settings = (named if is_named else {}) | others | {change.key: change.value}
    YAML().dump(settings, text := io.StringIO())
    return Finding(
        kind="config",
        is_fault=False,
        message=f"A change of {'the preset' if change.key == 'extends' else change.key} solves it, in "
        f"{counted(result.nit, 'iteration')} and with an objective of {result.fun:.9g}.",
        advice="Save this as a YAML file, and pass that as the config."
        if "extends" in settings
        else "Make this change in your config.",
        yaml=text.getvalue(),
    )


def _changes(solver: Solver, failed: Result) -> list[_Change]:
    """A higher limit if one was reached, each single swap that draws no warning, and each preset."""
    found, known = [], set(config_warnings(solver))
    for key, value in (*_limits(solver, failed), *_swaps(solver)):
        with contextlib.suppress(ConfigError, MissingExtraError):
            if set(config_warnings(solver, {key: value})) <= known:
                found.append(_Change(key, value, _built(solver, {key: value})))
    for name in presets():
        with contextlib.suppress(ConfigError, MissingExtraError):
            # The user's tolerance stays, so that no preset succeeds by asking for less.
            limits = {
                f"termination.{key}": getattr(solver.termination, key) for key in options_of(Termination)
            }
            other = _built(name, limits)
            if other != solver and all(other != change.solver for change in found):
                found.append(_Change("extends", name, other))
    return sorted(found, key=_turn)


def _turn(change: _Change) -> int:
    """The time may run out, so the likeliest cures come first, and the slots deep within others last."""
    if change.key == "extends":
        return 1 if change.value == "default" else 3
    return 0 if change.key.startswith("termination.") else 2 if change.key.count(".") <= 1 else 4


def _built(config: Config, overrides: Mapping[str, Any] | None = None) -> Solver:
    with warnings.catch_warnings(action="ignore", category=ConfigWarning):
        return load_solver(config, overrides)


def _limits(solver: Solver, failed: Result) -> Iterator[tuple[str, Any]]:
    test = solver.termination
    if failed.status is Status.ITERATION_LIMIT and failed.nit >= test.max_iterations:
        yield (
            "termination.max_iterations",
            max(_MORE * test.max_iterations, Solver().termination.max_iterations),
        )
    elif failed.status is Status.ITERATION_LIMIT and test.max_evaluations is not None:
        yield "termination.max_evaluations", None
    elif failed.status is Status.TIME_LIMIT and test.time_limit is not None:
        yield "termination.time_limit", None


def _swaps(solver: Solver) -> Iterator[tuple[str, str | None]]:
    """Each other registered strategy in each slot. The slots take turns, the outer ones first."""
    level: list[tuple[str, Strategy]] = [("", solver)]
    while level:
        slots = [
            (prefix + name, spec, getattr(holder, name))
            for prefix, holder in level
            for name, spec in options_of(type(holder)).items()
            if spec.is_slot and not issubclass(spec.base, Termination)
        ]
        others = [
            [(key, name) for name, cls in registry.strategies(spec.base).items() if cls is not type(part)]
            + [(key, None)] * (spec.is_optional and part is not None)
            for key, spec, part in slots
        ]
        yield from filter(None, itertools.chain(*itertools.zip_longest(*others)))
        level = [(f"{key}.", part) for key, _, part in slots if part is not None]


@contextlib.contextmanager
def _runner(problem: Problem, budget: Budget) -> Iterator[Callable[[Solver, float], Result | None]]:
    """Solves in a study's worker, where a hang or a crash does no harm, or else in this process."""

    def here(solver: Solver, seconds: float) -> Result | None:
        try:
            return Budget(seconds).solve(problem, solver)
        except Exception:  # The model or a strategy cannot take this change.
            return None

    def there(solver: Solver, seconds: float) -> Result | None:
        try:
            # A worker that was lost starts again without the problem.
            if worker.call(_has_problem, None, 0.0) or worker.call(_has_problem, parcel, budget.left):
                return worker.call(_solve, pack("the solver", solver)[1], seconds)
        except WorkerLost:
            return None
        except InputError:
            pass
        return here(solver, seconds)

    try:
        parcel = pack("the problem", problem)[1]
    except (InputError, MissingExtraError):
        parcel = b""
    with contextlib.closing(Worker()) as worker:
        yield there if parcel else here


_workers_problem: Problem | None = None


def _has_problem(parcel: bytes | None, seconds: float) -> bool:
    global _workers_problem
    if parcel is not None:
        set_deadline(seconds + GRACE)
        with contextlib.suppress(Exception):
            _workers_problem = pickle.loads(parcel)
    return _workers_problem is not None


def _solve(parcel: bytes, seconds: float) -> Result | None:
    assert _workers_problem is not None
    set_deadline(2 * seconds + GRACE)
    try:
        result = Budget(seconds).solve(_workers_problem, pickle.loads(parcel))
    except Exception:
        return None
    result._learned.clear()
    return result
