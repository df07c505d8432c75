"""What a search gains, and how long it takes: `python benchmarks/tuning.py [SEED ...]`

Each seed draws 60 of the 104 Hock-Schittkowski problems of the shipped studies. The search starts from
`filter` with a budget of 60, and sees only those. Its winner then meets `filter` on the other 44.
"""

import os
import random
import sys
import tempfile
import time
from pathlib import Path

from problem_sets import hock_schittkowski

from nlpkit.study import run_study, tune


def cpu_seconds() -> float:
    """The CPU time of this process, and of the workers that have ended."""
    return sum(os.times()[:4])


def measure(seed: int, folder: Path) -> None:
    """Search on one draw of the problems, and judge on the rest."""
    problems = hock_schittkowski()
    given = random.Random(seed).sample(problems, 60)
    wall, cpu = time.perf_counter(), cpu_seconds()
    tuning = tune(
        {"problems": given, "base": "filter", "budget": 60, "seed": seed}, folder / "search", jobs=2
    )
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    print(f"seed {seed}: {wall:.0f} s, {cpu:.0f} s of CPU time, {tuning.trials['runs'].sum()} runs\n{tuning}")

    others = [problem for problem in problems if problem not in given]
    study = {"problems": others, "configs": {"filter": "filter", "winner": tuning.solver}, "repeats": 0}
    results = run_study(study, folder / "others", report=False)
    [effect], counts = (
        results.analysis.effects(),
        results.runs.groupby("solver")[["solved", "iterations"]].sum(),
    )
    ratio = effect.ratios["iterations"]
    interval = f"{ratio.low:.2f} to {ratio.high:.2f}"
    print(f"On the other {len(others)}: {ratio.value:.2f} times the iterations ({interval}).")
    print(f"Totals:\n{counts}\n")


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or "0"):
        with tempfile.TemporaryDirectory() as folder:
            measure(seed, Path(folder))
