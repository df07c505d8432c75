"""Solves with Hessians that are known only by their products."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import nlpkit
from nlpkit.config import load_solver
from nlpkit.errors import ConfigError, ProblemError
from nlpkit.linalg import Operator
from nlpkit.problems.curvature import directional_differences

METHODS = {
    "newton": {"extends": "default"},
    "inertia_free": {"extends": "filter", "step.convexification": "inertia_free"},
    "composite": {"extends": "byrd-omojokun"},
    "cubic": {"extends": "arcbip", "step.tangential.solver": "lanczos"},
    "shifted": {"extends": "pdb"},
}
each_method = pytest.mark.parametrize("method", METHODS)


def solver(method, **more):
    overrides = METHODS[method] | more
    return load_solver(overrides.pop("extends"), overrides)


class Ball:
    """The nonnegative point of a ball that is nearest to `target`. The Hessian is a multiple of the identity,
    but the solver cannot know that.
    """

    def __init__(self, n):
        self.n, self.target, self.products = n, np.cos(np.arange(n)), 0
        self.answer = self.target.clip(0) / 2
        self.square = self.answer @ self.answer

    def product(self, x, weight, y, v):
        self.products += 1
        return (weight + 2 * y[0]) * v

    def problem(self, **keywords):
        return nlpkit.Problem(
            lambda x: ((x - self.target) ** 2).sum() / 2,
            np.ones(self.n),
            gradient=lambda x: x - self.target,
            constraints=lambda x: x @ x,
            jacobian=lambda x: 2 * x,
            **{"hessian_product": self.product, "xl": 0, "cu": self.square} | keywords,
        )

    def minimize(self, **keywords):
        rows = NonlinearConstraint(lambda x: x @ x, -np.inf, self.square, jac=lambda x: 2 * x[None])
        return nlpkit.minimize(
            lambda x: ((x - self.target) ** 2).sum() / 2,
            np.ones(self.n),
            jac=lambda x: x - self.target,
            bounds=Bounds(0, np.inf),
            **{"hessp": lambda x, v: self.product(x, 1, [0], v), "constraints": rows} | keywords,
        )

    def is_solved_by(self, result):
        return result.success and result.finished_by == "main" and abs(result.x - self.answer).max() < 1e-3


@pytest.fixture
def no_matrix(monkeypatch):
    monkeypatch.setattr(Operator, "_formed", lambda self: pytest.fail("a matrix was formed"))


@each_method
def test_each_kind_of_step_solves_from_products_and_counts_them(method, no_matrix):
    ball = Ball(150)
    result = solver(method).solve(ball.problem())
    assert ball.is_solved_by(result)
    assert result.counts["hessian_products"] == ball.products > 0


@each_method
@pytest.mark.parametrize("name", ["hs71", "rosenbrock", "maratos"])
def test_products_lead_to_the_solution_that_the_matrix_does(method, name, no_matrix):
    problem = nlpkit.load_problem(name)
    result = solver(method, hessian="products").solve(problem)
    assert result.success
    np.testing.assert_allclose(result.x, nlpkit.solve(problem).x, atol=1e-5)


def test_a_solve_can_be_copied_and_timed(no_matrix):
    ball = Ball(150)
    solve = solver("newton").steps(ball.problem())
    next(solve), next(solve)
    other = solve.copy().finish()
    assert other.counts == solve.finish().counts
    assert ball.is_solved_by(other)
    assert ball.is_solved_by(nlpkit.solve(ball.problem(), timings=True))


def test_minimize_needs_memory_only_for_some_vectors():
    ball = Ball(5000)
    tracemalloc.start()
    result = ball.minimize()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ball.is_solved_by(result.details)
    assert peak < 8 * 500 * ball.n


def test_the_other_sources_of_products(no_matrix):
    ball, n = Ball(2100), 2100
    operator = lambda x, *weights: LinearOperator((n, n), lambda v: ball.product(x, *weights, v))  # noqa: E731
    assert ball.is_solved_by(nlpkit.solve(ball.problem(hessian=operator, hessian_product=None)))
    assert ball.is_solved_by(ball.minimize(hessp=None, hess="2-point").details)
    result = solver("newton", hessian="products").solve(ball.problem(hessian_product=None))
    assert ball.is_solved_by(result)
    assert result.njev > result.counts["hessian_products"]


@pytest.mark.parametrize("tool", ["jax", "SX", "MX"])
def test_a_modelling_tool_gives_products(tool):
    n, options = 6, {"hessian": "products"}
    if tool == "jax":
        pytest.importorskip("jax")
        build = lambda **more: nlpkit.from_jax(  # noqa: E731
            lambda x, p: p[0] * x.sum() ** 4,
            np.ones(n),
            constraints=lambda x, p: x @ x**2,
            cl=1,
            parameters=[2],
            **more,
        )
    else:
        ca = pytest.importorskip("casadi")
        x, p = getattr(ca, tool).sym("x", n), getattr(ca, tool).sym("p")
        model = {"x": x, "p": p, "f": p * ca.sum1(x) ** 4, "g": ca.sum1(x**3)}
        build = lambda **more: nlpkit.from_casadi(model, np.ones(n), p=2, lbg=1, **more)  # noqa: E731
    problem, at, v = build(**options).with_parameters([3]), np.linspace(1, 2, n), np.cos(np.arange(n))
    if tool != "jax":
        problem = pickle.loads(pickle.dumps(problem))
    hessian = problem.functions.evaluator().hessian(at, 0.5, np.array([7.0]))
    assert isinstance(hessian, Operator)
    np.testing.assert_allclose(hessian.dot(v), 0.5 * 3 * 12 * at.sum() ** 2 * v.sum() + 7 * 6 * at * v)
    with pytest.raises(ProblemError, match="True, False or"):
        build(hessian="product")


def test_fixed_and_scaled_variables_and_a_maximum(no_matrix):
    n = 120
    root, sizes = np.random.default_rng(0).normal(size=(n, n)), np.geomspace(1e-4, 1e4, n)
    array = (root @ root.T / n + np.eye(n)) / sizes / sizes[:, None]
    lower, upper = np.where(np.arange(n) % 7, -np.inf, sizes), np.where(np.arange(n) % 7, np.inf, sizes)
    free, x = lower < upper, sizes.copy()
    x[free] = np.linalg.solve(array[free][:, free], -array[free][:, ~free] @ x[~free])
    for given in (None, array, array.diagonal(), aslinearoperator(np.linalg.inv(array))):
        problem = nlpkit.Problem(
            lambda x: -x @ array @ x / 2,
            sizes,
            gradient=lambda x: -array @ x,
            hessian_product=lambda x, weight, y, v: -weight * array @ v,
            preconditioner=given,
            xl=lower,
            xu=upper,
            maximize=True,
        )
        np.testing.assert_allclose(nlpkit.solve(problem).x / sizes, x / sizes, atol=1e-6)


@pytest.mark.parametrize("method", ["newton", "composite", "cubic"])
def test_the_users_preconditioner_saves_products(method):
    n = 300
    diagonal = np.random.default_rng(0).permutation(np.geomspace(1, 1e4, n))

    def products(given):
        result = nlpkit.minimize(
            lambda x: diagonal @ (x - 1) ** 2 / 2,
            np.zeros(n),
            method=solver(method, hessian="products"),
            jac=lambda x: diagonal * (x - 1),
            hessp=lambda x, v: diagonal * v,
            constraints=LinearConstraint(np.ones(n), 1, 1),
            preconditioner=given,
        )
        np.testing.assert_allclose(result.x, 1 - (n - 1) / diagonal / (1 / diagonal).sum(), atol=1e-4)
        return result.details.counts["hessian_products"]

    plain, matrix = products(None), scipy.sparse.diags_array(50 * diagonal)
    for given in (diagonal, lambda x: matrix, aslinearoperator(scipy.sparse.diags_array(1 / diagonal))):
        assert products(given) < plain / 3


@pytest.mark.parametrize("bad", [np.nan, 0.0, -1.0, "mixed"])
@pytest.mark.parametrize("is_inverse", [False, True])
def test_a_useless_preconditioner_is_passed_over(bad, is_inverse):
    ball = Ball(150)
    diagonal = np.cos(np.arange(150.0) ** 2) + 0.3 if bad == "mixed" else np.full(150, bad)
    given = aslinearoperator(np.diag(diagonal)) if is_inverse else diagonal
    assert ball.is_solved_by(nlpkit.solve(ball.problem(preconditioner=given)))


def test_restoration_finds_from_products_that_a_problem_is_infeasible(no_matrix):
    assert nlpkit.solve(Ball(150).problem(xl=1, cu=1)).status == "infeasible"


@pytest.mark.parametrize(
    ("preset", "advice"),
    [("arcbip", "step.tangential.solver to lanczos"), ("pdbtr", "step to newton")],
)
def test_a_config_that_needs_entries_is_refused_with_the_swap(preset, advice):
    with pytest.raises(ConfigError, match=f"hessian_entries.*{advice}"):
        load_solver(preset, {"hessian": "products"})
    with pytest.raises(ConfigError, match=f"only by its products.*{advice}"):
        nlpkit.solve(Ball(2001).problem(), preset)


def test_a_method_that_needs_entries_gets_a_small_matrix_and_minimize_does_without_a_large_one():
    ball = Ball(120)
    result = nlpkit.solve(ball.problem(), "sqp")
    assert ball.is_solved_by(result)
    assert result.counts["hessian_products"] == ball.n * result.nhev
    with pytest.warns(OptimizeWarning, match="only by its products"):
        assert Ball(2001).minimize(method="filter", overrides={"step.solver": "direct"}).success


def test_a_matrix_is_formed_once_conjugate_gradients_cost_as_much():
    n = 150
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    array = (basis * np.geomspace(1, 1e9, n)) @ basis.T
    result = nlpkit.minimize(
        lambda x: x @ array @ x / 2, np.ones(n), jac=array.dot, hessp=lambda x, v: array @ v, tol=1e-10
    )
    assert abs(result.x).max() < 1e-6
    assert result.details.counts["factorizations"] > 0


def test_a_constraint_with_no_derivatives_rules_out_hessp_with_a_warning():
    with pytest.warns(OptimizeWarning, match=r"constraints\[0\] has neither"):
        Ball(201).minimize(constraints={"type": "ineq", "fun": lambda x: 1 - x @ x}, maxiter=1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"hessian": lambda *_: None}, "not both"),
        ({"hessian_product": 3}, "hessian_product must be a function"),
        ({"hessian_product": lambda *_: [1, 2]}, "hessian_product must be 150 numbers"),
        ({"hessian_product": None, "hessian": lambda *_: aslinearoperator(np.eye(2))}, "must have shape"),
        ({"preconditioner": [1, 2]}, "preconditioner must be 150 numbers"),
        ({"preconditioner": lambda x: np.eye(2)}, "preconditioner must have shape"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ProblemError, match=message):
        nlpkit.solve(Ball(150).problem(**keywords))


def test_wrong_products_are_found_and_undefined_ones_are_survived():
    ball = Ball(2001)
    assert nlpkit.check_derivatives(ball.problem(), variables=range(3))
    assert not nlpkit.check_derivatives(ball.problem(hessian_product=lambda x, w, y, v: 5 * v), variables=[0])
    result = nlpkit.solve(Ball(150).problem(hessian_product=lambda x, w, y, v: v * np.nan), max_iterations=5)
    assert np.isfinite(result.x).all()


def test_differences_for_a_product_stay_inside_the_bounds():
    lower, upper = np.array([0, 0, 2.0, -np.inf]), np.array([1, 1, 2.0, np.inf])
    x, v = np.array([1e-12, 1 - 1e-12, 2, 3]), np.array([-1, 2, 0, 3.0])

    def gradient(x):
        assert ((lower <= x) & (x <= upper)).all()
        return np.exp(x) + x.sum()

    product = directional_differences(gradient, x, (lower, upper), 0.0, None)
    np.testing.assert_allclose(product(v), np.exp(x) * v + v.sum(), rtol=1e-5)
