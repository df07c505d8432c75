"""The figures of docs/papers/affine-scaling.md: `python benchmarks/figures.py affine-scaling`."""

from unittest import mock

import numpy as np
from papers.measure import ablation, count_all, hock_schittkowski, last_steps, solver
from tables import figure, heading, paragraph

from nlpkit.core import Step
from nlpkit.globalization import Fletcher

ITERATIONS = 200
CHANGES = [
    ("The vertical step (2.9) as printed", "step.normal.scaled: false"),
    (
        "The vertical step scaled by `D`",
        "step.normal.type: trust_region, step.normal.keep_inside: false, "
        "step.normal.share: 1, step.normal.solver: {from: affine-scaling}",
    ),
    ("(2.17) as printed", "globalization.squared_violation: false"),
    ("The radius of Steps 7 and 10 as printed", "globalization.search.from_step_size: false"),
    ("The lengths 1, omega, ... of Step 8", "globalization.search.boundary: backtrack"),
    ("Nearly exact norms", "globalization.norm_iterations: 30"),
    ("No scaling, as printed", "scaling: none"),
    ("No Step 7", "globalization.descent_test: false"),
    ("A monotone search", "globalization.memory: 0"),
]


def against_lemma_3_1() -> None:
    """Print how many steps gain less than half of (3.1), with the paper's unscaled `psi`."""
    shares, prepare = [], Fletcher.prepare

    def watched(rule: Fletcher, step: Step) -> None:
        point = step.model.point
        if point.infeasibility > rule.run.tolerance:
            psi = np.linalg.norm(np.linalg.pinv(point.jacobian.to_dense()), 2)
            promised = point.infeasibility * min(point.infeasibility, rule.search.radius / psi)
            shares.append((point.infeasibility**2 - step.linearized_infeasibility() ** 2) / promised)
        prepare(rule, step)

    with mock.patch.object(Fletcher, "prepare", watched):
        count_all(hock_schittkowski(), solver("affine-scaling"), ITERATIONS)
    short = sum(share < 0.5 for share in shares)
    paragraph(
        f"With the printed `psi`, {short:,} of the preset's {len(shares):,} steps from infeasible points "
        "gain less than half of (3.1)."
    )


if __name__ == "__main__":
    figure("affine-scaling")
    heading("Method", "Solved of 104", "Iterations over the preset's")
    ablation("affine-scaling", CHANGES, ITERATIONS)
    against_lemma_3_1()
    figure("affine-scaling-rate")
    last_steps("affine-scaling", ITERATIONS)
