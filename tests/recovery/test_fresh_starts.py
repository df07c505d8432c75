"""Solves that would crawl: from a plane of symmetry, from tiny sizes, and from a stale warm start."""

import casadi as ca
import numpy as np
import pytest
import scipy.optimize

import nlpkit


def test_a_path_through_the_centre_of_an_obstacle_leaves_its_line():
    points = ca.SX.sym("x", 2, 9)
    path = ca.horzcat([-3, 0], points, [3.5, 0])
    nlp = {"x": ca.vec(points), "f": ca.sumsqr(ca.diff(path, 1, 1)), "g": ca.sum1(points**2).T}
    line = np.c_[np.linspace(-3, 3.5, 11)[1:-1], np.zeros(9)]
    straight, bent = (
        nlpkit.solve(nlpkit.from_casadi(nlp, x0=x0.ravel(), lbg=4)) for x0 in (line, line + 0.5)
    )
    assert (straight.status, straight.finished_by) == ("optimal", "main")
    assert straight.nit < 100
    assert straight.fun == pytest.approx(bent.fun, rel=0.1)


def test_tiny_right_sides_do_not_set_the_sizes_of_a_large_plan():
    random, n = np.random.default_rng(0), 40
    plan = 1e4 * random.random(n)
    A = np.vstack([np.eye(n)[:-1] - np.diag(plan[:-1] / plan[1:], 1)[:-1], random.random((3, n))])[::2]
    b, cost, x = A @ plan + 1e-5, random.random(n), ca.SX.sym("x", n)
    result = nlpkit.solve(nlpkit.from_casadi({"x": x, "f": ca.dot(cost, x), "g": A @ x}, lbx=0, lbg=b, ubg=b))
    assert result.fun == pytest.approx(scipy.optimize.linprog(cost, A_eq=A, b_eq=b).fun)
    assert result.nit < 60


def test_a_warm_start_on_the_wrong_bounds_costs_little():
    x, aim = ca.SX.sym("x", 60), ca.SX.sym("aim")
    states = ca.cumsum(x)
    nlp = {
        "x": x,
        "p": aim,
        "f": ca.sumsqr(states - aim) + 0.1 * ca.sumsqr(x),
        "g": states + 0.01 * states**3,
    }
    problem = nlpkit.from_casadi(nlp, lbx=-1, ubx=1, lbg=-300, ubg=300, p=[40])
    first, moved = nlpkit.solve(problem), problem.with_parameters([-40])
    cold, warm = nlpkit.solve(moved.with_start(first.x)), nlpkit.solve(moved, warm_start=first)
    jammed = nlpkit.solve(moved, warm_start=first, overrides={"recovery.warm_patience": None})
    assert warm.success
    assert warm.nit <= cold.nit + 6 < jammed.nit
    assert nlpkit.solve(problem.with_parameters([40.1]), warm_start=first).nit <= 3
