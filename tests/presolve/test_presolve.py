"""Presolve changes the path of a solve, and nothing that its user gets."""

import casadi as ca
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit.core import Reduction
from nlpkit.presolve import Presolve, Reductions
from nlpkit.testing import check_strategy

INF = np.inf
OFF = {"presolve": "none"}


def model(f, rows, n, x0=0.0, **bounds):
    x = ca.SX.sym("x", n)
    return nlpkit.from_casadi({"x": x, "f": ca.SX(f(x)), "g": ca.vertcat(*rows(x))}, x0=x0, **bounds)


def reduced(problem):
    seen = []

    class Spy(Reductions):
        def reduce(self, reduction):
            super().reduce(reduction)
            seen.append(reduction)

    nlpkit.Solver(presolve=Spy()).solve(problem, max_iterations=0)
    return seen[0]


def test_rows_of_one_variable_become_bounds_and_pins_spread():
    rows = lambda x: [1 - 2 * x[0], 3 * x[1], x[1] + x[2], x[2] - x[3], x[0] ** 2]  # noqa: E731
    problem = model(ca.sumsqr, rows, 4, lbg=[-3, 6, 5, 0, 0], ubg=[0, 6, 5, INF, 9])
    left = reduced(problem).problem
    assert left.xl.tolist() == [0.5, 2, 3, -INF]
    assert left.xu.tolist() == [2, 2, 3, 3]
    assert np.isfinite(left.cl).tolist() == [False] * 4 + [True]


def test_rows_that_repeat_or_cannot_bind_go():
    rows = lambda x: [x[0] + 2 * x[1], 1 - 3 * x[0] - 6 * x[1], x[0] - x[1], x[0] + 2.001 * x[1]]  # noqa: E731
    problem = model(ca.sumsqr, rows, 2, lbx=0, ubx=1, lbg=[1, -5, -1, 1], ubg=INF)
    left = reduced(problem).problem
    assert (left.cl.tolist(), left.cu.tolist()) == ([1, -INF, -INF, 1], [2, INF, INF, INF])


@pytest.mark.parametrize(
    "row", [lambda x: ca.fabs(x[0]), lambda x: (x[0] - x[1]) ** 2, lambda x: x[0] * x[1]]
)
def test_a_nonlinear_row_stays(row):
    reduction = reduced(model(ca.sumsqr, lambda x: [row(x)], 2, x0=[1, 0], lbx=-9, ubx=9, ubg=50))
    assert reduction.problem is reduction.original


def test_the_linear_rows_of_scipys_constraints_are_known():
    seen = []

    def objective(x):
        seen.append(x[0])
        return (x[0] + 1) ** 2 + x[1] ** 2

    rows = scipy.optimize.LinearConstraint([[2.0, 0.0]], 1, INF)
    result = nlpkit.minimize(objective, [3.0, 1.0], constraints=rows)
    assert result.x == pytest.approx([0.5, 0], abs=1e-6)
    assert min(seen) > 0.49


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["default", "sqp"]))
def test_the_multipliers_and_warm_starts_are_those_of_the_users_problem(seed, maximize, config):
    random, n = np.random.default_rng(seed), 5
    A = np.vstack(
        [np.eye(n)[random.integers(n, size=4)], random.normal(size=(3, n)) * (random.random((3, n)) < 0.5)]
    )
    A = np.vstack([A, A[-2:]]) * random.choice([-2.0, 0.5, 3.0], size=(9, 1))
    b, inside, aim = random.normal(size=9), random.normal(size=n), 3 * random.normal(size=n)
    widths = random.choice([0.0, 0.3, 1.0, INF], size=(2, 9)) + 0.1 * (random.random(9) < 0.7)
    cl, cu = A @ inside + b - widths[0], A @ inside + b + widths[1]
    sign = -1 if maximize else 1
    problem = model(
        lambda x: sign * ca.sumsqr(x - aim), lambda x: [A @ x + b], n, lbg=cl, ubg=cu, lbx=inside - 1
    )
    problem.maximize = maximize
    result = nlpkit.solve(problem, config)
    assert result.success
    assert result.x == pytest.approx(nlpkit.solve(problem, "sqp", overrides=OFF).x, abs=1e-4)
    assert 2 * sign * (result.x - aim) + A.T @ result.y + result.z == pytest.approx(0, abs=1e-6)
    gaps = np.where(sign * result.y > 0, cu - result.constraints, result.constraints - cl)
    assert result.y * np.minimum(gaps, 1) == pytest.approx(0, abs=1e-6)
    assert result.z * np.minimum(result.x - problem.xl, 1) == pytest.approx(0, abs=1e-6)
    assert nlpkit.solve(problem, config, warm_start=result).nit <= 2


@pytest.mark.parametrize(
    ("rows", "lbg", "ubg"),
    [
        (lambda x: [x[0], 2 * x[0]], [3, -INF], [INF, 1]),
        (lambda x: [x[0], x[0] ** 2 + x[1] ** 2], [2, 0], [INF, 1]),
        (lambda x: [x[0], x[1], x[0] + x[1]], [1, 1, 3], [1, 1, 3]),
    ],
)
def test_a_conflict_is_infeasible(rows, lbg, ubg):
    assert nlpkit.solve(model(ca.sumsqr, rows, 2, x0=0.3, lbg=lbg, ubg=ubg)).status == "infeasible"


def test_a_pin_that_makes_the_start_undefined_is_not_made():
    problem = model(lambda x: 0, lambda x: [x[0], x[1] / (x[1] - x[0])], 2, x0=[2, 5], lbg=[5, 0], ubg=[5, 0])
    assert nlpkit.solve(problem).status != "evaluation_error"


def test_a_subclass_can_drop_a_row():
    class WithoutLast(Presolve):
        def reduce(self, reduction: Reduction) -> None:
            reduction.drop(np.array([reduction.problem.m - 1]))

    problem = model(ca.sumsqr, lambda x: [x[0] + x[1], x[0] ** 2], 2, lbg=[2, 0], ubg=[2, 9])
    assert nlpkit.Solver(presolve=WithoutLast()).solve(problem).y == pytest.approx([-2, 0])
    # The verdict is on the user's problem, so a row that was dropped wrongly cannot give a false success.
    assert not nlpkit.Solver(presolve=WithoutLast()).solve(problem.with_bounds(cu=[2, 0.25])).success


def test_it_keeps_its_contract():
    check_strategy(Reductions())
