"""`nlpsol`, `solve_opti` and `replace_ipopt`, with CasADi's own Ipopt for the right answers."""

import copy
import gc
import pickle

import casadi as ca
import numpy as np
import pytest
from casadi import nlpsol as imported_early
from casadi.tools import entry, struct_symMX, struct_symSX
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit.config import ConfigWarning

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
CALL = {"x0": [1, 5, 5, 1], "p": [1, 40], "lbx": 1, "ubx": 5, "lbg": [25, 0], "ubg": [np.inf, 0]}


def hs71(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    rows = ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x) - p[1])
    return {"x": x, "p": p, "f": x[0] * x[3] * ca.sum1(x[:3]) + p[0] * x[2], "g": rows}


def assert_same(ours, theirs):
    assert list(ours) == list(theirs)
    for key in theirs:
        assert ours[key].shape == theirs[key].shape, key
        np.testing.assert_allclose(ours[key].full(), theirs[key].full(), atol=2e-6, err_msg=key)


@pytest.mark.parametrize(
    ("kind", "config", "options"),
    [
        (ca.SX, "ipopt", {}),
        (ca.MX, "sqp", {}),
        (ca.MX, None, {"expand": True, "ipopt.hessian_approximation": "limited-memory"}),
    ],
)
def test_the_outputs_and_stats_are_ipopts(kind, config, options):
    ours = nlpkit.nlpsol("S", config, hs71(kind), QUIET | options)
    theirs = ca.nlpsol("S", "ipopt", hs71(kind), QUIET | {"record_time": True})
    assert_same(ours(**CALL), theirs(**CALL))
    assert (ours.name_in(), ours.name_out()) == (theirs.name_in(), theirs.name_out())
    stats, expected = ours.stats(), theirs.stats()
    assert stats.keys() <= expected.keys()
    assert stats["iterations"].keys() == expected["iterations"].keys()
    assert all(stats[key] == expected[key] for key in ("success", "return_status", "unified_return_status"))
    assert len(stats["iterations"]["obj"]) == stats["iter_count"] + 1 == ours.result.nit + 1


def test_limited_memory_builds_no_hessian(monkeypatch):
    monkeypatch.delattr(ca, "hessian")
    solver = nlpkit.nlpsol("S", None, hs71(), {"ipopt.hessian_approximation": "limited-memory"})
    assert float(solver(**CALL)["f"]) == pytest.approx(17.0140173)


@pytest.fixture(scope="module")
def projections():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", 3)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p) + ca.exp(x[0] / 4), "g": ca.sum1(x)}
    return nlpkit.nlpsol("S", None, nlp, QUIET), ca.nlpsol("S", "ipopt", nlp, QUIET)


@settings(max_examples=15)
@given(
    st.lists(st.integers(-4, 4), min_size=3, max_size=3),
    st.sets(st.sampled_from(["lbx", "ubx", "lbg", "ubg"])),
)
def test_each_call_has_its_own_bounds(projections, p, sides):
    bounds = {"lbx": -0.3, "ubx": [0.7, 1.1, 9], "lbg": 0.15, "ubg": 1.45}
    assert_same(*(solver(p=p, **{side: bounds[side] for side in sides}) for solver in projections))


def test_a_call_builds_no_derivative_and_multipliers_start_it_warm(monkeypatch):
    solver = nlpkit.nlpsol("S", "filter", hs71())
    cold_solver = nlpkit.nlpsol("S", "filter", hs71(), {"ipopt.warm_start_init_point": "no"})
    for name in ("jacobian", "hessian", "gradient"):
        monkeypatch.delattr(ca, name)
    first = solver(**CALL)
    again = CALL | {f"{key}0": first[key] for key in ("x", "lam_x", "lam_g")} | {"lbg": [25.01, 0]}
    assert_same(solver(**again), cold_solver(**again))
    assert solver.stats()["iter_count"] <= 2 < cold_solver.stats()["iter_count"]


