"""Count the points at which `minimize` evaluates a model that has no derivatives, beside SciPy's SLSQP.

    python benchmarks/calls.py [--config C]... [PROBLEM...]

By default these are 104 Hock-Schittkowski problems. SLSQP runs with `tol=1e-12`. The ratio is a geometric
mean over the problems where both end feasible at the same objective.
"""

import argparse
import math
import warnings

import scipy.optimize
from problem_sets import chosen_problems
from tables import figure, heading, mean_ratio, row

import nlpkit

# Two ends are the same, and a row is met, to within this relative tolerance.
TOLERANCE = 1e-6


def counted(minimize, problem, **keywords):
    """The number of distinct points that were evaluated, and the last objective, or NaN if infeasible."""
    evaluator, seen = problem.functions.evaluator(), {}

    def values(x):
        if (key := x.tobytes()) not in seen:
            seen[key] = evaluator.values(x)
        return seen[key]

    sign = -1 if problem.maximize else 1
    rows = scipy.optimize.NonlinearConstraint(lambda x: values(x)[1], problem.cl, problem.cu)
    result = minimize(
        lambda x: sign * values(x)[0],
        problem.x0,
        bounds=scipy.optimize.Bounds(problem.xl, problem.xu),
        constraints=[rows] if problem.m else [],
        options={"maxiter": 1000},
        **keywords,
    )
    f, c = evaluator.values(result.x)
    is_feasible = (abs(c - c.clip(problem.cl, problem.cu)) <= TOLERANCE * abs(c).clip(1)).all()
    return len(seen), f if is_feasible else math.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--config", action="append", help="a preset or a file; repeatable")
    arguments = parser.parse_args()
    problems = chosen_problems(arguments.problems)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SLSQP warns of each mixed constraint, and of each clipped step.
        peers = [counted(scipy.optimize.minimize, one, method="SLSQP", tol=1e-12) for one in problems]
    figure("calls")
    heading("Config", "Problems", "Points evaluated, over SLSQP's")
    for config in arguments.config or ["default", "sqp"]:
        ratios = []
        for problem, (peer_calls, peer_f) in zip(problems, peers, strict=True):
            calls, f = counted(nlpkit.minimize, problem, method=config)
            if math.isclose(f, peer_f, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
                ratios.append(calls / peer_calls)
        row(f"`{config}`", len(ratios), mean_ratio(ratios))


if __name__ == "__main__":
    main()
