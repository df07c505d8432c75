"""A square system is solved by Newton's method alone, from the start that its user gave."""

import casadi as ca
import numpy as np
import pytest

import nlpkit


def system(rows, x0, f=lambda x: 0, **bounds):
    x = ca.SX.sym("x", len(x0))
    nlp = {"x": x, "f": ca.SX(f(x)), "g": ca.vertcat(*rows(x))}
    return nlpkit.from_casadi(nlp, x0=x0, lbg=0, ubg=0, **bounds)


@pytest.mark.parametrize("f", [lambda x: 0, lambda x: -1e6 * x[0] ** 2])
def test_the_iterates_are_newtons_whatever_the_objective_and_the_bounds(f):
    problem = system(lambda x: [x[0] ** 2 + x[1] ** 2 - 4, x[0] * x[1] - 1], [2, 0.3], f, lbx=0, ubx=1e9)
    result, x = nlpkit.solve(problem, history=True), problem.x0
    for progress in result.history[:4]:
        assert progress.x == pytest.approx(x, rel=1e-4)
        x = x - np.linalg.solve([2 * x, x[::-1]], [x @ x - 4, x[0] * x[1] - 1])
    assert result.success
    assert not any("shift" in progress.notes for progress in result.history)


def test_a_start_near_a_bound_keeps_its_root():
    problem = system(lambda x: [(x[0] - 1e-3) * (x[0] - 0.012) * x[1], x[1] ** 3 - 1], [1.2e-3, 1.1], lbx=0)
    assert nlpkit.solve(problem).x[0] == pytest.approx(1e-3)


@pytest.mark.parametrize("weight", [1, 1e2, 1e4])
def test_the_units_of_a_row_do_not_shorten_the_steps(weight):
    problem = system(lambda x: [weight * (x[1] - x[0] ** 2), x[0] ** 3 - 27], [2, 4])
    result = nlpkit.solve(problem, overrides={"scaling": "none"})
    assert result.success
    assert result.nit <= 8


def test_one_bound_does_not_hold_back_the_other_variables():
    problem = system(lambda x: [ca.log(x[0]) + 12, x[1] ** 3 + x[1] - 10], [1, 2.5], lbx=0)
    assert nlpkit.solve(problem, history=True).history[3].x[1] == pytest.approx(2, abs=1e-3)


def test_dependent_rows_leave_the_objective_its_say():
    problem = system(lambda x: [ca.sumsqr(x) - 2, 3 * ca.sumsqr(x) - 6], [1, -0.3], lambda x: x[0] + x[1])
    result = nlpkit.solve(problem)
    assert (result.status, result.finished_by) == ("optimal", "main")
    assert result.x == pytest.approx([-1, -1])


def test_a_singular_start_is_left_by_the_shortest_step():
    rows = lambda x: [x[0] + x[1] - 40, x[0] * x[2] + x[1] * x[3] - 20, x[2] ** 2 - 0.16, x[3] ** 2 - 0.36]  # noqa: E731
    result = nlpkit.solve(system(rows, [0.5] * 4))
    assert (result.status, result.finished_by) == ("optimal", "main")
    assert result.x == pytest.approx([20, 20, 0.4, 0.6])


def test_a_root_outside_the_bounds_is_infeasible():
    problem = system(lambda x: [x[0] ** 3 + x[1] + 2, x[1] ** 3 - 1], [1, 2], lbx=0)
    assert nlpkit.solve(problem).status == "infeasible"
