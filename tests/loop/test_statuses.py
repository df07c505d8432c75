"""Points that could pass for what they are not."""

import numpy as np
import pytest

import nlpkit
from nlpkit import Problem


@pytest.mark.parametrize("tolerance", [1e-8, 1e-4])
@pytest.mark.parametrize("start", [1000.01, 1002.0])
@pytest.mark.parametrize("limit", [1, 2, 50])
def test_the_zero_of_a_forward_difference_is_not_optimal(limit, start, tolerance):
    problem = Problem(lambda x: 1e4 * (x[0] - 1000) ** 2, [start])
    result = nlpkit.solve(
        problem, {"hessian": "finite_differences"}, max_iterations=limit, tolerance=tolerance
    )
    assert result.success or limit < 50
    assert not result.success or 2e4 * abs(result.x[0] - 1000) <= max(tolerance, 1e-6)


def test_a_tiny_multiplier_of_a_steep_and_distant_row_balances_no_gradient():
    problem = Problem(
        lambda x: x[0],
        [5.0],
        gradient=lambda x: [1],
        constraints=lambda x: 1e10 * x,
        jacobian=lambda x: [[1e10]],
        cl=0,
        y0=[-1e-10],
    )
    assert nlpkit.solve(problem, max_iterations=0).status == "iteration_limit"
    result = nlpkit.solve(problem)
    assert (result.status, *result.x) == ("optimal", pytest.approx(0, abs=1e-7))


def test_a_huge_value_of_a_satisfied_row_is_no_divergence():
    problem = Problem(
        lambda x: (x[0] - 60) ** 2 - 1000,
        [70.0],
        gradient=lambda x: 2 * (x - 60),
        constraints=np.exp,
        jacobian=lambda x: [np.exp(x)],
        cl=1,
    )
    result = nlpkit.solve(problem)
    assert result.status != "unbounded"
    assert result.x == pytest.approx([60], abs=1e-6 if result.success else 0.5)


def test_an_infinite_slope_in_a_fixed_variable_does_not_matter():
    problem = Problem(
        lambda x: np.sqrt(x[0]) + (x[1] - 1) ** 2,
        [0.0, 3.0],
        gradient=lambda x: [0.5 / np.sqrt(x[0]), 2 * (x[1] - 1)],
        constraints=lambda x: [np.sqrt(x[0]) + x[1]],
        jacobian=lambda x: [[0.5 / np.sqrt(x[0]), 1]],
        cl=[2],
        xl=[0, -9],
        xu=[0, 9],
        y0=[0],
    )
    result = nlpkit.solve(problem)
    assert result.success
    assert [*result.x, *result.y] == pytest.approx([0, 2, -2], abs=1e-6)


def test_an_undefined_row_with_no_bound_does_not_matter():
    problem = Problem(lambda x: (x[0] + 1) ** 2, [-3.0], constraints=np.log, cl=-np.inf, cu=np.inf)
    result = nlpkit.solve(problem)
    assert (result.status, result.violation) == ("optimal", 0)
    assert result.x == pytest.approx([-1], abs=1e-6)
    assert np.isnan(result.constraints).all()


@pytest.mark.parametrize("calls", [0, 2])
def test_a_functions_stop_iteration_is_not_taken_for_the_end_of_the_solve(calls):
    def problem():
        answers = iter([True] * calls + [False] + [True] * 1000)

        def objective(x):
            return x[0] ** 4 if next(answers) else next(iter(()))

        return Problem(objective, [1.0], gradient=lambda x: 4 * x**3)

    with pytest.raises(StopIteration):
        nlpkit.solve(problem(), history=True)
    with pytest.raises(RuntimeError, match="raised StopIteration"):
        list(nlpkit.Solver().steps(problem()))
