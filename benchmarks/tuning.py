"""What a search gains: `python benchmarks/tuning.py [SEED ...]`

Each seed draws 60 of the 104 Hock-Schittkowski problems of the shipped studies. The search starts from
`filter` with a budget of 60, and sees only those. Its winner then meets `filter` on the other 44.
"""

import random
import sys
import tempfile
from pathlib import Path

from problem_sets import EVERY, hock_schittkowski
from tables import figure, heading, row

from nlpkit.study import run_study, tune

GIVEN, BUDGET, SEEDS = 60 // EVERY, max(60 // EVERY, 2), (0, 1, 2)


def measure(seed: int, folder: Path) -> None:
    """Search on one draw of the problems, and judge on the rest."""
    problems = hock_schittkowski()
    given = random.Random(seed).sample(problems, GIVEN)
    search = {"problems": given, "base": "filter", "budget": BUDGET, "seed": seed}
    tuning = tune(search, folder / "search", jobs=1, report=False)
    others = [problem for problem in problems if problem not in given]
    study = {"problems": others, "configs": {"filter": "filter", "winner": tuning.solver}, "repeats": 0}
    results = run_study(study, folder / "others", jobs=1, report=False)
    ratio, solved = (
        results.contrast("winner", "filter").ratios["iterations"],
        results.runs.query("solved").solver,
    )
    row(
        seed,
        "yes" if tuning.has_gain else "no",
        f"{ratio.value:.2f} ({ratio.low:.2f} to {ratio.high:.2f})",
        f"{(solved == 'winner').sum()} against {(solved == 'filter').sum()}",
    )


if __name__ == "__main__":
    figure("tuning")
    heading("Seed", "The search confirms a gain", "Iterations, over `filter`'s", "Solved, against `filter`")
    for seed in map(int, sys.argv[1:] or SEEDS):
        with tempfile.TemporaryDirectory() as folder:
            measure(seed, Path(folder))
