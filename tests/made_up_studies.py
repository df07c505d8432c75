"""Study folders with made-up runs, whose right figures are known."""

import contextlib

import attrs

from nlpkit.study import load_results, store
from nlpkit.study.plan import Entry, Plan


def stored(folder, plan, row_of):
    store.write_manifest(folder, {"machines": [], "plan": attrs.asdict(plan)})
    with contextlib.closing(store.Journal(folder)) as journal:
        for run in plan.runs():
            if not run.entry.refusal and (row := row_of(run)) is not None:
                journal.add(run.key, row)
    return load_results(folder)


def solved(iterations, objective=0.0, **more):
    costs = {"iterations": iterations, "evaluations": iterations, "seconds": iterations / 1000}
    return {"solved": True, "status": "optimal", "objective": objective, **costs, **more}


def grid(steps, globalizations, **more):
    entries = [
        Entry(name=f"{s} / {g}", key=s + g, levels=(levels := {"step": s, "globalization": g}), config=levels)
        for s in steps
        for g in globalizations
    ]
    factors = {"step": list(steps), "globalization": list(globalizations)}
    problems = {f"p{i}": str(i) for i in range(10)}
    return Plan(title="A grid", problems=problems, entries=tuple(entries), factors=factors, **more)
