"""The figures of docs/papers/arcbip.md: `python benchmarks/figures.py arcbip`."""

from collections.abc import Mapping
from unittest import mock

import numpy as np
from papers.measure import (
    Counts,
    count,
    count_all,
    described,
    iterations_of,
    load,
    published,
    ratio,
    solver,
)
from tables import figure, heading, listed, paragraph, row

import nlpkit
from nlpkit.steps import solvers

ITERATIONS = 1000
#: The values from which the paper chose `a`, problem by problem.
CHOICES_OF_A = (*range(1, 10), *range(10, 101, 10))
CHANGES = [
    ("`arcbip`", ""),
    ("Sigma by interpolation", "globalization.search.interpolate: true"),
    ("(16) as printed", "step.normal.weighted: false"),
    ("(50) and (51) as printed", "multipliers.at_old_point: true"),
    ("No scaling, as printed", "scaling: none"),
    ("First multipliers of 1", "initialization.central_mu: null"),
    ("The secular equation alone", "step.normal.solver.max_order: 0, step.tangential.solver.max_order: 0"),
    ("Primal-dual curvature", "barrier.primal_curvature: false"),
    ("That, and interpolation", "barrier.primal_curvature: false, globalization.search.interpolate: true"),
]


def as_inequalities(problem: nlpkit.Problem) -> nlpkit.Problem:
    """The problem in the paper's form `g(x) <= 0`, where a bound is a row, and an equality is two."""
    evaluator = problem.functions.evaluator()
    lower, upper = np.r_[problem.cl, problem.xl], np.r_[problem.cu, problem.xu]
    identity = np.eye(len(lower))
    sides = np.vstack((identity[np.isfinite(upper)], -identity[np.isfinite(lower)]))
    return nlpkit.Problem(
        lambda x: evaluator.values(x)[0],
        problem.x0,
        gradient=lambda x: evaluator.derivatives(x)[0],
        constraints=lambda x: sides @ np.r_[evaluator.values(x)[1], x],
        jacobian=lambda x: sides @ np.vstack((evaluator.derivatives(x)[1].to_dense(), np.eye(problem.n))),
        hessian=lambda x, weight, y: evaluator.hessian(x, weight, (y @ sides)[: problem.m]).to_dense(),
        cu=np.r_[upper[np.isfinite(upper)], -lower[np.isfinite(lower)]],
    )


def solved_in(table: Mapping[str, int | None]) -> dict[str, int]:
    """The published iterations of the problems that the paper solves."""
    return {name: cost for name, cost in table.items() if cost is not None}


def table_2(table: Mapping[str, int | None]) -> None:
    """Print the comparison on problems with and without equalities, posed in our way and in the paper's."""
    method, theirs = solver("arcbip"), solved_in(table)
    ours = iterations_of(count_all(table, method, ITERATIONS))
    posed = iterations_of({name: count(as_inequalities(load(name)), method, ITERATIONS) for name in table})
    equalities = [name for name in table if (load(name).cl == load(name).cu).any()]
    groups = {"With equalities": equalities, "Without": table.keys() - equalities, "All": table}
    figure("arcbip-table-2")
    heading(
        "Problems", "Number", "The paper solves", "We solve", "Ratio", "As inequalities, we solve", "Ratio"
    )
    for label, names in groups.items():
        cells = []
        for costs in (ours, posed):
            some = {name: costs[name] for name in names if name in costs}
            cells += [len(some), ratio(some, theirs)]
        row(label, len(names), len(theirs.keys() & names), *cells)
    paragraph(
        f"Left as they are, these are not solved: {listed(name for name in table if name not in ours)}."
    )


def table_3(table: Mapping[str, int | None]) -> None:
    """Print the preset and each change to it beside the published iterations."""

    def report(label: str, counts: Counts) -> None:
        solved = [one for one in counts.values() if one.solved]
        rejected = f"{sum(one.rejected for one in solved)} of {sum(one.iterations for one in solved)}"
        row(label, len(solved), ratio(iterations_of(counts), solved_in(table)), rejected)

    figure("arcbip-table-3")
    heading("Method", f"Solved of {len(table)}", "Ratio", "Rejected steps")
    for label, change in CHANGES:
        report(described(label, change), count_all(table, solver("arcbip", change), ITERATIONS))
    best = count_all(table, solver("arcbip"), ITERATIONS)
    for a in CHOICES_OF_A:
        method = solver("arcbip", f"barrier.tolerance_factor: {a}")
        for name, old in best.items():
            if (new := count(load(name), method, old.iterations)).solved and new.iterations < old.iterations:
                best[name] = new
    report("The best `a` for each problem", best)


def fallbacks(table: Mapping[str, int | None]) -> None:
    """Print how often the eigenvalue method leaves a subproblem to the secular equation."""
    with (
        mock.patch.object(solvers, "solve_secular", wraps=solvers.solve_secular) as secular,
        mock.patch.object(
            solvers.Eigenvalue, "solve", autospec=True, side_effect=solvers.Eigenvalue.solve
        ) as every,
    ):
        count_all(table, solver("arcbip"), ITERATIONS)
    some, total = secular.call_count, every.call_count
    paragraph(f"The secular equation solves {some:,} of the preset's {total:,} subproblems.")


if __name__ == "__main__":
    second, third = published("arcbip")
    table_2(second)
    table_3(third)
    fallbacks(third)
