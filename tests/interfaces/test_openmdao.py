"""The OpenMDAO driver."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDerivatives
from openmdao.test_suite.components.sellar_feature import SellarMDA

import nlpkit
from nlpkit.openmdao import Driver


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def driven(model, **options):
    return om.Problem(model, Driver(print_results=False, **options), reports=False)


def sellar(model=SellarDerivatives, scaled=False, **options):
    problem = driven(model(), **options)
    model = problem.model
    if isinstance(model, SellarDerivatives):
        model.nonlinear_solver, model.linear_solver = (
            om.NonlinearBlockGS(atol=1e-13, rtol=1e-13),
            om.DirectSolver(assemble_jac=False),
        )
    else:
        model.approx_totals()
    model.add_design_var("z", lower=[-10, 0], upper=10, ref=np.array([5.0, 2.0]) if scaled else None)
    model.add_design_var("x", lower=0, upper=10, adder=3 if scaled else None)
    model.add_objective("obj", ref=7 if scaled else None)
    model.add_constraint("con1", upper=0, ref=0.1 if scaled else None)
    model.add_constraint("con2", upper=0)
    problem.set_solver_print(-1)
    problem.setup()
    return problem


@pytest.mark.parametrize("model", [SellarDerivatives, SellarMDA], ids=["exact", "differenced"])
@pytest.mark.parametrize("config", [None, "sqp"])
def test_sellar_has_its_published_solution(model, config):
    problem = sellar(model, config=config)
    assert problem.run_driver().success
    assert problem["obj"] == pytest.approx(3.18339395, abs=1e-6)
    assert np.append(problem["z"], problem["x"]) == pytest.approx([1.97763888, 0, 0], abs=1e-5)


@pytest.mark.parametrize("scaled", [False, True])
def test_the_multipliers_are_those_of_openmdaos_least_squares(scaled):
    problem, plain = sellar(scaled=scaled), sellar(config="sqp")
    with pytest.raises(nlpkit.InputError, match="before run_driver"):
        problem.driver.multipliers()
    problem.run_driver()
    plain.run_driver()
    for driver_scaling, peer in ((False, plain), (True, problem)):
        estimates = peer.driver.compute_lagrange_multipliers(driver_scaling=True, use_sparse_solve=False)
        for ours, active in zip(problem.driver.multipliers(driver_scaling), estimates, strict=True):
            assert active
            for name, values in ours.items():
                assert values == pytest.approx(active[name]["multipliers"] if name in active else 0, abs=1e-5)


def test_each_run_is_recorded_and_the_last_is_the_solution():
    problem = sellar()
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql"))
    problem.driver.recording_options["record_derivatives"] = True
    outcome = problem.run_driver()
    problem.cleanup()
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert len(cases) == outcome.model_evals <= problem.driver.solution.nfev + 2
    assert (cases[0]["x"], cases[-1]["obj"]) == (1, pytest.approx(3.18339395))
    assert any(case.derivatives is not None for case in cases)


def points_on_a_circle(count, colouring):
    """The largest sum of x + y over points in a disc, with a linear cap on x that is given in other units."""
    problem, shape = driven(om.Group()), {"shape": count, "units": "m"}
    model = problem.model
    parts = {
        "radius": om.ExecComp("r = x**2 + y**2", has_diag_partials=True, **shape),
        "cap": om.ExecComp("c = 2 * x", has_diag_partials=True, **shape),
        "total": om.ExecComp("t = sum(x + y)", x=shape, y=shape),
        "after": om.ExecComp("half = t / 2"),
    }
    for name, part in parts.items():
        model.add_subsystem(name, part, promotes=["*"])
    model.add_design_var("x", units="cm")
    model.add_design_var("y")
    model.add_constraint("c", upper=120, units="cm", linear=True)
    model.add_constraint("r", equals=1, indices=[0], alias="first")
    model.add_constraint("r", lower=0.1, upper=1, indices=om.slicer[1:])
    model.add_objective("t", scaler=-1)
    if colouring:
        problem.driver.declare_coloring(show_summary=False)
    problem.setup()
    return problem


@pytest.mark.parametrize("colouring", [False, True])
def test_units_indices_linear_rows_and_colouring(colouring):
    problem = points_on_a_circle(12, colouring)
    for _ in range(2):
        assert problem.run_driver().success
        assert np.append(problem["x"], problem["y"]) == pytest.approx(np.repeat([0.6, 0.8], 12), abs=1e-6)
        assert problem["half"] == pytest.approx(8.4)
    assert (problem.driver._total_jac.simul_coloring is not None) == colouring
    # The gradient of x + y is 0.625 times that of r, plus 0.125 times that of c in metres.
    rows = problem.driver.multipliers()[1]
    assert (rows["first"], rows["c"]) == (pytest.approx([-0.625]), pytest.approx([-0.00125] * 12))


class Fragile(om.ExplicitComponent):
    """x - log(x), which raises `error` below 0.5."""

    def setup(self):
        self.add_input("x", 9.0)
        self.add_output("f")
        self.declare_partials("f", "x", method="cs")
        self.failures = 0

    def compute(self, inputs, outputs):
        if inputs["x"].real < 0.5:
            self.failures += 1
            raise self.error("too small")
        outputs["f"] = inputs["x"] - np.log(inputs["x"])


def fragile(error):
    problem = driven(om.Group())
    problem.model.add_subsystem("part", Fragile(), promotes=["*"]).error = error
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    return problem.setup()


def test_an_analysis_error_shortens_the_step_and_any_other_is_raised():
    problem = fragile(om.AnalysisError)
    assert problem.run_driver().success
    assert problem["x"] == pytest.approx(1, abs=1e-5)
    assert problem.model.part.failures
    problem["x"] = 0
    assert not problem.run_driver().success
    assert problem.driver.solution.status == "evaluation_error"
    with pytest.raises(KeyError, match="too small"):
        fragile(KeyError).run_driver()


def test_the_models_solver_does_not_start_from_what_a_failure_left():
    problem = driven(om.Group())
    problem.model.add_subsystem("root", om.ExecComp("r = w**2 - x", w=3.0, x=9.0), promotes=["*"])
    problem.model.add_subsystem("balance", om.BalanceComp("w", val=3.0, lhs_name="r"), promotes=["*"])
    problem.model.add_subsystem("cost", om.ExecComp("f = x - w", x=9.0), promotes=["*"])
    problem.model.nonlinear_solver = om.NewtonSolver(
        solve_subsystems=False, err_on_non_converge=True, maxiter=30, atol=1e-13, iprint=-1
    )
    problem.model.linear_solver = om.DirectSolver()
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    assert problem.setup().run_driver().success
    assert problem["x"] == pytest.approx(0.25, abs=1e-5)


def test_ipopts_options_are_read(capsys):
    problem = sellar(optimizer="IPOPT")
    problem.driver.opt_settings |= {"max_iter": 2, "print_level": 5}
    assert not problem.run_driver().success
    assert problem.driver.fail
    assert "iteration_limit" in capsys.readouterr().out
    assert problem["obj"] == pytest.approx(problem.driver.solution.fun)
    problem.driver.opt_settings["Major iterations limit"] = 2
    with pytest.raises(nlpkit.ConfigError, match="Major iterations limit"):
        problem.run_driver()
