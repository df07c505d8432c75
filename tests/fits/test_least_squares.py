"""`least_squares` beside SciPy's, and the covariance of a fit."""

import inspect

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import nlpkit
from nlpkit import ProblemError, least_squares

T = np.linspace(0, 4, 30)
DATA = 3 * np.exp(-1.3 * T) + 0.5 + 0.05 * np.sin(2.4 * np.arange(30) ** 2)
OUTLIERS = DATA + 2.0 * (np.arange(30) % 9 == 4)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def decay(x, data=DATA, *, weight=1.0):
    return weight * (x[0] * np.exp(-x[1] * T) + x[2] - data)


def jacobian(x, data=DATA, *, weight=1.0):
    return weight * np.c_[np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(30)]


def cubic_root(z):
    return np.array([(1 + z) ** (1 / 3) - 1, (1 + z) ** (-2 / 3) / 3, -2 / 9 * (1 + z) ** (-5 / 3)])


def test_it_takes_scipys_arguments_in_their_order():
    theirs = list(inspect.signature(scipy.optimize.least_squares).parameters)
    assert list(inspect.signature(least_squares).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"jac": "3-point", "method": "lm"},
        {"jac": jacobian, "args": (OUTLIERS,), "kwargs": {"weight": 3.0}},
        {"bounds": ([0, 0, 0.6], [2.5, 9, 9]), "method": "dogbox"},
        {"bounds": Bounds([0] * 3, [2] * 3), "x_scale": "jac", "tr_solver": "exact"},
        {"x_scale": [3, 1, 0.5], "diff_step": 1e-7},
        *(
            {"loss": loss, "f_scale": 0.1, "args": (OUTLIERS,), "jac": jacobian}
            for loss in ("huber", "soft_l1", "cauchy", "arctan", cubic_root)
        ),
    ],
)
def test_the_result_agrees_with_scipys(arguments):
    ours, theirs = (
        solve(decay, [2, 1, 0.7], **arguments, **more)
        for solve, more in ((least_squares, {}), (scipy.optimize.least_squares, TIGHT))
    )
    assert ours.success and ours.status > 0
    assert ours.keys() >= theirs.keys()
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    for field in ("x", "fun", "jac", "grad", "active_mask", "optimality"):
        assert ours[field] == pytest.approx(theirs[field], abs=2e-4), field


@pytest.mark.parametrize("tolerances", [TIGHT, {"ftol": 1e-3}, {"ftol": None, "gtol": 0}])
@pytest.mark.parametrize("jac", ["2-point", jacobian])
def test_any_tolerance_is_a_success(tolerances, jac):
    fit = least_squares(decay, [1, 1, 1], jac, **tolerances)
    assert fit.success and fit.covariance is not None
    assert fit.cost == pytest.approx(least_squares(decay, [1, 1, 1]).cost, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "is_sparse"),
    [
        ({"jac": lambda x: scipy.sparse.csr_array(jacobian(x))}, True),
        ({"jac_sparsity": np.ones((30, 3))}, True),
        ({"jac": lambda x: aslinearoperator(jacobian(x))}, False),
        ({"workers": map}, False),
    ],
)
def test_forms_of_the_jacobian(arguments, is_sparse):
    fit = least_squares(decay, [1, 1, 1], **arguments)
    assert scipy.sparse.issparse(fit.jac) == is_sparse
    assert fit.x == pytest.approx(least_squares(decay, [1, 1, 1]).x, rel=1e-5)


def test_a_sparsity_pattern_saves_calls():
    calls, n = [], 500

    def broyden(x):
        calls.append(1)
        return (3 - 2 * x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]

    pattern = scipy.sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    fit = least_squares(broyden, -np.ones(n), jac_sparsity=pattern)
    assert fit.success and fit.cost < 1e-15
    assert len(calls) < 60


@pytest.mark.parametrize("limit", [1, 2, 4])
def test_max_nfev_leaves_out_the_differences(limit):
    fit = least_squares(decay, [1, 5, 1], max_nfev=limit)
    assert (fit.status, fit.success, fit.nfev) == (0, False, limit)
    assert fit.fun == pytest.approx(decay(fit.x))
    assert fit.jac == pytest.approx(jacobian(fit.x), abs=1e-5)
    assert fit.covariance is None and fit.covariance_message


def test_callbacks(capsys):
    def stop(intermediate_result):
        assert intermediate_result.fun == pytest.approx(decay(intermediate_result.x))
        raise StopIteration

    points = []
    assert least_squares(decay, [1, 1, 1], callback=stop).status == -2
    assert (
        len(points)
        == 0
        < least_squares(decay, [1, 1, 1], callback=points.append, verbose=2).nit
        == len(points)
    )
    assert "optimal" in capsys.readouterr().out


