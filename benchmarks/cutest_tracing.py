"""Trace every CUTEst problem at its default size, and time its evaluation against S2MPJ's.

    python benchmarks/cutest_tracing.py results.jsonl [NAME ...] [--cap SECONDS]

One evaluation is what an iteration asks for: the values, the first derivatives and the Lagrangian's Hessian.
S2MPJ is charged only for the time inside its own routine. Times are CPU times.

Each result is appended as it arrives. With no names, problems that already have one are skipped; named
problems are measured again. Needs a system with `fork`.
"""

import argparse
import json
import multiprocessing
import signal
import statistics
import time
from pathlib import Path

import numpy as np

from nlpkit.problems.cutest import cutest, select_cutest
from nlpkit.problems.cutest.checking import check_points
from nlpkit.problems.cutest.loading import trace_and_cache
from nlpkit.problems.cutest.native import NativeFunctions
from nlpkit.problems.cutest.source import Source
from nlpkit.problems.cutest.tape import UntraceableError

TARGET = 50
# Each side is timed again until it has used this many seconds, and its mean time counts.
BUDGET = 0.02
# All work is in one thread. Under a CPU timer, the whole process's clock ticks only every few milliseconds.
cpu_time = time.thread_time


class Timed:
    """A routine that notes how long each call to it takes."""

    def __init__(self, routine):
        self.routine, self.times = routine, []

    def __call__(self, *arguments):
        start = cpu_time()
        result = self.routine(*arguments)
        self.times.append(cpu_time() - start)
        return result


def evaluate(evaluator, x, y):
    return evaluator.values(x), *evaluator.derivatives(x), evaluator.hessian(x, 1.0, y)


def time_traced(evaluator, points, y):
    """The points alternate, so that no cached value is timed."""
    evaluate(evaluator, points[-1], y)
    start, count = cpu_time(), 0
    while cpu_time() - start < BUDGET:
        for x in points:
            evaluate(evaluator, x, y)
        count += len(points)
    return (cpu_time() - start) / count


def time_native(native, x, y):
    """The time of one evaluation, that of its Hessian call alone, and the results."""
    timed = native.instance.evalgrsum = Timed(native.instance.evalgrsum)
    while sum(timed.times) < BUDGET:
        results = evaluate(native.evaluator(), x, y)
    calls = np.reshape(timed.times, (-1, 3, 2)).sum(axis=2).mean(axis=0)
    return calls.sum(), calls[2], results


def difference(ours, theirs):
    both = np.isfinite(ours) & np.isfinite(theirs)
    return float(abs(ours[both] - theirs[both]).max(initial=0) / max(1, abs(theirs[both]).max(initial=0)))


def measure(name):
    """Yields what is known after each stage, so that the cap loses only the stages that it cuts off."""
    start = cpu_time()
    native = NativeFunctions(Source(name))
    try:
        problem = trace_and_cache(native)
    except UntraceableError as reason:
        yield {"outcome": "fallback", "reason": str(reason)}
        return
    row = {"outcome": "traced", "n": problem.n, "m": problem.m, "first_load": cpu_time() - start}
    yield row

    random, points = np.random.default_rng(0), check_points(problem)[1:]
    y, v = random.uniform(0.5, 1.5, problem.m), random.uniform(0.5, 1.5, problem.n)
    evaluator = problem.functions.evaluator()
    row["traced"] = time_traced(evaluator, points, y)
    row["s2mpj"], row["s2mpj_hessian"], expected = time_native(native, points[0], y)
    _, gradient, jacobian, hessian = evaluate(evaluator, points[0], y)
    row["first"] = max(difference(gradient, expected[1]), difference(jacobian.dot(v), expected[2].dot(v)))
    row["second"] = difference(hessian.dot(v), expected[3].dot(v))
    yield row

    start = cpu_time()
    cutest(name)
    yield {**row, "cached_load": cpu_time() - start}


def append(path, row):
    with path.open("a") as file:
        file.write(json.dumps(row) + "\n")


def run_one(name, path, cap):
    append(path, {"name": name, "outcome": "unmeasured", "reason": f"not loaded in {cap:g} s"})
    signal.setitimer(signal.ITIMER_PROF, cap)  # Its signal ends the process, even inside CasADi.
    try:
        for row in measure(name):
            append(path, {"name": name, **row})
    except Exception as error:
        append(path, {"name": name, "outcome": "error", "reason": repr(error)})


def read(path):
    """Each problem's latest row."""
    lines = path.read_text().splitlines() if path.exists() else []
    return {row["name"]: row for row in map(json.loads, lines)}


def print_speed_ups(title, rows, reference):
    ratios = sorted((row[reference] / row["traced"], row["name"]) for row in rows)
    reached = sum(ratio >= TARGET for ratio, _ in ratios)
    median = statistics.median(ratio for ratio, _ in ratios)
    print(f"{title}: {reached} of {len(rows)} are at least {TARGET} times faster, median {median:.0f}")
    print("  least:", ", ".join(f"{name} {ratio:.0f}" for ratio, name in ratios[:12]))


def summarize(rows):
    traced = [row for row in rows if row["outcome"] == "traced"]
    print(f"{len(traced)} of {len(rows)} traced")
    if timed := [row for row in traced if "cached_load" in row]:
        print_speed_ups("against the same calls to S2MPJ", timed, "s2mpj")
        print_speed_ups("against S2MPJ's Hessian call alone", timed, "s2mpj_hessian")
        for key in ("first_load", "cached_load"):
            median, high = np.percentile([1e3 * row[key] for row in timed], [50, 90])
            print(f"{key}: median {median:.1f} ms, 90th percentile {high:.1f} ms")
    for order in ("first", "second"):
        print(f"{order} derivatives differ by over 1e-6:", *(r["name"] for r in timed if r[order] > 1e-6))
    print("traced but not timed within the cap:", *(r["name"] for r in traced if r not in timed))
    for row in rows:
        if row["outcome"] != "traced":
            print(row["name"], row["outcome"], row["reason"])


def smallest_first():
    limits = (10, 30, 100, 300, 1000, None)
    tiers = (select_cutest(max_variables=limit, max_constraints=limit) for limit in limits)
    return list(dict.fromkeys(name for tier in tiers for name in tier))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--cap", type=float, default=20, help="CPU seconds for each problem")
    options = parser.parse_args()
    done = read(options.results)
    trace_and_cache(NativeFunctions(Source("HS71")))  # Imports are paid for once, before the forks.
    for name in options.names or [name for name in smallest_first() if name not in done]:
        arguments = (name, options.results, options.cap)
        process = multiprocessing.get_context("fork").Process(target=run_one, args=arguments)
        process.start()
        process.join()
    summarize(list(read(options.results).values()))


if __name__ == "__main__":
    main()
