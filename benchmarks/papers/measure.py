"""What the scripts for the papers' pages share: counted solves, and ratios of their costs."""

import functools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from problem_sets import sampled
from ruamel.yaml import YAML
from tables import paragraph, row

import nlpkit
from nlpkit.study import load_study
from nlpkit.study.judge import SOLVED, judge

load = functools.cache(nlpkit.cutest)
#: The local rate is looked for among this many last iterates.
LOOKED_AT = 30


class Count(NamedTuple):
    """The costs of one solve. `iterations` includes the `rejected` steps."""

    solved: bool
    iterations: int
    rejected: int
    evaluations: int


Counts = dict[str, Count]


def solver(preset: str, change: str = "") -> nlpkit.Solver:
    """A preset with some dotted keys changed, as in `barrier.damping: 0, scaling: none`."""
    return nlpkit.load_solver(preset, YAML(typ="safe").load("{" + change + "}"))


def count(
    problem: nlpkit.Problem,
    method: nlpkit.Solver,
    iterations: int,
    seconds: float = 5.0,
    enough: float = 0.0,
    watch: Callable[[nlpkit.Progress], None] | None = None,
) -> Count:
    """Solve within so many iterations and CPU seconds, and judge the answer as a study does.

    The solve also ends, and counts as solved, at the first iterate whose KKT error is within `enough`.
    """
    solve, rejected, end = method.steps(problem, max_iterations=iterations), 0, time.process_time() + seconds
    for progress in solve:
        rejected += progress.notes.get("ratio") == "rejected"
        if watch:
            watch(progress)
        if enough and progress.kkt_error <= enough:
            return Count(True, progress.nit, rejected, progress.nfev)
        if time.process_time() > end:
            break
    result = solve.stop()
    return Count(judge(problem, result.x, result.y)[0] <= SOLVED, result.nit, rejected, result.nfev)


def count_all(names: Iterable[str], method: nlpkit.Solver, iterations: int, **limits: Any) -> Counts:
    """The same for each of some CUTEst problems."""
    return {name: count(load(name), method, iterations, **limits) for name in names}


def iterations_of(counts: Counts) -> dict[str, int]:
    """The iterations of each solved problem."""
    return {name: one.iterations for name, one in counts.items() if one.solved}


def log_ratios(ours: Mapping[str, int], theirs: Mapping[str, int]) -> np.ndarray:
    """The logarithm of the ratio of costs, each plus 1, on each problem that both have solved."""
    return np.log([(cost + 1) / (theirs[name] + 1) for name, cost in ours.items() if name in theirs])


def ratio(ours: Mapping[str, int], theirs: Mapping[str, int]) -> str:
    """The geometric mean of those ratios."""
    return f"{np.exp(log_ratios(ours, theirs).mean()):.2f}"


def hock_schittkowski() -> list[str]:
    """The 104 problems of the study `presets`."""
    return sampled(load_study("presets").plan.problems)


def published(preset: str) -> list[Mapping[str, int | None]]:
    """The iterations in each table of a preset's paper, from the study `papers`. None is a failure."""
    tables = (table for table in load_study("papers").plan.published if table.solver == preset)
    return [dict(sampled(table.iterations.items())) for table in tables]


def described(label: str, change: str) -> str:
    """A row's label, with the settings that it stands for."""
    return f"{label}: `{change}`" if change else label


def ablation(preset: str, changes: Sequence[tuple[str, str]], iterations: int) -> None:
    """Print what each change does to a preset on the Hock-Schittkowski problems."""
    names = hock_schittkowski()
    base = iterations_of(count_all(names, solver(preset), iterations))
    row(f"`{preset}`", len(base), "")
    for label, change in changes:
        changed = iterations_of(count_all(names, solver(preset, change), iterations))
        row(described(label, change), len(changed), ratio(changed, base))


def last_steps(preset: str, iterations: int) -> None:
    """Print on how many solved Hock-Schittkowski problems the end of the solve is faster than linear."""
    solved, tenfold, quickening = 0, 0, 0
    for name in hock_schittkowski():
        seen: list[nlpkit.Progress] = []
        if count(load(name), solver(preset), iterations, watch=seen.append).solved:
            errors = [judge(load(name), one.x, one.y)[0] for one in seen[-LOOKED_AT:]]
            end = next((k for k, error in enumerate(errors) if error <= SOLVED), len(errors) - 1)
            if end >= 2:
                before, middle, after = errors[end - 2 : end + 1]
                solved += 1
                tenfold += middle <= before / 10 and after <= middle / 10
                quickening += after * before < middle**2
    paragraph(
        f"On {solved} solved Hock-Schittkowski problems, two or more steps lead to a KKT error below 1e-6. "
        f"The last two of them each cut the error at least tenfold on {tenfold}, and the second cuts it by "
        f"more than the first on {quickening}."
    )
