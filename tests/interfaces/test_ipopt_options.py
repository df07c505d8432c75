"""Ipopt's options are honoured, refused, or named as ignored. CasADi's Ipopt gives the right answers."""

import warnings

import casadi as ca
import numpy as np
import pytest

import nlpkit
from nlpkit.config import ConfigWarning
from nlpkit.interfaces import ipopt_options
from nlpkit.interfaces.ipopt_names import NAMES
from nlpkit.interfaces.ipopt_options import translate
from nlpkit.interfaces.ipopt_settings import Residuals

X = ca.SX.sym("x", 2)
NLP = {"x": X, "f": X[0] + 2 * X[1], "g": ca.sumsqr(X)}
DATA = {"x0": [0.1, 0.2], "lbx": [-1, -5], "ubx": [5, 1], "ubg": 9}


@pytest.mark.parametrize(
    "options",
    [
        {"obj_scaling_factor": -1},
        {"nlp_lower_bound_inf": -0.5},
        {"nlp_upper_bound_inf": 6},
        {"bound_relax_factor": 1e-2},
        {"bound_relax_factor": 1e-2, "constr_viol_tol": 0.05},
        {"bound_relax_factor": 1e-2, "honor_original_bounds": "yes"},
        {"jacobian_approximation": "finite-difference-values"},
    ],
    ids=str,
)
def test_options_that_change_the_answer(options):
    quiet = {"print_level": 0, "sb": "yes", "tol": 1e-9}
    theirs = ca.nlpsol("ipopt", "ipopt", NLP, {"print_time": False, "ipopt": quiet | options})(**DATA)
    ours = translate(quiet | options).solve(nlpkit.from_casadi(NLP, **DATA))
    assert ours.success
    for mine, name in ((ours.x, "x"), (ours.y, "lam_g"), (ours.z, "lam_x")):
        assert mine == pytest.approx(theirs[name].full().ravel(), abs=2e-6)


@pytest.mark.parametrize(
    ("method", "factor", "maximize"),
    [("user-scaling", 1, True), ("user-scaling", -1, False), ("gradient-based", 1, False)],
)
def test_only_user_scaling_reads_the_objectives_own_factor(method, factor, maximize):
    settings = translate({"nlp_scaling_method": method, "obj_scaling_factor": factor})
    assert settings.restated(nlpkit.load_problem("hs71"), objective_scaling=-3).maximize == maximize


@pytest.mark.parametrize(
    ("place", "name"), [*enumerate(["constr_viol_tol", "dual_inf_tol", "compl_inf_tol"])]
)
def test_absolute_tolerances_hold(place, name):
    problem, seen = nlpkit.load_problem("hs71"), []
    assert Residuals.of(problem, translate({"tol": 0.1}).solve(problem))[place] > 1e-9
    result = translate({"tol": 0.1, name: 1e-9}).solve(problem, callback=lambda at: seen.append(at.nit))
    assert result.success and Residuals.of(problem, result)[place] <= 1e-9
    assert seen == list(range(result.nit + 1))


def test_a_tolerance_out_of_reach_is_no_success():
    x = ca.SX.sym("x")
    problem = nlpkit.from_casadi({"x": x, "f": ca.cos(x)}, x0=3)  # No float has a sine of 0 there.
    assert nlpkit.solve(problem).success
    result = translate({"dual_inf_tol": 1e-30}).solve(problem)
    assert result.status == "acceptable" and "dual infeasibility" in result.message
    strict = translate({"dual_inf_tol": 1e-30, "acceptable_dual_inf_tol": 1e-30})
    assert strict.solve(problem).status == "stalled"


def test_options_of_the_method_change_the_config():
    given = {"mu_strategy": "monotone", "mu_init": "1d-3", "acceptable_iter": 4, "nlp_scaling_method": "none"}
    settings = translate(given | {"max_iter": 7, "max_cpu_time": 3, "max_wall_time": 5, "print_level": 0})
    assert settings.overrides == {
        "barrier": "monotone",
        "barrier.initial": 1e-3,
        "scaling": "none",
        "termination.acceptable_iterations": 4,
    }
    assert settings.solver == nlpkit.load_solver(None, settings.overrides)
    assert (settings.max_iterations, settings.time_limit, settings.verbose) == (7, 3, False)
    assert translate({"mu_init": 1}, None, {"barrier.initial": 2}).solver.barrier.initial == 2
    assert translate({"nlp_scaling_method": "gradient-based"}).solver == nlpkit.load_solver()


def test_every_counterpart_exists_and_no_preset_refuses_one():
    whole = ("acceptable_iter", "max_soc", "limited_memory_max_history", "mu_superlinear_decrease_power")
    options = {name: 2 if name in whole else 0.25 for name in ipopt_options._COUNTERPARTS}
    options |= {"hessian_approximation": "limited-memory", "mu_strategy": "adaptive"}
    assert {*options, *ipopt_options._READERS} <= NAMES
    with warnings.catch_warnings(action="error"):
        translate(options)
    for preset in nlpkit.presets():
        with warnings.catch_warnings(action="ignore"):
            assert translate(options, preset).solver.hessian.memory == 2


def test_what_has_no_effect_is_named():
    options = {"mu_init": 1, "mu_strategy": "adaptive", "obj_scaling_factor": -5, "linear_solver": "ma57"}
    with pytest.warns(ConfigWarning, match=f"ignored: {', '.join(options)}$"):
        translate(options | {"tol": 1e-6, "mu_target": 0}, "sqp")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_target": 1e-3}, "barrier problem"),
        ({"obj_scaling_factor": 0}, "cannot be 0"),
        ({"obj_scaling_factor": np.nan}, "cannot be nan"),
        ({"mu_init": -1}, "mu_init cannot be -1"),
        ({"mu_strategy": "fast"}, "mu_strategy cannot be 'fast'"),
        ({"linear_solver": "ma58"}, "no linear solver 'ma58'"),
        ({"mu_inti": 1}, "Did you mean 'mu_init'"),
        ({"gradient_approximation": "finite-difference-values"}, "Leave the derivative out"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(nlpkit.ConfigError, match=message):
        translate(options).solve(nlpkit.Problem(lambda x: x @ x, [1.0], gradient=np.zeros_like))
