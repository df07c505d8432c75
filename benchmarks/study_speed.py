"""The speed of studies, on an idle machine: `python benchmarks/study_speed.py [overhead] [cores] [report]`"""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import attrs
import numpy as np

from nlpkit.study import load_results, load_study, run_study, store
from nlpkit.study.plan import Entry, Plan

STUDY = {"problems": ["cutest:HS[1-9]", "cutest:HS[1-4][0-9]"], "base": "filter", "max_iterations": 200}


def run(random_starts: int, jobs: int) -> tuple[float, float, int]:
    """The seconds of a study without its report, the seconds of its solves alone, and its runs."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        results = run_study(
            load_study(STUDY | {"random_starts": random_starts}), folder, jobs=jobs, report=False
        )
        return time.perf_counter() - start, results.runs["seconds"].sum(), len(results.runs)


def overhead() -> None:
    """All that is not the recorded solve: start-up, loading, repeats for timing, judging and storing."""
    run(0, jobs=1)  # Fills the CUTEst cache.
    whole, solving, runs = run(19, jobs=1)
    each = 1000 / runs
    print(f"overhead: {(whole - solving) * each:.1f} ms a run, beside solves of {solving * each:.1f} ms")


def cores() -> None:
    """The same study with one job and with two."""
    run(0, jobs=1)
    (one, _, runs), (two, _, _) = run(39, jobs=1), run(39, jobs=2)
    print(f"cores: {runs} runs take {one:.1f} s on one and {two:.1f} s on two, {one / two:.2f} times as fast")


def write_made_up_study(folder: Path, side: int, problems: int) -> None:
    """A grid of `side` squared configs, with random rows."""
    factors = {name: [f"{name}_{i}" for i in range(side)] for name in ("step", "globalization")}
    entries = tuple(
        Entry(name=f"{step} / {rule}", key=step + rule, levels={"step": step, "globalization": rule})
        for step in factors["step"]
        for rule in factors["globalization"]
    )
    names = {f"P{i}": str(i) for i in range(problems)}
    plan = Plan(title="Made-up runs", problems=names, entries=entries, factors=factors)
    store.write_manifest(folder, {"machines": [], "plan": attrs.asdict(plan)})
    random = np.random.default_rng(0)
    with contextlib.closing(store.Journal(folder)) as journal:
        for planned in plan.runs():
            solved, iterations = random.random() < 0.9, int(random.lognormal(3, 0.7))
            row = {
                "solved": solved,
                "status": "optimal" if solved else "stalled",
                "kkt_error": random.random() * (1e-8 if solved else 1),
                "objective": float(random.random() < 0.01),
                "iterations": iterations,
                "evaluations": 2 * iterations,
                "seconds": random.lognormal(-5, 1),
            }
            journal.add(planned.key, row | {f"{store.COMPONENT}part_{i}": random.random() for i in range(10)})


def report() -> None:
    """Reading 50,000 rows and writing every file of the report."""
    for side, problems in ((4, 3125), (10, 500)):
        with tempfile.TemporaryDirectory() as folder:
            write_made_up_study(Path(folder), side, problems)
            start = time.perf_counter()
            page = load_results(folder).write_report()
            seconds, megabytes = time.perf_counter() - start, page.stat().st_size / 1e6
        print(f"report: {side**2} configs on {problems} problems take {seconds:.1f} s, in {megabytes:.1f} MB")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("overhead", "cores", "report"):
        {"overhead": overhead, "cores": cores, "report": report}[name]()
