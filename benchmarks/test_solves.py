"""The cost of an iteration, of each linear solver, and of whole solves beside Ipopt.

Run with `pytest benchmarks/test_solves.py`, which needs the `test` extra.
"""

import casadi as ca
import numpy as np
import pytest

import nlpkit
from nlpkit.linalg.matrix import Gram

QUIET = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}


def control(steps):
    """Steer a Van der Pol oscillator to rest with a bounded control, by Euler steps."""
    x, v, u = (ca.SX.sym(name, steps + 1) for name in "xvu")
    dt = 10 / steps
    rows = ca.vertcat(
        x[0] - 1,
        v[0],
        x[1:] - x[:-1] - dt * v[:-1],
        v[1:] - v[:-1] - dt * ((1 - x[:-1] ** 2) * v[:-1] - x[:-1] + u[:-1]),
    )
    variables = ca.vertcat(x, v, u)
    bound = np.repeat([np.inf, np.inf, 0.75], steps + 1)
    model = {"x": variables, "f": dt * ca.sumsqr(variables), "g": rows}
    return model, {"x0": 0, "lbx": -bound, "ubx": bound, "lbg": 0, "ubg": 0}


@pytest.mark.parametrize("preset", sorted(nlpkit.presets()))
def test_one_iteration(benchmark, preset):
    problem, solver = nlpkit.load_problem("hs71"), nlpkit.load_solver(preset)

    def started():
        solve = solver.steps(problem)
        next(solve), next(solve)
        return (solve,), {}

    benchmark.group = "one iteration on hs71"
    assert benchmark.pedantic(next, setup=started, rounds=100).nit == 2


@pytest.mark.parametrize(
    ("name", "steps"), [("lapack", 15), ("qdldl", 15), ("feral", 15), ("qdldl", 2000), ("feral", 2000)]
)
def test_factor_and_solve(benchmark, name, steps):
    model, arguments = control(steps)
    problem = nlpkit.from_casadi(model, **arguments)
    evaluator, y = problem.functions.evaluator(), np.ones(problem.m)
    gradient, jacobian = evaluator.derivatives(problem.x0)
    hessian, gram = evaluator.hessian(problem.x0, 1.0, y), Gram(np.ones(problem.n))
    system = nlpkit.Solver(linear_solver=name).linear_solver.system()

    benchmark.group = f"a KKT system of order {problem.n + problem.m}"
    d, _ = benchmark(lambda: system.factor(hessian, gram, jacobian, 0.0).solve(gradient, y))
    assert jacobian.dot(d) == pytest.approx(y, abs=1e-5)


@pytest.mark.parametrize("steps", [20, 2000])
@pytest.mark.parametrize("solver", ["default", "filter", "ipopt"])
def test_whole_solve(benchmark, solver, steps):
    model, arguments = control(steps)
    ipopt, problem = ca.nlpsol("ipopt", "ipopt", model, QUIET), nlpkit.from_casadi(model, **arguments)

    def solve():
        return float(ipopt(**arguments)["f"]) if solver == "ipopt" else nlpkit.solve(problem, solver).fun

    benchmark.group = f"a solve with {problem.n} variables"
    assert benchmark(solve) == pytest.approx(float(ipopt(**arguments)["f"]), rel=1e-5)
