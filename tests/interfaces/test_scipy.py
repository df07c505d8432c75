import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from nlpkit import minimize, scipy_method
from nlpkit.config import presets
from nlpkit.errors import ConfigError, ProblemError

START = [-1.2, 1.0, 0.5]

# The constrained example of SciPy's tutorial.
TUTORIAL = {
    "fun": rosen,
    "x0": [0.5, 0],
    "jac": rosen_der,
    "bounds": Bounds([0, -0.5], [1, 2]),
    "constraints": [
        LinearConstraint([[1, 2], [2, 1]], [-np.inf, 1], [1, 1]),
        NonlinearConstraint(lambda x: [x[0] ** 2 + x[1], x[0] ** 2 - x[1]], -np.inf, 1),
    ],
}
TUTORIAL_SOLUTION = [0.41494475, 0.1701105]


def counted(function):
    def call(*arguments):
        call.count += 1
        return function(*arguments)

    call.count = 0
    return call


@pytest.mark.parametrize("preset", presets())
def test_every_preset_is_a_method_of_scipy(preset):
    result = scipy.optimize.minimize(**TUTORIAL, hess=rosen_hess, method=scipy_method(preset))
    assert (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx(TUTORIAL_SOLUTION, abs=1e-5)


def test_scipy_passes_on_its_tolerance_options_and_paired_gradient():
    def solve(**keywords):
        return scipy.optimize.minimize(
            lambda x: (rosen(x), rosen_der(x)), START, jac=True, method=minimize, **keywords
        )

    assert solve(tol=1e-2).nit < solve(tol=1e-10).nit
    assert solve(options={"maxiter": np.inf}).success
    limited = solve(options={"maxiter": 3})
    assert (limited.success, limited.status, limited.nit) == (False, 1, 3)


def test_multipliers_are_those_of_trust_constr():
    ours = minimize(**TUTORIAL)
    theirs = scipy.optimize.minimize(
        **TUTORIAL, hess=rosen_hess, method="trust-constr", options={"gtol": 1e-10}
    )
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert np.append(ours.y, ours.z) == pytest.approx(np.concatenate(theirs.v), abs=1e-4)
    assert ours.jac == pytest.approx(rosen_der(ours.x))


@pytest.mark.parametrize("jac", [None, False, "2-point", "3-point", "cs", rosen_der, True])
def test_each_form_of_jac_solves_and_every_evaluation_is_counted(jac):
    fun = counted((lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen)
    result = minimize(fun, START, jac=jac)
    # The truncation error of central differences is 1.5e-8 here, so the last digit decides between the two.
    assert result.success or (jac == "3-point" and result.message.startswith("acceptable"))
    assert result.x == pytest.approx(1, abs=1e-6)
    assert result.nfev == fun.count


@pytest.mark.parametrize(
    "second",
    [
        {"hess": lambda x, k: k * scipy.sparse.csr_array(rosen_hess(x))},
        {"hess": lambda x, k: aslinearoperator(k * rosen_hess(x))},
        {"hessp": lambda x, p, k: k * rosen_hess_prod(x, p)},
        {"hess": "2-point"},
    ],
)
def test_each_form_of_hess_takes_newton_steps_with_args(second):
    first = {"fun": lambda x, k: k * rosen(x), "x0": START, "args": 2.0, "jac": lambda x, k: k * rosen_der(x)}
    newton = minimize(**first, hess=lambda x, k: k * rosen_hess(x), options={"maxiter": 4})
    assert minimize(**first, **second, options={"maxiter": 4}).x == pytest.approx(newton.x, abs=1e-4)


@pytest.mark.parametrize(("update", "name"), [(BFGS, "bfgs"), (SR1, "sr1")])
def test_an_update_strategy_chooses_ours(update, name):
    result = minimize(rosen, START, jac=rosen_der, hess=update())
    assert result.success
    assert result.nfev == minimize(rosen, START, jac=rosen_der, options={"overrides": {"hessian": name}}).nfev


def test_a_pattern_makes_products_few():
    n, hessp = 3000, counted(rosen_hess_prod)
    band = scipy.sparse.eye_array(n) + scipy.sparse.eye_array(n, k=1)
    result = minimize(rosen, np.full(n, 1.2), jac=rosen_der, hessp=hessp, options={"hess_sparsity": band})
    assert result.x == pytest.approx(1, abs=1e-6)
    assert 0 < hessp.count <= 3 * (result.nit + 1)


def test_a_given_hessian_is_used_beside_dict_constraints():
    hess = counted(rosen_hess)
    disc = {"type": "INEQ", "fun": lambda x, r: r - x @ x, "jac": lambda x, r: -2 * x, "args": (1,)}
    result = minimize(rosen, [0, 0], jac=rosen_der, hess=hess, constraints=disc)
    assert result.x == pytest.approx([0.786415, 0.617698], abs=1e-5)
    assert result.y == pytest.approx([-0.121497], abs=1e-5)
    assert hess.count > 0


def test_sparse_rows_empty_rows_and_pairs_with_none():
    n = 50
    rows = [
        LinearConstraint(scipy.sparse.csr_matrix(np.ones((1, n))), n, n),
        {"type": "eq", "fun": lambda x: []},
        NonlinearConstraint(np.square, -1, 4, jac="3-point", finite_diff_jac_sparsity=scipy.sparse.eye(n)),
    ]
    bounds = [(None, np.array([0.0]))] + [(0.5, None)] * (n - 1)
    result = minimize(lambda x: x @ x, np.ones(n), jac=lambda x: 2 * x, bounds=bounds, constraints=rows)
    assert result.x == pytest.approx([0] + [n / (n - 1)] * (n - 1), abs=1e-6)
    assert result.y.shape == (n + 1,)


def test_callbacks_follow_each_iteration():
    points, states = [], []
    result = minimize(rosen, START, callback=lambda xk: points.append(xk) or True)
    minimize(rosen, START, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == result.nit
    assert [state.fun for state in states] == [rosen(x) for x in points]


def stop(_):
    raise StopIteration


@pytest.mark.parametrize("callback", [stop, lambda intermediate_result: stop(0), lambda x, state: True])
def test_a_callback_can_stop_the_solve(callback):
    result = minimize(rosen, START, callback=callback)
    assert (result.success, result.status, result.nit) == (False, 99, 1)


def test_only_disp_prints(capsys):
    minimize(**TUTORIAL)
    assert capsys.readouterr() == ("", "")
    minimize(**TUTORIAL, options={"disp": True})
    assert "optimal" in capsys.readouterr().out


def test_a_result_warm_starts_the_next_solve():
    cold = minimize(**TUTORIAL, hess=rosen_hess)
    assert minimize(**TUTORIAL, hess=rosen_hess, options={"warm_start": cold}).nit <= cold.nit / 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options": {"maxitr": 1}}, "maxitr"),
        ({"constraints": LinearConstraint([1, 1, 1], ub=9, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": {"type": "ineq", "fun": rosen, "jacobian": rosen_der}}, "jacobian"),
    ],
)
def test_what_has_no_effect_is_warned_of(keywords, message):
    with pytest.warns(OptimizeWarning, match=message):
        minimize(rosen, START, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"jac": "4-point"}, "jac must be a function or one of 2-point"),
        ({"jac": True}, "as a pair"),
        ({"hess": np.eye(3)}, "hess must be a function"),
        ({"bounds": [(0, 1), 2, (0, 1)]}, r"bounds\[1\] must be a pair"),
        ({"bounds": [(0, 1)] * 2}, "one number or 3, not 2"),
        ({"constraints": [rosen]}, r"constraints\[0\] must be a dict"),
        ({"constraints": {"type": "le", "fun": rosen}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, r"\['fun'\] must be a function"),
        ({"constraints": LinearConstraint(np.eye(2))}, "3 columns"),
        ({"options": {"finite_diff_rel_step": 0}}, "must not be zero"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(ProblemError, match=message):
        minimize(rosen, START, **keywords)


def test_a_method_of_scipy_is_no_preset():
    with pytest.raises(ConfigError, match="SLSQP"):
        minimize(rosen, START, method="SLSQP")


@pytest.mark.parametrize("method", ["default", "filter"])
def test_a_tolerance_of_zero_goes_as_far_as_rounding_allows(method):
    def solve(tol):
        disc = {"type": "ineq", "fun": lambda x: 1.3 - x @ x, "jac": lambda x: -2 * x}
        custom = scipy_method(method)
        return scipy.optimize.minimize(
            rosen, [0, 0, 0], jac=rosen_der, constraints=disc, tol=tol, method=custom
        )

    exact = solve(0)
    assert exact.success
    assert exact.optimality < 1e-12
    assert solve(10).nit < solve(None).nit <= exact.nit < 100
    with pytest.raises(ValueError, match="tolerance"):
        solve(-1)


def test_maxcv_is_the_largest_violation_as_in_scipy():
    apart = [{"type": "ineq", "fun": lambda x: x[0] - 1}, {"type": "ineq", "fun": lambda x: -1 - x[0]}]
    theirs = scipy.optimize.minimize(rosen, [0, 0], constraints=apart, method="COBYLA")
    ours = minimize(rosen, [0, 0], constraints=apart, tol=0)
    assert not ours.success
    for result in (theirs, ours):
        assert result.maxcv == pytest.approx(1 + abs(result.x[0]))
    assert minimize(rosen, [0, 0]).maxcv == 0
