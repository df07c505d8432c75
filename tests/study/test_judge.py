import math

import numpy as np
import pytest

from nlpkit.problems.problem import Problem
from nlpkit.problems.sources import load_problem
from nlpkit.study.judge import examine, judge

# Ipopt's published solution of HS71.
X = np.array([1.0, 4.74299963, 3.82114998, 1.37940829])
Y = np.array([-0.55229366, 0.16146856])


def line(**keywords):
    return Problem(lambda x: x[0], [0.0], gradient=np.ones_like, **keywords)


def error(problem, x, y=()):
    return judge(problem, np.array(x, dtype=float), np.array(y, dtype=float))[0]


def test_a_published_solution_passes():
    assert judge(load_problem("hs71"), X, Y) == pytest.approx((0, 17.0140173), abs=2e-7)


@pytest.mark.parametrize(("x", "y"), [(X + 1e-3, Y), (X, -Y), (X, 0 * Y)])
def test_a_wrong_point_or_multiplier_fails(x, y):
    assert error(load_problem("hs71"), x, y) > 1e-4


def test_a_multiplier_must_point_at_an_active_bound():
    assert error(line(xl=0, xu=5), [0]) == 0
    assert error(line(xl=0, xu=5), [0.25]) == 0.25
    assert error(line(xl=0, xu=5), [5]) == 1


def test_maximizing_turns_the_signs():
    problem = line(constraints=lambda x: x, cl=0, cu=5, maximize=True)
    assert error(problem, [5], [-1]) < 1e-9
    assert error(problem, [0], [-1]) == pytest.approx(1)


def test_a_violation_is_relative_to_its_row():
    problem = Problem(None, [1.0], constraints=lambda x: 1e6 * x, jacobian=lambda x: [[1e6]], cl=1e6, cu=1e6)
    assert error(problem, [1.001], [0]) == pytest.approx(1e-3, rel=1e-2)


def test_a_very_steep_row_excuses_no_large_violation():
    problem = Problem(None, [0.0], constraints=lambda x: 1e12 * x, jacobian=lambda x: [[1e12]], cl=0, cu=0)
    assert error(problem, [1e-9], [0]) == pytest.approx(1e3 / 1e4)


def test_a_slope_that_is_small_only_by_its_units_does_not_pass():
    problem = Problem(lambda x: (x[0] / 1e9 - 2) ** 2, [1e9], gradient=lambda x: 2e-9 * (x / 1e9 - 2))
    assert error(problem, [1e9], []) > 1e-4
    assert error(problem, [2e9], []) < 1e-6


@pytest.mark.parametrize(("x", "y"), [(X * math.nan, Y), (X, Y * math.inf), (X, Y[:1]), (X, Y * 1e308)])
def test_nonsense_never_passes(x, y):
    with np.errstate(all="ignore"):
        assert error(load_problem("hs71"), x, y) > 1e-4


def test_the_gain_from_a_violation_is_what_the_objective_owes_to_it():
    # The least x with x >= 1 is 1, so a point below 1 owes the whole difference to its violation.
    verdict = examine(line(xl=1), np.array([1 - 1e-7]), np.zeros(0))
    assert (verdict.violation, verdict.violation_gain) == pytest.approx((1e-7, 1 - verdict.objective))
