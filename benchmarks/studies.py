"""The figures from the shipped studies: `python benchmarks/studies.py cutest|presets|matrix|picture`."""

import os
import sys
import tempfile
from pathlib import Path

from problem_sets import sampled
from ruamel.yaml import YAML
from tables import figure, heading, listed, mean_ratio, paragraph, row

from nlpkit.study import load_study, run_study

ROOT = Path(__file__).resolve().parents[1]
JOBS = int(os.environ.get("NLPKIT_BENCHMARK_JOBS", "2"))
#: What is added to each cost before a ratio is taken, since a count can be 0.
SHIFTS = {"iterations": 1, "evaluations": 1, "seconds": 0}


def run(name, folder, jobs=JOBS, **changes):
    """The results of a shipped study."""
    study = YAML(typ="safe").load(ROOT / "configs" / "studies" / f"{name}.yaml")
    study["problems"] = [f"cutest:{problem}" for problem in sampled(load_study(name).plan.problems)]
    return run_study(study | changes, folder / name, jobs=jobs, report=False)


class Beside:
    """One solver's runs of a study, beside Ipopt's."""

    def __init__(self, results, solver):
        runs = results.runs.set_index("problem")
        self.runs, self.ipopt = runs[runs.solver == solver], runs[runs.solver == "ipopt"]
        self.solved, self.ipopt_solved = self.runs[self.runs.solved], self.ipopt[self.ipopt.solved]
        self.both = self.solved.index.intersection(self.ipopt_solved.index)
        self.by_handover = self.solved.finished_by.astype(str).str.startswith("handover").sum()

    def ratios(self, cost):
        """Ours over Ipopt's, on each problem that both solve."""
        return (self.solved[cost][self.both] + SHIFTS[cost]) / (self.ipopt[cost][self.both] + SHIFTS[cost])

    def cells(self):
        """The cells under `COLUMNS`."""
        means = (mean_ratio(self.ratios(cost)) for cost in SHIFTS)
        return len(self.solved), self.by_handover, self.runs.false_claim.sum(), *means

    def ipopt_cells(self):
        """The same for Ipopt."""
        return len(self.ipopt_solved), "", self.ipopt.false_claim.sum(), "", "", ""


COLUMNS = ("Solved", "Of those, by the handover", "False claims", "Iterations", "Evaluations", "Time")


def cutest(folder):
    studies = {name: run(name, folder) for name in ("small", "large")}
    sides = {
        (name, solver): Beside(studies[name], solver) for name in studies for solver in ("default", "sqp")
    }
    figure("cutest")
    heading("Study", "Solver", *COLUMNS)
    for name in studies:
        row(f"`{name}`", "`default`", *sides[name, "default"].cells())
        row("", "`sqp`", *sides[name, "sqp"].cells())
        row("", "Ipopt", *sides[name, "sqp"].ipopt_cells())
    small = sides["small", "default"]
    statuses, unsolved = small.solved.status, small.runs[~small.runs.solved]
    gained = small.ipopt.loc[small.solved.index.difference(small.both)]
    paragraph(
        f"Of the small problems that `default` solves, it calls {(statuses == 'optimal').sum()} `optimal` "
        f"and {(statuses == 'acceptable').sum()} `acceptable`, since its own test is the stricter. "
        f"Ipopt misses {len(gained)} of them, though on {gained.claimed.sum()} it reports success by its own "
        f"test. Of the {len(unsolved)} that `default` does not solve, it calls "
        f"{(unsolved.status == 'infeasible').sum()} `infeasible`."
    )
    figure("losses")
    heading("Study", "Solver", "Slower than Ipopt on", "At worst, by a factor of", "Solved by Ipopt alone")
    for (name, solver), side in sides.items():
        times, lost = side.ratios("seconds"), side.ipopt_solved.index.difference(side.both)
        slower = f"{(times > 1).sum()} of {len(times)}"
        row(f"`{name}`", f"`{solver}`", slower, f"{times.max():.1f}" if times.max() > 1 else "", listed(lost))
    figure("readme-cutest")
    heading(
        "CUTEst problems", "Solved", "Ipopt solves", "Time of the solve, over Ipopt's", "Ipopt is faster on"
    )
    for name in studies:
        side = sides[name, "default"]
        times = side.ratios("seconds")
        counts = len(side.solved), len(side.ipopt_solved)
        row(f"{len(side.runs)} {name}", *counts, mean_ratio(times), (times > 1).sum())


def presets(folder):
    results = run("presets", folder)
    figure("presets")
    heading("Preset", *COLUMNS)
    for name in (entry.name for entry in load_study("presets").plan.entries):
        side = Beside(results, name)
        row(*(("Ipopt", *side.ipopt_cells()) if name == "ipopt" else (f"`{name}`", *side.cells())))


def matrix(folder):
    runs = run("matrix", folder, jobs=1, repeats=0).runs
    solved, rules = (
        runs.groupby(["step", "globalization", "recovery"]).solved.sum(),
        runs.globalization.unique(),
    )
    figure("matrix")
    heading("", *(f"`{rule}`" for rule in rules))
    for step in runs.step.unique():
        row(
            f"`{step}`",
            *(f"{solved[step, rule, 'restoration']}, {solved[step, rule, 'none']}" for rule in rules),
        )


def picture(folder):
    place = ROOT / "docs" / "images" if os.environ.get("NLPKIT_BENCHMARK_DRAWS", "yes") else folder
    run("quick", folder).save_figure("profiles", place / "profiles.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        {part.__name__: part for part in (cutest, presets, matrix, picture)}[sys.argv[1]](Path(temporary))
