"""Complementarity constraints, and the safeguards of `default` for problems with no interior."""

import numpy as np
import pytest

import nlpkit
from nlpkit.multipliers import StepMultipliers

ca = pytest.importorskip("casadi")


def bilevel(rows, seed=0, n=4, m=12):
    """A least-squares fit under `0 <= y`, `0 <= z = M y + N x + q` and `y * z = 0`, in a given form."""
    rng = np.random.default_rng(seed)
    x, y, z = ca.SX.sym("x", n), ca.SX.sym("y", m), ca.SX.sym("z", m)
    root = rng.normal(size=(m, m)) / 3
    balance = z - (root @ root.T + np.eye(m)) @ y - rng.normal(size=(m, n)) @ x - rng.normal(size=m)
    f = ca.sumsqr(x - rng.normal(size=n)) + ca.sumsqr(y - rng.normal(size=m))
    g, lower, upper = rows(y, z)
    model = {"x": ca.vertcat(x, y, z), "f": f, "g": ca.vertcat(balance, g)}
    lbg, ubg = ([0] * m + [bound] * g.numel() for bound in (lower, upper))
    return nlpkit.from_casadi(model, np.zeros(n + 2 * m), lbx=[-5] * n + [0] * 2 * m, lbg=lbg, ubg=ubg)


def phases(result):
    return {step.notes.get("phase") for step in result.history}


@pytest.mark.parametrize(
    "rows",
    [
        lambda y, z: (y * z, -np.inf, 0),
        lambda y, z: (-y * z, 0, np.inf),
        lambda y, z: (ca.dot(y, z), -np.inf, 0),
        lambda y, z: (y * ca.tanh(z), -np.inf, 0),
    ],
)
def test_complementarity_is_relaxed_and_holds_in_the_end(rows):
    result = nlpkit.solve(bilevel(rows), history=True)
    y, z = np.split(result.x[4:], 2)
    assert result.success
    assert "relax" in phases(result)
    assert (y * z).max() <= 1e-8
    assert min(step.x[4:].min() for step in result.history) > 0


def test_other_inequalities_are_not_relaxed():
    result = nlpkit.solve(bilevel(lambda y, z: (y * z, -np.inf, 0.01)), history=True)
    assert result.success
    assert "relax" not in phases(result)


def test_a_problem_that_only_its_relaxation_makes_feasible_is_infeasible():
    x = ca.SX.sym("x", 2)
    model = {"x": x, "f": ca.sumsqr(x - 1), "g": ca.vertcat(x[0] * x[1], x)}
    problem = nlpkit.from_casadi(model, [1, 2], lbx=0, lbg=[-np.inf, 0.1, 0.1], ubg=[0, np.inf, np.inf])
    config = {"extends": "default", "presolve": "none", "recovery.first.gentle.patience": 1}
    result = nlpkit.solve(problem, config, history=True)
    assert "relax" in phases(result)
    assert result.status == nlpkit.solve(problem).status == "infeasible"


def first_move(multipliers, start):
    """The multipliers after one step that a bound cuts short."""
    x = ca.SX.sym("x", 2)
    problem = nlpkit.from_casadi({"x": x, "f": x[0], "g": x[0] - x[1] ** 2}, start, lbx=0, lbg=5, ubg=5)
    solver = nlpkit.Solver(multipliers=multipliers)
    solve = solver.steps(problem)
    next(solve), next(solve)
    return solve._run.iterate


def test_balanced_multipliers_leave_a_smaller_dual_residual_at_the_same_point():
    plain, balanced = (first_move(StepMultipliers(balance=flag), [0.02, 0.02]) for flag in (False, True))
    assert np.array_equal(plain.point.u, balanced.point.u)
    assert np.linalg.norm(balanced.stationarity) < 0.99 * np.linalg.norm(plain.stationarity)


def test_the_bounds_multipliers_wait_for_a_point_that_is_jammed():
    x = ca.SX.sym("x")
    problem = nlpkit.from_casadi({"x": x, "f": x, "g": x}, [0.01], lbx=0, lbg=-10, ubg=-10)
    changes = []
    for lead in (None, 10):
        solve = nlpkit.Solver(multipliers=StepMultipliers(max_lead=lead)).steps(problem)
        length = [next(solve), next(solve)][1].notes["length"]
        changes.append(solve._run.iterate.w.item() - 1)
    assert changes[1] == pytest.approx(10 * length * changes[0])
