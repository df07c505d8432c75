"""`with_bounds`, for each kind of problem."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit.problems.builtin import hs71

INF = np.inf


def test_a_side_that_is_left_out_stays_and_none_is_no_bound():
    problem = hs71()
    other = problem.with_bounds(xu=[None, 4, 4, 1e20], cl=None)
    assert (other.xl.tolist(), other.xu.tolist()) == ([1] * 4, [INF, 4, 4, INF])
    assert (other.cl.tolist(), other.cu.tolist()) == ([-INF] * 2, problem.cu.tolist())
    assert (problem.xu.tolist(), problem.cl.tolist()) == ([5] * 4, hs71().cl.tolist())


@pytest.mark.parametrize(
    ("bounds", "message"),
    [({"xl": 6}, "lower bound 6.0 and its upper bound 5.0"), ({"cu": [1, 2, 3]}, "one number or 2, not 3")],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(nlpkit.ProblemError, match=message):
        hs71().with_bounds(**bounds)


@settings(max_examples=15)
@given(st.floats(-3, 3), st.floats(0.1, 2), st.sampled_from(["forward", "central"]))
def test_differences_stay_inside_the_new_bounds(low, width, scheme):
    points = []

    def distance(x):
        points.append(x)
        return (x[0] - 9) ** 2 + (x[1] + 9) ** 2

    problem = nlpkit.Problem(distance, [0, 0], gradient=scheme, xl=-1, xu=1)
    result = nlpkit.solve(problem.with_bounds(low, low + width), "sqp")
    assert result.x == pytest.approx([low + width, low], abs=1e-7)
    assert low <= np.min(points) <= np.max(points) <= low + width


def test_a_variable_that_was_fixed_gets_its_derivatives():
    problem = nlpkit.Problem(lambda x: ((x - 2) ** 2).sum(), [0, 0], xl=[0, None], xu=[0, None])
    assert nlpkit.solve(problem).x == pytest.approx([0, 2], abs=1e-6)
    assert nlpkit.solve(problem.with_bounds(xu=None)).x == pytest.approx([2, 2], abs=1e-6)


@pytest.fixture
def box():
    """The nearest point to (9, 9) with both entries at most a parameter, which is 1."""
    opti = ca.Opti()
    x, limit = opti.variable(2), opti.parameter()
    opti.minimize(ca.sumsqr(x - 9))
    opti.subject_to(x <= limit)
    opti.set_value(limit, 1)
    return nlpkit.from_casadi(opti)


def test_only_a_changed_bound_stops_following_its_parameter(box):
    problem = box.with_bounds(cu=[1, 5]).with_parameters(2)
    result = nlpkit.solve(problem)
    assert result.x == pytest.approx([2, 5])
    assert np.ravel(nlpkit.sensitivity(problem, result).dx_dp) == pytest.approx([1, 0])
    assert box.with_parameters(2).cu.tolist() == [2, 2]


def test_no_derivative_is_built_again(box, monkeypatch):
    monkeypatch.delattr(ca, "jacobian")
    monkeypatch.delattr(ca, "hessian")
    assert nlpkit.solve(box.with_bounds(xu=[0, 3], cu=2)).x == pytest.approx([0, 2], abs=1e-7)
