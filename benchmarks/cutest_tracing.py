"""Trace every CUTEst problem at its default size, and time its evaluation against S2MPJ's.

    python benchmarks/cutest_tracing.py results.jsonl [NAME ...] [--cap SECONDS]

Each result is appended as it arrives. With no names, problems that already have one are skipped; named
problems are measured again. Times are CPU times. Needs a system with `fork`.
"""

import argparse
import json
import logging
import multiprocessing
import signal
import statistics
import time
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from nlpkit.problems.cutest import cutest, select_cutest
from nlpkit.problems.cutest.checking import check_points
from nlpkit.problems.cutest.native import NativeFunctions
from nlpkit.problems.cutest.source import Source

TARGET = 50


def best_time(function, points, budget):
    """The least time of one call, over rounds that go on until the budget is spent."""
    best, deadline = np.inf, time.process_time() + budget
    while best == np.inf or time.process_time() < deadline:
        start = time.process_time()
        for x in points:
            function(x)
        best = min(best, (time.process_time() - start) / len(points))
    return best


def evaluate(evaluator, y, x):
    return evaluator.values(x), evaluator.derivatives(x), evaluator.hessian(x, 1.0, y)


class Timed:
    """S2MPJ's evaluation routine, counting only the time spent inside it."""

    def __init__(self, routine):
        self.routine, self.seconds = routine, 0.0

    def __call__(self, *arguments):
        start = time.process_time()
        result = self.routine(*arguments)
        self.seconds += time.process_time() - start
        return result


def difference(ours, theirs):
    both = np.isfinite(ours) & np.isfinite(theirs)
    return float(abs(ours - theirs)[both].max(initial=0) / max(1, abs(theirs[both]).max(initial=0)))


def measure(name):
    log = BufferingHandler(100)
    logging.basicConfig(level=logging.INFO, handlers=[log])
    start = time.process_time()
    problem = cutest(name)
    row = {"n": problem.n, "m": problem.m, "load": time.process_time() - start}
    if isinstance(problem.functions, NativeFunctions):
        return {**row, "outcome": "fallback", "reason": log.buffer[-1].getMessage()}

    points = check_points(problem)[1:]
    y = np.random.default_rng(0).uniform(0.5, 1.5, problem.m)
    traced = partial(evaluate, problem.functions.evaluator(), y)
    row["traced"] = best_time(traced, points, 0.005)

    # One pass of S2MPJ gives the values and both orders of derivative, so it is charged for that alone.
    functions = NativeFunctions(Source(name))
    timed = functions.instance.evalgrsum = Timed(functions.instance.evalgrsum)
    native, times = functions.evaluator(), []
    while sum(times) < 0.02:
        timed.seconds = 0.0
        expected = native.hessian(points[0], 1.0, y)
        times.append(timed.seconds)
    row["s2mpj"] = min(times)

    _, (gradient, jacobian), hessian = traced(points[0])
    expected_gradient, expected_jacobian = native.derivatives(points[0])
    row["first"] = max(
        difference(gradient, expected_gradient), difference(jacobian.to_dense(), expected_jacobian.to_dense())
    )
    row["second"] = difference(hessian.to_dense(), expected.to_dense())
    return {**row, "outcome": "traced"}


def append(path, row):
    with path.open("a") as file:
        file.write(json.dumps(row) + "\n")


def run_one(name, path, cap):
    signal.setitimer(signal.ITIMER_PROF, cap)  # Its signal ends the process, even inside CasADi.
    try:
        row = measure(name)
    except Exception as error:
        row = {"outcome": "error", "reason": repr(error)}
    append(path, {"name": name, **row})


def read(path):
    lines = path.read_text().splitlines() if path.exists() else []
    return {row["name"]: row for row in map(json.loads, lines)}


def summarize(rows):
    traced = [row for row in rows if row["outcome"] == "traced"]
    ratios = sorted((row["s2mpj"] / row["traced"], row["name"]) for row in traced)
    print(f"{len(traced)} of {len(rows)} traced, {sum(r >= TARGET for r, _ in ratios)} at least {TARGET}x faster")
    if ratios:
        print(f"median speed-up {statistics.median(ratio for ratio, _ in ratios):.0f}")
        print("least:", ", ".join(f"{name} {ratio:.0f}" for ratio, name in ratios[:20]))
    for order in ("first", "second"):
        print(f"{order} derivatives differ by over 1e-6:", *(r["name"] for r in traced if r[order] > 1e-6))
    for row in rows:
        if row["outcome"] != "traced":
            print(row["name"], row["outcome"], row["reason"])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--cap", type=float, default=20, help="CPU seconds for each problem")
    options = parser.parse_args()
    done = read(options.results)
    cutest("HS71")  # Imports are paid for once, before the forks.
    for name in options.names or [name for name in select_cutest() if name not in done]:
        arguments = (name, options.results, options.cap)
        process = multiprocessing.get_context("fork").Process(target=run_one, args=arguments)
        process.start()
        process.join()
        if process.exitcode:
            capped = process.exitcode == -signal.SIGPROF
            reason = f"over {options.cap:g} s" if capped else f"exit code {process.exitcode}"
            append(options.results, {"name": name, "outcome": "unmeasured", "reason": reason})
    summarize(list(read(options.results).values()))


if __name__ == "__main__":
    main()