@pytest.mark.parametrize("structure", [struct_symSX, struct_symMX])
def test_structures(structure):
    v, p = structure([entry("a", shape=2), "b"]), structure(["target"])
    nlp = {"x": v, "p": p, "f": ca.sumsqr(v["a"] - p["target"]) + v["b"] ** 2}
    lower = v(-np.inf)
    lower["b"] = 1
    call = {"x0": v(0), "p": p(3), "lbx": lower}
    answer = nlpkit.nlpsol("S", None, nlp)(**call)
    assert_same(answer, ca.nlpsol("S", "ipopt", nlp, QUIET)(**call))
    assert nlpkit.solve(nlpkit.from_casadi(nlp, **call)).x == pytest.approx([3, 3, 1])


def test_a_matrix_of_parameters_and_a_function_as_the_model():
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2, 3)
    nlp = ca.Function("nlp", [x, p], [ca.sumsqr(x - p[:, 1]), x[0] + p[0, 2]], ["x", "p"], ["f", "g"])
    call = {"p": np.arange(6).reshape(2, 3), "ubg": 0}
    assert_same(nlpkit.nlpsol("S", None, nlp)(**call), ca.nlpsol("S", "ipopt", nlp, QUIET)(**call))


def test_a_negative_scaling_factor_maximizes_with_ipopts_signs():
    x = ca.SX.sym("x", 2)
    nlp, options = {"x": x, "f": x[0] + x[1], "g": ca.sumsqr(x)}, QUIET | {"ipopt.obj_scaling_factor": -1}
    solvers = (make("S", "ipopt", nlp, options) for make in (nlpkit.nlpsol, ca.nlpsol))
    assert_same(*(solver(ubg=2, ubx=[0.5, 9]) for solver in solvers))


def test_it_can_be_embedded_copied_and_pickled():
    solver, p = nlpkit.nlpsol("S", "sqp", hs71()), ca.MX.sym("p", 2)
    expected = solver(**CALL)
    for other in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert_same(other(**CALL), expected)
        assert other.stats()["success"]
    value = ca.Function("value", [p], [nlpkit.nlpsol("S", "sqp", hs71())(**CALL | {"p": p})["f"]])
    gc.collect()
    assert float(value(CALL["p"])) == float(expected["f"])


@pytest.mark.parametrize(
    ("options", "call"),
    [({"ipopt.max_iter": 1}, {}), ({}, {"ubx": 1.5})],
    ids=["limit", "infeasible"],
)
def test_a_failure_is_reported_as_ipopts_and_raises_only_on_request(options, call):
    solvers = [make("S", "ipopt", hs71(), QUIET | options) for make in (nlpkit.nlpsol, ca.nlpsol)]
    for solver in solvers:
        solver(**CALL | call)
    ours, theirs = (solver.stats() for solver in solvers)
    assert all(ours[key] == theirs[key] for key in ("success", "return_status", "unified_return_status"))
    with pytest.raises(RuntimeError, match="nlpsol process failed"):
        nlpkit.nlpsol("S", None, hs71(), options | {"error_on_fail": True})(**CALL | call)


def test_the_iteration_callback_sees_each_iterate_and_can_stop():
    outputs = [ca.SX.sym(name, size) for name, size in zip(ca.nlpsol_out(), (4, 1, 2, 4, 2, 2), strict=True)]
    is_near = ca.Function("is_near", outputs, [ca.fabs(outputs[2][1]) < 0.01])
    solver = nlpkit.nlpsol("S", None, hs71(), {"iteration_callback": is_near})
    solver(**CALL)
    assert solver.stats()["return_status"] == "User_Requested_Stop"
    history = nlpkit.solve(nlpkit.from_casadi(hs71(), **CALL), history=True).history
    assert solver.stats()["iter_count"] == next(at.nit for at in history if abs(at.x @ at.x - 40) < 0.01)


