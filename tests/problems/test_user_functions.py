"""Functions and starts as users write them: undefined in places, careless with memory, or plainly wrong."""

import math

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import NonlinearConstraint

from nlpkit import ProblemError, minimize

INF = math.inf
LEVELS = ["values", "gradients", "hessians"]


@pytest.mark.parametrize("jac", [None, lambda x: 1 - 2 / x])
@pytest.mark.parametrize("log", [math.log, np.log, lambda x: math.log(x) if x > 0 else 1 / 0])
@pytest.mark.filterwarnings("error")
def test_an_arithmetic_error_makes_the_solver_back_off(log, jac):
    hess = jac and (lambda x: 2 / x**2)
    assert minimize(lambda x: x[0] - 2 * log(x[0]), 10, jac=jac, hess=hess).x == pytest.approx([2], abs=1e-5)


def test_an_undefined_start_names_the_function_and_the_row():
    assert "objective" in minimize(lambda x: math.nan, [1]).message
    rows = NonlinearConstraint(lambda x: x, 0, 2, jac=lambda x: [[1, 0], [0, math.nan]])
    result = minimize(np.sum, [1, 1], constraints=rows)
    assert result.details.status == "evaluation_error"
    assert "constraints[0][1]" in result.message


@pytest.mark.parametrize("x0", [[3], 3, 3.0, np.array([3]), np.float32([3]), np.array([[3.0], [4.0]])])
def test_the_start_may_have_any_form(x0):
    result = minimize(lambda x: np.sum((x - 0.1) ** 2), x0)
    assert (result.x.shape, result.x.dtype) == ((np.size(x0),), float)
    assert result.x == pytest.approx(0.1, abs=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"x0": [0, math.nan]}, r"x0\[1\]"),
        ({"x0": [INF, 0]}, r"x0\[0\]"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\]"),
        ({"constraints": NonlinearConstraint(np.sin, [0, 2], 1)}, r"constraints\[0\]\[1\]"),
        ({"fun": np.sin}, "objective must be one number"),
        ({"jac": lambda x: [1, 2, 3]}, "gradient of the objective must be 2 numbers"),
        ({"hess": lambda x: np.eye(3)}, r"Hessian of the objective must have shape \(2, 2\)"),
        ({"constraints": {"type": "eq", "fun": np.sin, "jac": np.cos}}, r"Jacobian of constraints\[0\]"),
    ],
)
def test_bad_input_is_an_error_that_names_the_entry(keywords, message):
    with pytest.raises(ProblemError, match=message):
        minimize(**{"fun": lambda x: x @ x, "x0": [1, 1]} | keywords)


def solve_on_circle(level, wrap=lambda function: function, store=np.array, **keywords):
    """From (0, 1), where entries of the Jacobian and of both Hessians are zero."""
    objective, rows = {}, {}
    if level != "values":
        objective["jac"] = wrap(lambda x: np.array([x[0] ** 2 * x[1] + 1, x[0] ** 3 / 3 - 2]))
        rows["jac"] = wrap(lambda x: store(np.array([[4 * x[0] ** 3, 2 * x[1]]])))
    if level == "hessians":
        objective["hess"] = wrap(lambda x: store(np.array([[2 * x[0] * x[1], x[0] ** 2], [x[0] ** 2, 0]])))
        rows["hess"] = wrap(lambda x, y: store(y[0] * np.diag([12 * x[0] ** 2, 2])))
    ring = NonlinearConstraint(wrap(lambda x: np.array([x[0] ** 4 + x[1] ** 2])), -INF, 2, **rows)
    fun = wrap(lambda x: np.array(x[0] ** 3 * x[1] / 3 + x[0] - 2 * x[1]))
    result = minimize(fun, [0, 1], constraints=ring, **objective | keywords)
    assert result.success
    return result


@pytest.mark.parametrize("level", LEVELS)
def test_a_callback_may_overwrite_its_arguments_and_reuse_its_buffer(level):
    def careless(function):
        buffers = {}

        def call(*arguments):
            value = function(*arguments)
            buffers.setdefault("result", value)[...] = value
            for argument in arguments:
                argument[:] = math.nan
            return buffers["result"]

        return call

    plain, other = solve_on_circle(level), solve_on_circle(level, careless, callback=lambda x: x.fill(0))
    assert (other.x.tolist(), other.nit, other.nfev) == (plain.x.tolist(), plain.nit, plain.nfev)


@pytest.mark.parametrize("which", range(6))
@pytest.mark.parametrize("error", [ValueError("mine"), KeyError("mine")])
def test_any_other_exception_reaches_the_caller(which, error):
    functions = []

    def failing(function):
        functions.append(function)

        def call(x, *others):
            if function is functions[which] and x[0] != 0:
                raise error
            return function(x, *others)

        return call

    with pytest.raises(type(error)) as caught:
        solve_on_circle("hessians", failing)
    assert caught.value is error


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_sparse_matrices_may_change_their_pattern(form, kind):
    dense, sparse = (
        solve_on_circle("hessians"),
        solve_on_circle("hessians", store=getattr(scipy.sparse, f"{form}_{kind}")),
    )
    assert sparse.x == pytest.approx(dense.x, abs=1e-9)
    assert sparse.nit == dense.nit


def test_a_bound_of_1e20_is_none():
    free, huge = solve_on_circle("hessians"), solve_on_circle("hessians", bounds=[(-1e20, 1e25)] * 2)
    assert huge.x.tolist() == free.x.tolist()
