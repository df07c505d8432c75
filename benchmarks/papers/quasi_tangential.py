"""The figures of docs/papers/quasi-tangential.md: `python benchmarks/figures.py quasi-tangential`."""

from papers.measure import ablation, count, hock_schittkowski, load, solver
from tables import figure, heading, paragraph

ITERATIONS = 500
CHANGES = [
    ("No damping, as printed", "barrier.damping: 0"),
    ("A floor that nu does reach", "step.tangential.min_nu: 1e-16"),
    ("No scaling, as printed", "scaling: none"),
    ("A normal step scaled by the distances to the bounds", "step.normal.scaled: true"),
    ("Feasibility restoration", "recovery: restoration"),
]


def at_the_floor() -> None:
    """Print how many steps are taken with nu at its floor, where (16) and (18) are waived."""
    method, steps, waived = solver("quasi-tangential"), 0, {}
    for name in hock_schittkowski():
        seen = []
        steps += count(load(name), method, ITERATIONS, watch=seen.append).iterations
        if number := sum(one.notes.get("nu") == method.step.tangential.min_nu for one in seen):
            waived[name] = number
    paragraph(
        f"`nu` is at its floor, where (16) and (18) are waived, in {sum(waived.values())} of the preset's "
        f"{steps:,} steps."
    )


if __name__ == "__main__":
    figure("quasi-tangential")
    heading("Method", "Solved of 104", "Iterations over the preset's")
    ablation("quasi-tangential", CHANGES, ITERATIONS)
    at_the_floor()