def test_only_a_print_level_prints(capsys):
    nlpkit.nlpsol("S", None, hs71())(**CALL)
    assert not capsys.readouterr().out
    nlpkit.nlpsol("S", None, hs71(), {"ipopt": {"print_level": 5}})(**CALL)
    assert "1.70140173e+01" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"max_iter": 3}, {}, "begin with 'ipopt.'.*max_iter"),
        ({"ipopt.max_itr": 3}, {}, "max_iter"),
        ({"ipopt": 3}, {}, "must be a dictionary"),
        ({"discrete": [False, True, False, False]}, {}, "integer variables"),
        ({}, {"lbx": 6}, r"no value of x\[0\]"),
        ({}, {"p": [1, np.nan]}, r"p\[1\] is nan"),
    ],
)
def test_bad_input_is_named(options, call, message):
    with pytest.raises(nlpkit.InputError, match=message):
        nlpkit.nlpsol("S", None, hs71(), options)(**CALL | call)


def test_an_option_with_no_effect_is_named():
    with pytest.warns(ConfigWarning, match="ignored: jit$"):
        nlpkit.nlpsol("S", None, hs71(), {"jit": True, "verbose": False})


class Model:
    """An Opti with each kind of constraint and a matrix of variables. If scaled, it has unused ones too."""

    def __init__(self, scaled=False):
        self.opti = opti = ca.Opti()
        if scaled:
            opti.variable(), opti.variable(0)
        self.x, self.p = x, p = opti.variable(2, 3), opti.parameter()
        self.rows = [
            x[0] <= p,
            x[1] >= 3 * p,
            x[2] + x[3] == p,
            x[4] == 9,
            opti.bounded(2.5, x[5] ** 3, 4 * p),
        ]
        if scaled:
            opti.set_linear_scale(x, 10, 3)
        opti.minimize(ca.sumsqr(x - 2))
        for row in self.rows:
            opti.subject_to(row, 4 if scaled else 1)
        opti.set_value(p, 1)
        opti.set_initial(x, 1)
        opti.solver("ipopt", QUIET)

    def values(self, solution):
        parts = [self.x, self.opti.f, self.p, self.opti.lam_g, *map(self.opti.dual, self.rows)]
        return np.concatenate([np.ravel(solution.value(part)) for part in parts])


@pytest.mark.parametrize("scaled", [False, True])
def test_an_optis_values_and_duals_are_ipopts(scaled):
    model, peer = Model(scaled), Model(scaled)
    ours, theirs = nlpkit.solve_opti(model.opti), peer.opti.solve()
    for holder in (ours, model.opti, model.opti.debug):
        assert model.values(holder) == pytest.approx(peer.values(theirs), abs=1e-5)
    assert ours.value(model.x).shape == (2, 3)
    assert ours.stats()["return_status"] == "Solve_Succeeded"


def test_an_opti_in_a_loop(monkeypatch):
    model = Model()
    opti, first = model.opti, nlpkit.solve_opti(model.opti)
    with monkeypatch.context() as patch:
        patch.delattr(ca, "jacobian")
        opti.set_value(model.p, 1.01)
        opti.set_initial(first.value_variables())
        opti.set_initial(opti.lam_g, first.value(opti.lam_g))
        second = nlpkit.solve_opti(opti, options={"ipopt.warm_start_bound_push": 1e-9})
    assert second.result.nit <= 3 < first.result.nit
    opti.subject_to(model.x[0] <= 0)
    third = nlpkit.solve_opti(opti)
    assert [s.value(model.x[0]) for s in (first, second, third)] == pytest.approx([1, 1.01, 0], abs=1e-6)


