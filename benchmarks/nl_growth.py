"""How the time to read a model grows with its file: `python benchmarks/nl_growth.py [SHAPE ...]`.

Each shape of model is written at two sizes, the second about ten times the first. The time includes the first
evaluation of all derivatives. The exit status is 1 if the time for each byte more than triples for any shape.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nlpkit import read_nl

MOST_GROWTH = 3.0


def total(terms):
    terms = list(terms)
    return f"o54|{len(terms)}|" + "|".join(terms)


def weight(i, j=0):
    return f"n{math.cos(i * i + 7 * j + i * j):.6f}"


def linear(row, n):
    return total(f"o2|{weight(row, j)}|v{j}" for j in range(n))


def quadratic(n):
    return total(f"o2|{weight(i, j)}|o2|v{i}|v{j}" for i in range(n) for j in range(n))


def text(n, objective, rows=(), defined=()):
    """The `.nl` file of a model with `n` free variables. In its expressions, `|` ends a line."""
    lines = ["g3 1 1 0", f"{n} {len(rows)} 1 0 0", f"{len(rows)} 1", "0 0", f"{n} {n} {n}", "0 0 0 1"]
    lines += ["0 0 0 0 0", "0 0", "0 0", f"{len(defined)} 0 0 0 0"]
    lines += [f"V{n + k} 0 0|{expression}" for k, expression in enumerate(defined)]
    lines += [f"C{k}|{expression}" for k, expression in enumerate(rows)]
    lines += [f"O0 0|{objective}", "r" + "|1 1" * len(rows), "b" + "|3" * n]
    return "|".join(lines).replace("|", "\n") + "\n"


def recurrence(n, step, k):
    """Defined variables that each use the one before, the first of which uses variable 0."""
    return [step.format(last=f"v{n + i - 1 if i else 0}", x=f"v{i % n}") for i in range(k)]


#: Each shape makes a model of about `k` terms.
SHAPES = {
    "short rows": lambda k: text(k + 1, "v0", [f"o2|v{i}|o41|v{i + 1}" for i in range(k)]),
    "varied rows": lambda k: text(
        k,
        "v0",
        ["".join(f"o{(37, 41, 46, 49)[i >> 2 * d & 3]}|" for d in range(8)) + f"v{i}" for i in range(k)],
    ),
    "dense quadratic objective": lambda k: text(n := math.isqrt(k), quadratic(n)),
    "dense quadratic row": lambda k: text(n := math.isqrt(k), "v0", [quadratic(n)]),
    "root of a dense quadratic": lambda k: text(n := math.isqrt(k), f"o39|o0|n1e9|{quadratic(n)}"),
    "factored quadratic": lambda k: text(
        n := math.isqrt(k), total(f"o2|v{i}|{linear(i, n)}" for i in range(n))
    ),
    "dense least squares": lambda k: text(
        n := math.isqrt(k), total(f"o5|{linear(i, n)}|n2" for i in range(n))
    ),
    "all distances": lambda k: text(
        n := math.isqrt(2 * k), total(f"o44|o5|o1|v{i}|v{j}|n2" for i in range(n) for j in range(i))
    ),
    "one variable times all": lambda k: text(k, f"o2|v0|{linear(0, k)}"),
    "one long row": lambda k: text(k, "v0", [total(f"o44|v{i}" for i in range(k))]),
    "nested sum": lambda k: text(k, "".join(f"o0|o44|v{i}|" for i in range(k)) + "n0"),
    "nested functions": lambda k: text(1, "o41|" * k + "v0"),
    "long maximum": lambda k: text(k, f"o12|{k}|" + "|".join(f"o44|v{i}" for i in range(k))),
    "kink of a long sum": lambda k: text(k, f"o15|{linear(0, k)}"),
    "distances from a mean": lambda k: text(
        k, total(f"o15|o1|v{i}|v{k}" for i in range(k)), defined=[linear(0, k)]
    ),
    "scattered products": lambda k: text(
        n := k // 50, total(f"o41|o2|v{i % n}|v{i * i // 7 % n}" for i in range(k))
    ),
    "else-if chain": lambda k: text(2, "".join(f"o35|o22|v0|n{i}|o2|n{i}|o44|v1|" for i in range(k)) + "v0"),
    "simulation": lambda k: text(3, f"v{2 + k}", defined=recurrence(3, "o41|o2|{last}|{x}", k)),
    "simulation with controls": lambda k: text(
        n := 4 * math.isqrt(k), f"v{2 * n - 1}", defined=recurrence(n, "o0|o41|{last}|{x}", n)
    ),
    "running sum": lambda k: text(k, f"v{2 * k - 1}", defined=recurrence(k, "o0|{last}|o44|{x}", k)),
    "dense quadratic and a simulation": lambda k: text(
        n := math.isqrt(k),
        f"o0|v{n + k // 10 - 1}|{quadratic(n)}",
        defined=recurrence(n, "o41|o2|{last}|v1", k // 10),
    ),
}


def measure(content, path):
    """The file's megabytes, and the least seconds of a few readings."""
    path.write_text(content)
    times = []
    while len(times) < 3 and sum(times) < 0.5:
        start = time.process_time()
        problem = read_nl(path)
        evaluator, x = problem.functions.evaluator(), np.full(problem.n, 0.5)
        evaluator.derivatives(x)
        evaluator.hessian(x, 1.0, np.ones(problem.m))
        times.append(time.process_time() - start)
    return len(content) / 1e6, min(times)


def main(names, terms=5_000):
    worst = 0.0
    print(f"{'shape':34}{'MB':>6}{'seconds':>9}{'MB':>7}{'seconds':>9}  growth for each byte")
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            (small, quick), (large, slow) = (
                measure(SHAPES[name](k), Path(folder, "model.nl")) for k in (terms, 10 * terms)
            )
            worst = max(worst, growth := (slow / large) / (quick / small))
            print(f"{name:34}{small:6.2f}{quick:9.3f}{large:7.2f}{slow:9.3f}{growth:6.1f}", flush=True)
    return int(worst > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or SHAPES))
