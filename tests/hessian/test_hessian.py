import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess

import nlpkit
from nlpkit.core import Run
from nlpkit.errors import ConfigError
from nlpkit.hessian import BFGS, SR1, AutoHessian, ExactHessian, FiniteDifferences, LimitedMemory, Rebuilt
from nlpkit.problems.builtin import BUILTIN
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample

NO_ROWS = np.zeros(0)
OPTIMA = {
    "dice": 1.6135811,
    "hs6": 0,
    "hs35": 1 / 9,
    "hs71": 17.0140173,
    "maratos": -1,
    "production": 36,
    "rosenbrock": 0,
}


def started(strategy, problem):
    """The strategy as a function of the point and the weights."""
    run, working = Run(problem, 1e-8), strategy.working_copy()
    working.start(run)
    return lambda x, weight=1.0, y=NO_ROWS: working.evaluate(Sample(run.evaluator, x), weight, y)


def quadratic(matrix):
    return Problem(lambda x: x @ matrix @ x / 2, np.zeros(len(matrix)), gradient=matrix.dot)


@pytest.mark.parametrize("strategy", [BFGS(), LimitedMemory(memory=3), Rebuilt(memory=3)])
@given(seed=st.integers(0, 1000))
def test_bfgs_stays_positive_definite_on_an_indefinite_problem(strategy, seed):
    random = np.random.default_rng(seed)
    half = random.normal(size=(4, 4))
    evaluate = started(strategy, quadratic(half + half.T))
    matrices = [evaluate(x) for x in random.normal(size=(7, 4))]
    assert all(np.linalg.eigvalsh(matrix.to_dense())[0] > 0 for matrix in matrices)
    assert all(matrix.pattern is matrices[0].pattern for matrix in matrices)


@pytest.mark.parametrize("strategy", [BFGS(), SR1(), LimitedMemory(), Rebuilt()])
def test_the_secant_condition_holds_for_the_newest_weights(strategy):
    objective, row = np.diag([1.0, 2.0, 1.5]), np.diag([1.0, 0.5, 2.0])
    problem = Problem(
        lambda x: x @ objective @ x / 2,
        np.zeros(3),
        gradient=objective.dot,
        constraints=lambda x: x @ row @ x / 2,
        jacobian=row.dot,
        cu=1,
    )
    evaluate, points = started(strategy, problem), np.random.default_rng(0).normal(size=(4, 3))
    for x, y in zip(points, [3.0, 2.0, 1.5, 1.0], strict=True):
        matrix = evaluate(x, 2.0, np.array([y]))
    step = points[-1] - points[-2]
    assert matrix.dot(step) == pytest.approx((2 * objective + row) @ step)
    assert evaluate(x, 6.0, np.array([3.0])).to_dense() == pytest.approx(3 * matrix.to_dense())


def test_sr1_learns_an_indefinite_matrix():
    matrix = np.array([[1.0, 2, 0], [2, -3, 1], [0, 1, 0.5]])
    evaluate = started(SR1(), quadratic(matrix))
    learned = [evaluate(x) for x in np.random.default_rng(0).normal(size=(6, 3))][-1]
    assert learned.to_dense() == pytest.approx(matrix)


def test_rebuilt_forgets_the_multipliers_of_earlier_steps():
    row = np.diag([1.0, 1.5, 2.0])
    problem = Problem(
        np.sum,
        np.zeros(3),
        gradient=np.ones_like,
        constraints=lambda x: x @ row @ x / 2,
        jacobian=row.dot,
        cu=1,
    )
    points = np.random.default_rng(0).normal(size=(5, 3))

    def learned(multipliers):
        evaluate = started(Rebuilt(), problem)
        return [evaluate(x, 1.0, np.array([y])) for x, y in zip(points, multipliers, strict=True)][-1]

    assert learned([900, -5, 70, 0, 2]).to_dense() == pytest.approx(learned([2] * 5).to_dense())
    assert learned([2] * 5).to_dense() == pytest.approx(2 * row)


def test_auto_rebuilds_only_where_gradients_cost_many_calls():
    auto = AutoHessian(rebuilt_up_to=3)
    assert isinstance(auto.choose(Problem(rosen, np.zeros(3))), Rebuilt)
    assert isinstance(auto.choose(Problem(rosen, np.zeros(4))), BFGS)
    assert isinstance(auto.choose(Problem(rosen, np.zeros(3), gradient=rosen_der)), BFGS)
    assert isinstance(AutoHessian().choose(Problem(rosen, np.zeros(3))), BFGS)


def test_differences_of_gradients_use_the_pattern():
    n, calls = 50, []
    band = scipy.sparse.eye_array(n) + scipy.sparse.eye_array(n, k=1)
    x = np.linspace(0, 1, n)
    problem = Problem(
        rosen, x, gradient=lambda x: calls.append(x) or rosen_der(x), xl=0, xu=1, hessian_sparsity=band
    )
    assert started(AutoHessian(), problem)(x, 2.0).to_dense() == pytest.approx(2 * rosen_hess(x), abs=1e-3)
    assert len(calls) == 1 + 3
    assert np.min(calls) >= 0
    assert np.max(calls) <= 1


def test_differences_of_gradients_leave_a_fixed_variable_alone():
    def gradient(x):
        assert x[1] == 1
        return rosen_der(x)

    problem = Problem(rosen, [2, 1, 3], gradient=gradient, xl=[0, 1, 0], xu=[9, 1, 9])
    found = started(FiniteDifferences(), problem)(problem.x0).to_dense()
    assert found[::2, ::2] == pytest.approx(rosen_hess(problem.x0)[::2, ::2])


@pytest.mark.parametrize(
    "hessian", ["exact", "bfgs", "sr1", "limited_memory", "rebuilt", "partitioned", "finite_differences"]
)
@pytest.mark.parametrize("name", BUILTIN)
def test_each_strategy_solves_each_built_in_problem(name, hessian):
    result = nlpkit.solve(BUILTIN[name](), overrides={"hessian": hessian})
    assert result.success
    assert result.fun == pytest.approx(OPTIMA[name], abs=1e-6)


def test_a_large_problem_with_no_hessian_stays_sparse():
    n = 100_000
    weights = np.linspace(1, 2, n)
    problem = Problem(
        lambda x: weights @ x**2,
        np.zeros(n),
        gradient=lambda x: 2 * weights * x,
        constraints=np.sum,
        jacobian=np.ones_like,
        cl=n,
        cu=n,
    )
    result = nlpkit.solve(problem, tolerance=1e-5, max_iterations=30)
    assert result.x == pytest.approx(1 / weights / np.mean(1 / weights), abs=1e-3)


@pytest.mark.parametrize(("strategy", "message"), [(ExactHessian(), "has none"), (BFGS(), "limited_memory")])
def test_a_strategy_that_does_not_suit_the_problem_says_so(strategy, message):
    with pytest.raises(ConfigError, match=message):
        started(strategy, Problem(rosen, np.zeros(20_000), gradient=rosen_der))
