"""Count the problems that are solved with their Hessians hidden, by a test that trusts no solver.

    python benchmarks/without_hessians.py [--config C] [--hessian H] [PROBLEM...]

By default these are 104 Hock-Schittkowski problems.
"""

import argparse
import itertools
import statistics

from problem_sets import chosen_problems
from tables import figure, heading, listed, row

import nlpkit
from nlpkit.study.judge import FALSE_CLAIM, SOLVED, judge


def hide_derivatives(problem, gradients):
    """The same problem as a user would write it: no Hessian, and no sparsity patterns."""
    evaluator = problem.functions.evaluator()
    rows = {
        "constraints": lambda x: evaluator.values(x)[1],
        "jacobian": (lambda x: evaluator.derivatives(x)[1]) if gradients else None,
        "cl": problem.cl,
        "cu": problem.cu,
    }
    return nlpkit.Problem(
        lambda x: evaluator.values(x)[0],
        problem.x0,
        gradient=(lambda x: evaluator.derivatives(x)[0]) if gradients else None,
        xl=problem.xl,
        xu=problem.xu,
        maximize=problem.maximize,
        **rows if problem.m else {},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--config", default="default")
    parser.add_argument("--hessian", action="append", help="a strategy in place of the config's; repeatable")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for one solve")
    arguments = parser.parse_args()
    problems = chosen_problems(arguments.problems)
    figure("without-hessians")
    heading("Given", "`hessian`", f"Solved of {len(problems)}", "False claims", "Iterations", "Not solved")
    hessians = arguments.hessian or [None, "limited_memory"]
    for given, hessian in itertools.product(("gradients", "values"), hessians):
        solved, failed, false_claims = [], [], 0
        for problem in problems:
            result = nlpkit.solve(
                hide_derivatives(problem, given == "gradients"),
                arguments.config,
                overrides={"hessian": hessian} if hessian else None,
                time_limit=arguments.time_limit,
            )
            error = judge(problem, result.x, result.y)[0]
            false_claims += result.success and error > FALSE_CLAIM
            if error <= SOLVED:
                solved.append(result.nit or 1)
            else:
                failed.append(problem.name)
        iterations = f"{statistics.geometric_mean(solved or [1]):.1f}"
        label = f"`{hessian}`" if hessian else f"as in `{arguments.config}`"
        row(given, label, len(solved), false_claims, iterations, listed(failed))


if __name__ == "__main__":
    main()
