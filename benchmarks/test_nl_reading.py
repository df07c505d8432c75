"""Reading `.nl` files and evaluating them: `pytest benchmarks/test_nl_reading.py`.

The models are written by Pyomo. CasADi's own reader, followed by Ipopt's set-up, is the reference.
"""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from nlpkit import read_nl


def beam(model, n=3000):
    """Optimal control of a nonlinear beam (Maurer and Mittelmann): many short nonlinear rows."""
    t, x, u = (pyo.Var(range(n + 1), bounds=(-size, size), initialize=0.01) for size in (1, 0.05, 100))
    model.t, model.x, model.u = t, x, u
    model.cost = pyo.Objective(expr=sum(u[i] ** 2 + 350 * pyo.cos(t[i]) for i in t) / n)
    model.position = pyo.Constraint(
        range(n), rule=lambda _, i: x[i + 1] - x[i] == (pyo.sin(t[i + 1]) + pyo.sin(t[i])) / (2 * n)
    )
    model.angle = pyo.Constraint(range(n), rule=lambda _, i: t[i + 1] - t[i] == (u[i + 1] + u[i]) / (2 * n))


def obstacle(model, n=75):
    """A membrane over an obstacle: one long quadratic objective."""
    x = model.x = pyo.Var(range(n), range(n), bounds=(0, 1), initialize=0.5)
    cells = [(i, j) for i in range(n - 1) for j in range(n - 1)]
    model.cost = pyo.Objective(
        expr=sum((x[i + 1, j] - x[i, j]) ** 2 + (x[i, j + 1] - x[i, j]) ** 2 - x[i, j] / n for i, j in cells)
    )


@pytest.fixture(scope="module", params=[beam, obstacle], ids=lambda build: build.__name__)
def path(request, tmp_path_factory):
    model, file = pyo.ConcreteModel(), str(tmp_path_factory.mktemp("nl") / "model.nl")
    request.param(model)
    model.write(file)
    return file


def test_read_nl(benchmark, path):
    assert benchmark.pedantic(read_nl, (path,), rounds=3).n > 5000


def test_casadi_reader_and_ipopt_setup(benchmark, path):
    def set_up():
        nl = ca.NlpBuilder()
        nl.import_nl(path)
        return ca.nlpsol("ipopt", "ipopt", nl, {"expand": True})

    assert benchmark.pedantic(set_up, rounds=3).numel_in("x0") > 5000


@pytest.mark.parametrize("part", ["evaluator", "values", "derivatives", "hessian"])
def test_evaluation(benchmark, path, part):
    problem = read_nl(path)
    evaluator, x, y = problem.functions.evaluator(), problem.x0, np.ones(problem.m)
    calls = {
        "evaluator": problem.functions.evaluator,
        "values": lambda: evaluator.values(x),
        "derivatives": lambda: evaluator.derivatives(x),
        "hessian": lambda: evaluator.hessian(x, 1.0, y),
    }
    benchmark(calls[part])
    assert np.isfinite(evaluator.values(x)[0])
