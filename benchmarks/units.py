"""Solve problems in other units, beside Ipopt, and judge each answer in the original ones.

    python benchmarks/units.py [--config C]... [PROBLEM...]

By default these are 104 Hock-Schittkowski problems. Each variable, each row and the objective is multiplied
by its own seeded factor between 1e-6 and 1e6, twice for each problem. An answer is right if its KKT error is
at most 1e-4. A success is wrong if the error is above 1e-2.
"""

import argparse

import casadi
import numpy as np
from problem_sets import chosen_problems
from tables import figure, heading, row

import nlpkit
from nlpkit.study.judge import judge

RIGHT, WRONG, DECADES, DRAWS, MAX_ITERATIONS = 1e-4, 1e-2, 6, 2, 1000


def converted(problem, x_units, row_units, objective_unit):
    """The same problem as a CasADi model in other units, and its start and bounds."""
    x, f, c = problem.functions.expressions()
    new = casadi.SX.sym("x", problem.n)
    f, c = casadi.Function("model", [x], [f, c])(new / x_units)
    model = {"x": new, "f": objective_unit * f, "g": casadi.DM(row_units) * casadi.vec(c)}
    sides = {"lbx": x_units * problem.xl, "ubx": x_units * problem.xu}
    sides |= {"lbg": row_units * problem.cl, "ubg": row_units * problem.cu}
    return model, sides | {"x0": x_units * problem.x0}


def solve(solver, model, data):
    """The point, the rows' multipliers, and whether the solver reported a success."""
    if solver != "ipopt":
        result = nlpkit.solve(nlpkit.from_casadi(model, **data), solver, max_iterations=MAX_ITERATIONS)
        return result.x, result.y, result.success
    options = {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": MAX_ITERATIONS}}
    ipopt = casadi.nlpsol(
        "ipopt", "ipopt", model, options | {"print_time": False, "show_eval_warnings": False}
    )
    found = ipopt(**data)
    is_claimed = ipopt.stats()["return_status"] == "Solve_Succeeded"
    return found["x"].full().ravel(), found["lam_g"].full().ravel(), is_claimed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--config", action="append", help="a preset or a file; repeatable")
    arguments = parser.parse_args()
    problems = chosen_problems(arguments.problems) * DRAWS
    figure("units")
    heading("Solver", f"Right, of {len(problems)}", "Successes at a wrong point")
    for solver in [*(arguments.config or ["default", "sqp"]), "ipopt"]:
        rng, right, wrong = np.random.default_rng(0), 0, 0
        for problem in problems:
            units = [10 ** rng.uniform(-DECADES, DECADES, size) for size in (problem.n, problem.m, None)]
            x, y, is_claimed = solve(solver, *converted(problem, *units))
            error = judge(problem, x / units[0], y * units[1] / units[2])[0]
            right, wrong = right + (error <= RIGHT), wrong + (is_claimed and error > WRONG)
        row("Ipopt" if solver == "ipopt" else f"`{solver}`", right, wrong)


if __name__ == "__main__":
    main()
