"""The test of Huang's claim in docs/papers/pdb.md: `python benchmarks/figures.py pdb-claim`.

It takes the problems and methods of the study `pdb`. Unlike the study, it stops at the thesis's tolerance,
and tells accepted steps from rejected ones.
"""

import functools
from collections.abc import Callable

import numpy as np
from papers.measure import Count, Counts, count, load, log_ratios
from problem_sets import sampled
from tables import figure, heading, row

import nlpkit
from nlpkit.study import load_study
from nlpkit.study.statistics import bootstrap_mean

# The first two are from Table 6.1 of the thesis.
ITERATIONS, TOLERANCE, SECONDS = 500, 1e-4, 1.0


@functools.cache
def counted(name: str, method: nlpkit.Solver) -> Count:
    """One solve, made once although its problem may be in two classes."""
    return count(load(name), method, ITERATIONS, seconds=SECONDS, enough=TOLERANCE)


def interval(ours: Counts, theirs: Counts, cost: Callable[[Count], int]) -> str:
    """The geometric mean of the ratios of a cost, with its 95% interval."""
    costs = [{name: cost(one) for name, one in side.items() if one.solved} for side in (ours, theirs)]
    logs = log_ratios(*costs)
    mean = bootstrap_mean(logs[:, None], np.arange(len(logs))).exp()
    return f"{mean.value:.2f} ({mean.low:.2f} to {mean.high:.2f})"


if __name__ == "__main__":
    plan = load_study("pdb").plan
    methods = [nlpkit.load_solver(plan.entry(name).config) for name in ("pdb", "pdbtr", "pdbtr-backtracking")]
    figure("pdb-claim")
    heading("Class", "Problems", "Solved", "All steps", "Accepted steps", "Backtracking", "Evaluations")
    for title in plan.classes:
        names = sampled(plan.classes[title])
        runs = [{name: counted(name, method) for name in names} for method in methods]
        pdb, pdbtr, backtracking = runs
        row(
            title,
            len(names),
            ", ".join(str(sum(one.solved for one in counts.values())) for counts in runs),
            interval(pdbtr, pdb, lambda one: one.iterations),
            interval(pdbtr, pdb, lambda one: one.iterations - one.rejected),
            interval(backtracking, pdb, lambda one: one.iterations),
            interval(pdbtr, pdb, lambda one: one.evaluations),
        )
