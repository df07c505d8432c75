"""The figures of docs/papers/regularized-newton.md: `python benchmarks/figures.py regularized-newton`."""

import numpy as np
from papers.measure import count_all, described, iterations_of, last_steps, published, solver
from tables import figure, heading, row

ITERATIONS = 3000
CHANGES = [
    ("`regularized-newton`", ""),
    ("No scaling, as printed", "scaling: none"),
    ("A smaller tau", "multipliers.tolerance_factor: 1"),
    (
        "That, and a stop at any stationary violation",
        "multipliers.tolerance_factor: 1, termination.confirm_infeasibility: false",
    ),
    ("A failed search is a stall", "globalization.persist: false"),
    ("Early updates at infeasible points too", "multipliers.early_only_if_feasible: false"),
    ("The barrier's curvature follows the steps", "multipliers.hold_gaps: false"),
]

if __name__ == "__main__":
    (table,) = published("regularized-newton")
    theirs = {name: cost for name, cost in table.items() if cost is not None and cost <= ITERATIONS}
    figure("regularized-newton")
    heading("Method", f"Solved of {len(table)}", "Not solved", "Iterations, ours and published")
    row("The paper", len(theirs), ", ".join(name for name in table if name not in theirs), "")
    for label, change in CHANGES:
        ours = iterations_of(count_all(table, solver("regularized-newton", change), ITERATIONS))
        means = np.exp(np.log([(ours[name], theirs[name]) for name in ours if name in theirs]).mean(axis=0))
        failed = ", ".join(name for name in table if name not in ours)
        row(described(label, change), len(ours), failed, "{:.1f} and {:.1f}".format(*means))
    figure("regularized-newton-rate")
    last_steps("regularized-newton", ITERATIONS)