def test_numerical_trouble_is_a_status():
    assert least_squares(lambda x: [np.nan, x[0]], 1.0).status == -6
    rows = [LinearConstraint([1, 0, 0], 2, 2), NonlinearConstraint(lambda x: x[0] ** 2, 0, 1)]
    assert least_squares(decay, [1, 1, 1], constraints=rows).status == -5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"loss": "hubber"}, "Did you mean 'huber'"),
        ({"loss": lambda z: z}, r"loss must have shape \(3, 30\)"),
        ({"f_scale": 0}, "f_scale must be positive"),
        ({"bounds": (1, 2, 3)}, "bounds must be"),
        ({"bounds": (2, 1)}, r"no value of x\[0\]"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"ftol": "small"}, "ftol"),
        ({"jac": "4-point"}, "jac must be"),
        ({"verbose": 3}, "verbose"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ProblemError, match=words):
        least_squares(decay, [1, 1, 1], **arguments)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 9999), st.integers(2, 7), st.booleans())
def test_linear_fits_in_a_box_agree_with_an_active_set_method(seed, n, is_exact):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-3, 3, n)
    design, data = rng.normal(size=(12, n)) / units, rng.normal(size=12)
    box = -0.2 * units, 0.3 * units
    theirs = scipy.optimize.lsq_linear(design * units, data, (-0.2, 0.3), "bvls")
    jac = (lambda x: design) if is_exact else "2-point"
    fit = least_squares(lambda x: design @ x - data, 0.1 * units, jac, box)
    assert fit.success
    assert fit.cost == pytest.approx(theirs.cost, rel=1e-7)
    assert (fit.active_mask == theirs.active_mask).all()


def test_the_covariance_is_that_of_curve_fit():
    fit = least_squares(decay, [1, 1, 1])
    for variance in (None, 1):
        expected = scipy.optimize.curve_fit(
            lambda t, *x: decay(x, 0.0), T, DATA, fit.x, absolute_sigma=variance == 1
        )[1]
        assert nlpkit.covariance(fit, variance) == pytest.approx(expected, rel=1e-4)
    assert fit.standard_errors**2 == pytest.approx(nlpkit.covariance(fit).diagonal())


@pytest.mark.parametrize("method", ["trf", "default"])
@pytest.mark.parametrize("copies", [1, 2])
def test_an_active_constraint_acts_as_an_eliminated_variable(method, copies):
    rows = [NonlinearConstraint(lambda x: x[0] * x[1], -np.inf, 3)] * copies + [
        LinearConstraint([1, 1, 1], ub=50)
    ]
    fit = least_squares(decay, [1, 1, 1], constraints=rows, method=method)
    reduced = least_squares(lambda v: decay([v[0], 3 / v[0], v[1]]), [2, 1])
    chain = np.array([[1, 0], [-3 / reduced.x[0] ** 2, 0], [0, 1]])
    assert fit.covariance == pytest.approx(chain @ reduced.covariance @ chain.T, rel=1e-3)


@pytest.mark.parametrize("method", ["trf", "default"])
def test_a_variable_at_a_bound_has_no_error(method):
    fit = least_squares(decay, [1, 1, 1], bounds=([0, 0, 0.6], np.inf), method=method)
    reduced = least_squares(lambda v: decay([*v, 0.6]), [1, 1])
    assert fit.standard_errors == pytest.approx([*reduced.standard_errors, 0], rel=1e-4)


def test_robust_errors_match_the_scatter_of_repeated_fits():
    rng = np.random.default_rng(0)
    samples = rng.standard_t(2, size=(150, 60))
    fits = [
        least_squares(lambda x, y: x - y, 0.0, lambda x, y: np.ones(60), loss="huber", args=(y,))
        for y in samples
    ]
    assert np.mean([fit.standard_errors for fit in fits]) == pytest.approx(
        np.std([fit.x for fit in fits]), rel=0.15
    )


@pytest.mark.parametrize("jac", ["2-point", "cs"])
@pytest.mark.parametrize(
    ("residuals", "x0", "words"),
    [
        (lambda x: decay([x[0] * x[3], x[1], x[2]]), [1, 1, 1, 2], "do not determine x[0], x[3],"),
        (lambda x: decay(x), [1, 1, 1, 2], "do not determine x[3],"),
        (lambda x: x**2 - 2, [1, 1], "2 residuals for 2 free variables"),
        (lambda x: [x @ x - 1], [1, 2, 3], "do not determine"),
    ],
)
def test_it_says_why_there_is_no_covariance(residuals, x0, words, jac):
    fit = least_squares(residuals, x0, jac)
    assert fit.success and fit.nit < 30
    assert fit.covariance is None and fit.standard_errors is None
    assert words in fit.covariance_message


def test_only_a_fit_has_a_covariance():
    with pytest.raises(nlpkit.SensitivityError, match="no residuals"):
        nlpkit.covariance(nlpkit.minimize(lambda x: x @ x, [1.0]))


@pytest.mark.parametrize("method", ["trf", "default"])
def test_rows_that_only_differences_tell_apart_count_once(method):
    row = NonlinearConstraint(lambda x: x[0] * x[1], 3, 3)
    twice = NonlinearConstraint(lambda x: [x[0] * x[1], np.log(x[0] * x[1] / 3) + 3], 3, 3)
    one, two = (least_squares(decay, [2, 1, 1], constraints=rows, method=method) for rows in (row, twice))
    assert two.success
    assert two.covariance == pytest.approx(one.covariance, rel=1e-3)
