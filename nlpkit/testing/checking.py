"""`check_strategy`: solves small problems with a strategy under its contract, and reports faults."""

import itertools
import os
import pickle
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from nlpkit.config import Config, ConfigWarning, from_yaml, load_solver, to_yaml
from nlpkit.core import Status, Step, StepSource, Strategy, Trial, registry
from nlpkit.core.record import MAIN
from nlpkit.core.result import Progress
from nlpkit.errors import ConfigError, ProblemError
from nlpkit.globalization import Globalization, Search
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver
from nlpkit.support.names import brief
from nlpkit.testing.contract import Breach, ContractError, require
from nlpkit.testing.hosts import find_host, is_reserve
from nlpkit.testing.problems import easy_problems, stalling_problems
from nlpkit.testing.watching import CONTRACTS, watched

_LIBRARIES = (str(Path(__file__).parents[1]) + os.sep, sysconfig.get_path("purelib"), "<")
_COMPARED_ITERATES = 12
# The solver takes these errors for stalls, whose reasons begin with the name if a user's code raised them.
_ARITHMETIC = ("ZeroDivisionError", "OverflowError")
# A recovery does its work with strategies of its own in these slots.
_REPLACED = ("barrier", "step", "globalization", "multipliers")
# A large penalty magnifies rounding, so the last digit can decide whether a solve just meets its tolerance.
_ROUNDING_ALLOWANCE = 10


def check_strategy(
    strategy: Strategy,
    config: Config = None,
    *,
    problems: Iterable[Problem] | None = None,
    must_solve: bool = True,
    max_iterations: int = 1000,
) -> None:
    """Raise `ContractError`, which lists the faults, unless a strategy and its parts keep their contracts.

    Args:
        strategy: The strategy to check. It may fill any slot, a nested one too.
        config: The solver to put it in. By default, the preset whose strategy is closest to its class.
        problems: The problems to solve. By default, a few small ones with every kind of constraint.
        must_solve: Count it as a fault if a problem does not end as `optimal`, or as `acceptable` within ten
            times the tolerance. A solve that a recovery's own strategies finish in its place is a fault in
            any case. Either gives only a `ConfigWarning` if the `config` is to blame: the strategy's built-in
            class fails there too, and the strategy succeeds in its own preset.
        max_iterations: The limit on the iterations for each problem.
    """
    if not isinstance(strategy, Strategy):
        raise ConfigError(f"expected a strategy object, such as Newton(), not {brief(strategy)}")
    chosen = easy_problems() if problems is None else list(problems)
    if not chosen or not all(isinstance(problem, Problem) for problem in chosen):
        raise ProblemError(f"problems must be one Problem or more, not {brief(chosen)}")
    name, host, key = find_host(strategy, config)
    called: set[str] = set()
    under_watch = load_solver(host, {key: watched(strategy, called, key)})
    report = _Report()

    def solve(problem: Problem) -> None:
        try:
            _solve(under_watch, problem, max_iterations, must_solve, key)
        except _Unsolved as failure:
            if config is None or not _is_the_pairing(strategy, host, key, problem, max_iterations):
                raise
            label = registry.label_of(type(strategy))
            text = (
                f"{label} works badly as the {key} of {name}, as its built-in class does: on {problem.name}, "
            )
            warnings.warn(f"{text}{failure}", ConfigWarning, stacklevel=4)

    for problem in chosen:
        report.attempt(problem.name, solve, problem)
    if key in ("recovery", "termination") or is_reserve(key):
        stuck = load_solver(under_watch, {"globalization.search": _GivingUp()})
        report.attempt(chosen[0].name, _solve, stuck, chosen[0], max_iterations, False)
        report.attempt(chosen[0].name, _solve, under_watch, chosen[0], 1, False)
        for problem in stalling_problems():
            report.attempt(problem.name, _solve, under_watch, problem, min(max_iterations, 100), False)
    if not report.faults:
        solver = load_solver(host, {key: strategy})
        if getattr(strategy, "slot", "") in CONTRACTS:
            report.attempt("", require, key in called, "this solver never calls it: pass another config")
        report.attempt("", _require_repeatable, solver, chosen, max_iterations)
        report.attempt("", _require_storable, solver)
    report.conclude(f"{registry.label_of(type(strategy))} breaks its contract, as the {key} of {name}")


class _Unsolved(Breach):
    """The strategy has kept its contract, but has not solved a problem."""


class _GivingUp(Search):
    """Makes every iteration stall, whatever the problem."""

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        self.give_up("the search was made to fail")


