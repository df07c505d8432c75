"""`from_cyipopt`, on problem 71 of Hock and Schittkowski, whose solution is in the manual of Ipopt."""

import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ipopt_models import HS71, HS71_BOUNDS, HS71_START

import nlpkit

X, Y = [1.0, 4.7429996, 3.8211500, 1.3794083], [-0.5522937, 0.1614686]
METHODS = ("objective", "gradient", "constraints", "jacobian", "hessian")


def problem_with(*left_out, **methods):
    own = {name: getattr(HS71(), name) for name in METHODS if name not in left_out}
    return nlpkit.from_cyipopt(types.SimpleNamespace(**own | methods), HS71_START, **HS71_BOUNDS)


@pytest.mark.parametrize("left_out", [(), ("hessian",), ("hessian", "gradient", "jacobian")])
def test_either_way_of_solving_gives_ipopts_answer(left_out):
    problem = problem_with(*left_out)
    assert problem.cu.tolist() == [np.inf, 40]
    assert nlpkit.solve(problem, "sqp").x == pytest.approx(X, abs=1e-5)
    x, info = problem.solve(HS71_START)
    assert (info["status"], info["obj_val"]) == (0, pytest.approx(17.0140173))
    assert (x, info["mult_g"]) == (pytest.approx(X, abs=1e-5), pytest.approx(Y, abs=1e-5))
    assert info["mult_x_L"] == pytest.approx([1.087871, 0, 0, 0], abs=1e-5)
    assert info["mult_x_U"] == pytest.approx(np.zeros(4), abs=1e-5)


@given(st.permutations([*range(8)] * 2), st.permutations([*range(10)] * 2), st.booleans())
def test_structures_may_be_in_any_order_and_repeat_a_place(of_jacobian, of_hessian, is_upper):
    model, lower = HS71(), np.array(np.tril_indices(4))[:, of_hessian]
    problem = problem_with(
        jacobianstructure=lambda: np.divmod(of_jacobian, 4),
        jacobian=lambda x: model.jacobian(x)[of_jacobian] / 2,
        hessianstructure=lambda: lower[::-1] if is_upper else lower,
        hessian=lambda *arguments: model.hessian(*arguments)[of_hessian] / 2,
    )
    ours, known = (p.functions.evaluator() for p in (problem, nlpkit.load_problem("hs71").with_start(X)))
    x, y = np.array(X), np.array(Y)
    assert ours.derivatives(x)[1].to_dense() == pytest.approx(known.derivatives(x)[1].to_dense())
    assert ours.hessian(x, 3.0, y).to_dense() == pytest.approx(known.hessian(x, 3.0, y).to_dense())


def test_intermediate_sees_each_iteration_and_stops_with_false():
    rows, seen = [], []
    problem = problem_with(intermediate=lambda *row: rows.append(row) or row[1] < 3)
    result = nlpkit.solve(problem, callback=seen.append)
    assert (result.status, result.nit) == ("stopped", 3)
    assert [row[:4] for row in rows] == [(0, at.nit, at.fun, at.violation) for at in seen]
    assert {len(row) for row in rows} == {11}
    assert problem.solve()[1]["status"] == 5
    assert problem_with(intermediate=lambda *row: None).solve()[1]["status"] == 0


def test_options_and_a_warm_start():
    problem = problem_with()
    x, cold = problem.solve()
    problem.add_option(b"warm_start_init_point", b"yes")
    _, warm = problem.solve(x, cold["mult_g"], cold["mult_x_L"], cold["mult_x_U"])
    assert warm["result"].nit <= 1 < cold["result"].nit
    problem.add_option("max_iter", 1)
    assert problem.solve(config="sqp")[1]["status"] == -1


def test_a_negative_scaling_of_the_objective_maximizes():
    model = types.SimpleNamespace(objective=lambda x: x[0], gradient=lambda x: [1.0])
    problem = nlpkit.from_cyipopt(model, [0.5], [0], [2])
    problem.set_problem_scaling(-3, [0.5])
    problem.add_option("nlp_scaling_method", "user-scaling")
    assert problem.x_scale.tolist() == [2]
    assert problem.solve()[0] == pytest.approx([2])


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"objective": None}, "a method objective"),
        ({"constraints": None}, "none are given"),
        ({"jacobianstructure": lambda: ([0, 2], [0, 1])}, r"jacobianstructure has the entry \(2, 1\)"),
        ({"jacobianstructure": lambda: ([0, 1], [0])}, "rows and columns of jacobianstructure"),
        ({"jacobianstructure": lambda: [0, 1]}, "must return the rows and the columns"),
        ({"jacobianstructure": lambda: ([0, 1], [0, 1])}, "the value of jacobian must be 2 numbers"),
        ({"hessianstructure": lambda: np.ones((4, 4)).nonzero()}, "both sides of the diagonal"),
    ],
)
def test_a_mistake_is_named(methods, message):
    with pytest.raises(nlpkit.ProblemError, match=message):
        nlpkit.solve(problem_with(**methods))


def test_constraints_without_bounds_are_not_dropped():
    with pytest.raises(nlpkit.ProblemError, match="need bounds"):
        nlpkit.from_cyipopt(HS71(), HS71_START)
