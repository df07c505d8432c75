"""Problems whose objective is given by residuals: their sources, their methods and their verdict."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit import Problem, ProblemError
from nlpkit.core.assessment import Assessment
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.sparse_choice import any_factorization
from nlpkit.linalg.squares import compressed
from nlpkit.problems.sample import Sample
from nlpkit.verdict.referee import Referee

T = np.linspace(0, 4, 15)


def scatter(n):
    """Repeatable noise between -1 and 1."""
    return np.sin(2.4 * np.arange(n) ** 2)


DATA = 3 * np.exp(-1.3 * T) + 0.5 + 0.05 * scatter(15)


def decay(x, exp=np.exp):
    return x[0] * exp(-x[1] * T) + x[2] - DATA


def decay_jacobian(x):
    return np.c_[np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(15)]


#: The curved row and the bound on the last variable are both active.
LIMITS = {"constraints": lambda x: [x[0] * x[1]], "cu": 3.0, "xl": [0, 0, 0.45]}


def bounded_decay(**more):
    return Problem(None, [1, 1, 1], residuals=decay, **LIMITS, **more)


@pytest.fixture(scope="module")
def answer():
    row = {"type": "ineq", "fun": lambda x: 3 - x[0] * x[1]}
    bounds = [(0, None), (0, None), (0.45, None)]
    cost = lambda x: decay(x) @ decay(x) / 2  # noqa: E731
    return scipy.optimize.minimize(
        cost, [1, 1, 1], method="SLSQP", bounds=bounds, constraints=row, tol=1e-14
    ).x


@pytest.mark.parametrize("preset", nlpkit.presets())
@pytest.mark.parametrize("jacobian", [decay_jacobian, None])
def test_every_preset_solves_a_constrained_fit(preset, jacobian, answer):
    result = nlpkit.solve(bounded_decay(residual_jacobian=jacobian), preset)
    assert result.success, result.message
    assert result.x == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize(
    "hessian", ["bfgs", "finite_differences", {"type": "gauss_newton", "dense_up_to": 0}]
)
def test_other_hessians_solve_it(hessian, answer):
    result = nlpkit.solve(bounded_decay(residual_jacobian=decay_jacobian), overrides={"hessian": hessian})
    assert result.success
    assert result.x == pytest.approx(answer, abs=1e-5)


def from_casadi(kind):
    ca = pytest.importorskip("casadi")
    if kind == "Opti":
        opti = ca.Opti()
        x = [opti.variable() for _ in range(3)]
        opti.subject_to(x[0] * x[1] <= 3)
        return nlpkit.from_casadi(opti, 1, lbx=LIMITS["xl"], residuals=decay(x, ca.exp))
    x = getattr(ca, kind).sym("x", 3)
    return nlpkit.from_casadi(
        {"x": x, "g": x[0] * x[1]}, 1, lbx=LIMITS["xl"], ubg=3, residuals=decay(x, ca.exp)
    )


def from_jax():
    jnp = pytest.importorskip("jax.numpy")
    return nlpkit.from_jax(None, [1, 1, 1], residuals=lambda x: decay(x, jnp.exp), **LIMITS)


@pytest.mark.parametrize("source", ["SX", "MX", "Opti", "jax"])
def test_sources_with_exact_derivatives(source, answer):
    problem = from_jax() if source == "jax" else from_casadi(source)
    assert problem.m == 1
    assert problem.evaluate().f == pytest.approx(decay(np.ones(3)) @ decay(np.ones(3)) / 2)
    assert nlpkit.check_derivatives(problem)
    for hessian in ("auto", "exact"):
        result = nlpkit.solve(problem, overrides={"hessian": hessian})
        assert result.success
        assert result.x == pytest.approx(answer, abs=1e-6)


@pytest.mark.parametrize("source", ["python", "casadi"])
def test_parameters_and_sensitivities(source):
    if source == "python":
        problem = Problem(None, [0], residuals=lambda x, p: [x[0] - p[0], 2 * x[0] - 1], parameters=[1.0])
    else:
        ca = pytest.importorskip("casadi")
        x, p = ca.SX.sym("x"), ca.SX.sym("p")
        problem = nlpkit.from_casadi({"x": x, "p": p}, p=1, residuals=[x - p, 2 * x - 1])
    problem = problem.with_parameters([3.0]).with_bounds(xl=-5)
    result = nlpkit.solve(problem)
    assert result.x == pytest.approx([1.0], abs=1e-5)
    assert nlpkit.sensitivity(problem, result).dx_dp.item() == pytest.approx(0.2, rel=1e-3)


def test_results_and_solves_can_be_copied():
    steps = nlpkit.load_solver("least-squares").steps(bounded_decay())
    next(steps), next(steps)
    twin, result = steps.copy().finish(), steps.finish()
    assert (twin.x == result.x).all()
    assert (nlpkit.covariance(pickle.loads(pickle.dumps(result))) == nlpkit.covariance(result)).all()


def test_every_call_is_counted_and_limited():
    calls = []
    problem = Problem(None, [1, 1, 1], residuals=lambda x: calls.append(x) or decay(x))
    calls.clear()
    assert nlpkit.solve(problem).nfev == len(calls)
    calls.clear()
    assert not nlpkit.solve(problem, max_evaluations=10).success
    assert len(calls) == 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objective": np.sum}, "objective cannot be given"),
        ({"maximize": True}, "maximize cannot be given"),
        ({"residuals": lambda x: []}, "residuals are empty"),
        ({"residuals": 3}, "the residuals must be a function"),
        ({"residuals": None, "residual_jacobian": "central"}, "none are given"),
        ({"residual_sparsity": np.eye(3)}, r"residual_sparsity must have shape \(15, 3\)"),
        ({"residual_jacobian": lambda x: np.eye(3)}, r"Jacobian of the residuals must have shape \(15, 3\)"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ProblemError, match=words):
        nlpkit.solve(Problem(**{"objective": None, "x0": [1, 1, 1], "residuals": decay} | arguments))


def test_the_secant_term_speeds_up_large_residuals():
    """Brown and Dennis's function, on which Gauss-Newton's model is poor."""
    t = np.arange(1, 21) / 5

    def residuals(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    problem = Problem(None, [25, 5, -5, -1], residuals=residuals, residual_jacobian="complex")
    secant, plain = (
        nlpkit.solve(
            problem, "least-squares", overrides={"hessian": {"type": "gauss_newton", "second_order": kind}}
        )
        for kind in ("secant", "none")
    )
    assert secant.success
    assert 2 * secant.fun == pytest.approx(85822.2016, rel=1e-8)
    assert secant.njev < plain.njev


def test_the_secant_term_learns_the_curvature_of_constraints():
    """The nearest point on a sphere to a distant one, where the sphere's curvature is 30 times the fit's."""
    target = np.array([10.0, 20, 20])
    sphere = {"constraints": lambda x: [x @ x], "jacobian": lambda x: 2 * x, "cl": 1, "cu": 1}
    problem = Problem(None, [1, 0, 0], residuals=lambda x: x - target, residual_jacobian="complex", **sphere)
    result = nlpkit.solve(problem, "least-squares", max_iterations=25)
    assert result.success
    assert result.x == pytest.approx(target / 30, abs=1e-7)


@pytest.mark.parametrize("preset", ["default", "least-squares"])
def test_a_dense_row_leaves_a_large_fit_sparse(preset):
    """`J'J` would have 4e8 entries."""
    n = 20_000
    target = 2 + np.sin(np.arange(n))

    def jacobian(x):
        return scipy.sparse.vstack((scipy.sparse.diags_array(2 * x), np.full((1, n), 1 / n)))

    problem = Problem(
        None,
        np.ones(n),
        residuals=lambda x: np.append(x**2 - target, x.mean() - np.sqrt(target).mean()),
        residual_jacobian=jacobian,
    )
    result = nlpkit.solve(problem, preset)
    assert result.success
    assert abs(result.x - np.sqrt(target)).max() < 1e-7


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 12))
def test_a_factorization_does_not_square_the_condition_number(seed, n):
    rng = np.random.default_rng(seed)
    left, right = np.linalg.qr(rng.normal(size=(20, n)))[0], np.linalg.qr(rng.normal(size=(n, n)))[0]
    jacobian, fitted = left * np.logspace(0, -11, n) @ right, left @ rng.normal(size=n)
    squares = compressed(Matrix(Pattern.full((20, n)), jacobian.ravel()))
    hessian, no_rows = Symmetric(Pattern.empty((n, n)), np.zeros(0), squares=squares), Pattern.empty((0, n))
    factors = KKTSystem(any_factorization).factor(
        hessian, Gram(np.zeros(n)), Matrix(no_rows, np.zeros(0)), 0.0
    )
    d = factors.solve(fitted @ jacobian, np.zeros(0))[0]
    assert factors.is_convex
    assert np.linalg.norm(jacobian @ d - fitted) < 1e-3 * np.linalg.norm(fitted)


def polynomial(t, data, degree):
    """The residuals, their Jacobian, a start, and the least cost, which a centred basis gives."""
    design, misses = np.vander(t, degree + 1), np.polynomial.Polynomial.fit(t, data, degree)(t) - data
    return lambda p: design @ p - data, lambda p: design, np.zeros(degree + 1), misses @ misses / 2


def by_year():
    s = np.arange(-12.0, 13)
    return polynomial(2005 + s, 40 - 3 * s + 0.2 * s**2 + 0.01 * s**3 + scatter(25), 3)


def by_timestamp():
    s = 600.0 * np.arange(30)
    return polynomial(1.75e9 + s, 15 + 3e-4 * s + 0.2 * scatter(30), 1)


def by_date():
    """A pulse of a fiftieth of a day, by Julian date."""
    s = np.linspace(-0.1, 0.1, 60)
    data = 2 * np.exp(-(((s - 0.01) / 0.02) ** 2)) + 0.03 * scatter(60)

    def residuals(p, date=2460000.0):
        return p[0] * np.exp(-(((s + date - p[1]) / p[2]) ** 2)) - data

    least = scipy.optimize.least_squares(residuals, [2, 0.01, 0.02], args=(0.0,)).cost
    return residuals, "complex", [1.5, 2460000.0, 0.03], least


@pytest.mark.parametrize("preset", ["default", "least-squares"])
@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize("fit", [by_year, by_timestamp, by_date])
def test_fits_with_offsets(fit, is_exact, preset):
    residuals, jacobian, x0, least = fit()
    problem = Problem(None, x0, residuals=residuals, residual_jacobian=jacobian if is_exact else None)
    result = nlpkit.solve(problem, preset)
    assert result.success, result.message
    assert result.fun == pytest.approx(least, rel=1e-5)


def test_small_slopes_in_a_long_valley_are_not_optimal():
    """From the best parabola, every slope of the cubic is tiny beside its terms."""
    residuals, jacobian, _, least = by_year()
    design = jacobian(None)
    scales = abs(design[0, 1:])
    start = np.append(0, np.linalg.lstsq(design[:, 1:] / scales, -residuals(np.zeros(4)))[0] / scales)
    for derivative in (jacobian, None):
        result = nlpkit.solve(
            Problem(None, start, residuals=residuals, residual_jacobian=derivative), max_iterations=0
        )
        assert result.fun > 5 * least
        assert not result.success


@pytest.mark.parametrize("jacobian", ["complex", "forward"])
def test_a_singular_jacobian_at_the_minimum(jacobian):
    """At Freudenstein and Roth's local minimum, Gauss-Newton's model promises to remove all of the cost."""

    def residuals(x):
        return [x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1], x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]]

    result = nlpkit.solve(
        Problem(None, [15, -2], residuals=residuals, residual_jacobian=jacobian), "least-squares"
    )
    assert result.success
    assert 2 * result.fun == pytest.approx(48.98425368, rel=1e-8)


def test_a_linear_row_that_becomes_a_bound_still_holds_its_variable():
    ca = pytest.importorskip("casadi")
    x = ca.SX.sym("x", 3)
    problem = nlpkit.from_casadi({"x": x, "g": 2 * x[2]}, 1, lbg=1.2, residuals=decay(x, ca.exp))
    result = nlpkit.solve(problem)
    assert 2 * result.y == pytest.approx(-problem.evaluate(result.x).gradient[2])
    bounded = nlpkit.least_squares(decay, [1, 1, 1], bounds=([0, 0, 0.6], np.inf))
    assert nlpkit.covariance(result) == pytest.approx(bounded.covariance, rel=1e-4, abs=1e-10)


def test_a_violation_must_not_buy_a_lower_cost():
    """The row is missed by little beside its own size, but by much beside the residuals."""
    row = {"constraints": lambda x: [x[0] + x[1]], "cl": 2e-7}
    problem = Problem(None, [1.0, 1.0], residuals=lambda x: x, **row)
    for share, passes in ((1.0, True), (0.99, False)):
        sample = Sample(evaluator := problem.functions.evaluator(), np.full(2, share * 1e-7))
        error = Referee(problem, evaluator, 1e-8).kkt_error(Assessment(problem, sample, -sample.x[:1]))
        assert (error <= 1e-8) == passes