def test_a_failed_opti_raises_and_can_be_debugged(capsys):
    model, seen = Model(), []
    model.opti.callback(lambda i: seen.append((i, model.opti.debug.value(model.x[4]))))
    with pytest.raises(RuntimeError, match="return_status is 'Maximum_Iterations_Exceeded'"):
        nlpkit.solve_opti(model.opti, options={"ipopt.max_iter": 2})
    assert [i for i, _ in seen] == [0, 1, 2]
    assert seen[2][1] == model.opti.debug.value(model.x[4]) > 1
    assert model.opti.stats()["iter_count"] == 2
    with pytest.raises(RuntimeError):
        nlpkit.solve_opti(
            model.opti, options={"ipopt.max_iter": 0}, config={"extends": "default", "presolve": "none"}
        )
    model.opti.debug.show_infeasibilities(5)
    rows = [line for line in capsys.readouterr().out.splitlines() if line.startswith("row")]
    assert rows == ["row 4 of 5: 9 <= 1 <= 9"]
    model.opti.solve()
    assert model.opti.debug.stats()["success"]


def test_an_opti_with_no_variable_is_solved_as_in_casadi():
    opti = ca.Opti()
    p = opti.parameter()
    opti.minimize(p**2)
    opti.set_value(p, 3)
    assert nlpkit.solve_opti(opti).value(opti.f) == 9


def test_a_loose_tolerance_keeps_ipopts_limit_on_the_violation():
    x = ca.SX.sym("x")
    solver = nlpkit.nlpsol("S", None, {"x": x, "f": x, "g": x**2}, {"ipopt.tol": 1e-2})
    assert float(solver(x0=3e3, lbg=1e6, ubg=1e6)["g"]) == pytest.approx(1e6, abs=1e-4)


def test_an_opti_that_cannot_be_solved_says_why():
    opti = ca.Opti()
    x = opti.variable()
    opti.subject_to(x**3 == 8)
    opti.set_initial(x, 1)
    assert nlpkit.solve_opti(opti).value(x) == pytest.approx(2)
    opti.subject_to(x >= opti.parameter())
    with pytest.raises(nlpkit.ProblemError, match="parameter"):
        nlpkit.solve_opti(opti)
    opti.subject_to(opti.variable(2, 2) >= np.eye(2))
    with pytest.raises(nlpkit.ProblemError, match="matrix inequalities"):
        nlpkit.solve_opti(opti)
    with pytest.raises(nlpkit.ProblemError, match="expected an Opti"):
        nlpkit.solve_opti(hs71())


def test_ipopt_is_replaced_within_the_block_alone():
    before = dict(vars(ca.Opti))
    with pytest.raises(KeyError), nlpkit.replace_ipopt("sqp"):
        solver = imported_early("S", "ipopt", hs71(), QUIET)
        assert ca.nlpsol("S", "sqpmethod", hs71(), {"qpsol": "qrqp"}).class_name() == "Sqpmethod"
        model = Model()
        solution = model.opti.solve()
        assert model.opti.stats() == solution.stats()
        assert model.opti.return_status() == "Solve_Succeeded"
        raise KeyError
    assert solution.result.success
    assert_same(solver(**CALL), imported_early("S", "ipopt", hs71(), QUIET)(**CALL))
    assert solver.result.success
    assert isinstance(model.opti.solve(), ca.OptiSol)
    assert dict(vars(ca.Opti)) == before


def test_a_replaced_opti_reads_its_options():
    early = Model().opti
    with nlpkit.replace_ipopt():
        with pytest.warns(ConfigWarning, match="after replace_ipopt"):
            assert early.solve().result.success
        opti = Model().opti
        opti.solver("ipopt", {"expand": True}, {"max_iter": 1})
        assert opti.copy().solve_limited().result.nit == 1
        with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
            opti.solve()
        debug = opti.debug
        opti.solver("sqpmethod", {"qpsol": "qrqp"})
        assert isinstance(opti.solve(), ca.OptiSol)
        assert opti.stats()["iter_count"] > 1
    assert debug.stats()["iter_count"] == 1
