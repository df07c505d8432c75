"""The table of departures in docs/papers/pdb.md: `python benchmarks/figures.py pdb-departures`."""

from papers.measure import ablation
from tables import figure, heading

ITERATIONS = 500
CHANGES = {
    "pdb": [
        ("gamma_A as Table 6.1 prints it", "globalization.search.factor: 1e-3"),
        ("No scaling, as printed", "scaling: none"),
        ("No scaling up", "scaling.min_gradient: 0"),
        ("No step passes by its KKT residual", "globalization.search.flat_change: 0"),
        (
            "Steps cut at the boundary",
            "barrier.boundary_fraction: 0.99, globalization.search.boundary: fraction",
        ),
    ],
    "pdbtr": [
        ("Line 25 as printed", "barrier.always_update_estimates: true"),
        ("A step out of the domain is rejected", "globalization.search.boundary: reject"),
    ],
    "pdb-shifts": [
        ("The mu_B of Table 6.1", "barrier.initial_shift: 1e-4"),
        ("A larger mu_B", "barrier.initial_shift: 1"),
    ],
    "pdbtr-shifts": [("A smaller mu_B", "barrier.initial_shift: 0.1")],
}

if __name__ == "__main__":
    figure("pdb-departures")
    heading("Method", "Solved of 104", "Iterations over the preset's")
    for preset, changes in CHANGES.items():
        ablation(preset, changes, ITERATIONS)