class _Report:
    def __init__(self) -> None:
        #: The problems on which each fault shows.
        self.faults: dict[str, list[str]] = {}
        self._cause: Exception | None = None

    def attempt(self, problem: str, check: Callable[..., None], *arguments: object) -> None:
        try:
            check(*arguments)
        except Breach as breach:
            self.faults.setdefault(str(breach), []).append(problem)
        except Exception as error:
            self.faults.setdefault(_describe(error), []).append(problem)
            self._cause = self._cause or error

    def conclude(self, title: str) -> None:
        faults = tuple(
            f"{fault} (on {', '.join(dict.fromkeys(names))})" if any(names) else fault
            for fault, names in self.faults.items()
        )
        if faults:
            raise ContractError("\n- ".join((f"{title}:", *faults)), faults) from self._cause


def _describe(error: Exception) -> str:
    """An exception, at the last line of the user's own code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, NotImplementedError):
        return f"the method {frames[-1].name} is not implemented"
    frame = next((f for f in reversed(frames) if not f.filename.startswith(_LIBRARIES)), frames[-1])
    return (
        f"{type(error).__name__} in {frame.name} ({Path(frame.filename).name}, line {frame.lineno}): {error}"
    )


def _solve(solver: Solver, problem: Problem, max_iterations: int, must_solve: bool, key: str = "") -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{_ARITHMETIC[0]}|{_ARITHMETIC[1]}", RuntimeWarning)
        result = solver.solve(problem, max_iterations=max_iterations)
    if result.status is Status.STOPPED and "interrupted" in result.message:
        raise KeyboardInterrupt
    for stall in result.stalls:
        require(not stall.reason.startswith(_ARITHMETIC), stall.reason)
    is_near = result.kkt_error <= _ROUNDING_ALLOWANCE * solver.termination.tolerance
    is_solved = result.success or (result.status is Status.ACCEPTABLE and is_near)
    if is_solved and result.finished_by != MAIN and key.split(".")[0] in _REPLACED:
        cause = f", after the stall: {result.stalls[0].reason}" if result.stalls else ""
        raise _Unsolved(f"the {result.finished_by} had to finish the solve in its place{cause}")
    if must_solve and not is_solved:
        raise _Unsolved(f"the solve ended as {result.status}: {result.message}")


def _is_the_pairing(
    strategy: Strategy, host: Solver, key: str, problem: Problem, max_iterations: int
) -> bool:
    """Whether a failure lies with the strategy's partners, as two controls show.

    Its built-in class must fail among the same partners, and the strategy must succeed in its own preset.
    """

    def solves(solver: Solver, key: str, part: Strategy) -> bool:
        try:
            _solve(load_solver(solver, {key: part}), problem, max_iterations, True, key)
        except (Breach, ConfigError):
            return False
        return True

    built_in = (cls for cls in type(strategy).__mro__ if registry.is_builtin(cls) and registry.name_of(cls))
    if (control := next(built_in, None)) is None or solves(host, key, control()):
        return False
    return solves(*find_host(strategy, None)[1:], strategy)


def _require_repeatable(solver: Solver, problems: list[Problem], max_iterations: int) -> None:
    """Interleaved solves, as in threads, must have the same iterates as each solve has alone."""

    def iterates(problem: Problem) -> Iterator[Progress]:
        return solver.steps(problem, max_iterations=min(max_iterations, _COMPARED_ITERATES))

    alone = [[progress.x.tobytes() for progress in iterates(problem)] for problem in problems]
    in_turns = zip(*itertools.zip_longest(*map(iterates, problems * 2)), strict=True)
    require(
        [path for path in alone * 2 if path]
        == [path for column in in_turns if (path := [p.x.tobytes() for p in column if p is not None])],
        "the iterates differ from one solve to the next: make all state, random generators too, "
        "in start, and keep none in the class or in an option",
    )


def _require_storable(solver: Solver) -> None:
    classes = [type(strategy) for strategy in solver.walk()]
    # Pickle refuses every class that is defined inside a function, whatever the class does.
    if not any("<locals>" in cls.__qualname__ for cls in classes):
        try:
            pickle.loads(pickle.dumps(solver))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise Breach(f"it cannot be pickled: {error}") from None
    if all(registry.name_of(cls) for cls in classes[1:]):
        try:
            is_equal = from_yaml(to_yaml(solver)) == solver
        except ConfigError as error:
            raise Breach(f"it has a name, but cannot be written as YAML and read back: {error}") from None
        require(is_equal, "it changes when it is written as YAML and read back")
