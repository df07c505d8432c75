"""`SolverFactory("nlpkit")`, which solves in Pyomo's own process."""

import subprocess

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.mpec import Complementarity, complements

import nlpkit
import nlpkit.pyomo
from nlpkit.config import ConfigWarning
from nlpkit.interfaces.pyomo_models import problem_of


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)
    return pyo.SolverFactory("nlpkit")


def chain(sense=pyo.minimize, n=20):
    """Follow a wave with bounded values and bounded steps, so that bounds and rows are both active."""
    model = pyo.ConcreteModel()
    model.height = pyo.Param(initialize=2.0, mutable=True)
    x = model.x = pyo.Var(range(n), bounds=(-1, 1), initialize=0)
    model.step = pyo.Constraint(range(1, n), rule=lambda _, i: (x[i] - x[i - 1]) ** 2 <= 0.25)
    misfit = sum(pyo.cosh(x[i] - model.height * pyo.sin(i / 2)) for i in x)
    model.cost = pyo.Objective(expr=misfit if sense == pyo.minimize else -misfit, sense=sense)
    return model


def test_it_is_a_pyomo_solver(solver, capsys, tmp_path):
    assert isinstance(solver, nlpkit.pyomo.PyomoSolver)
    assert solver.available() and solver.warm_start_capable()
    assert ".".join(map(str, solver.version())) == nlpkit.__version__
    model = chain()
    results = solver.solve(model, load_solutions=False)
    assert pyo.check_optimal_termination(results)
    assert (capsys.readouterr().out, model.x[3].value) == ("", 0)
    model.solutions.load_from(results)
    assert model.cost() == pytest.approx(solver.result.fun)
    solver.solve(model, tee=True, logfile=str(tmp_path / "log"), symbolic_solver_labels=True)
    assert "kkt error" in capsys.readouterr().out
    assert "kkt error" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    "settings",
    [
        {"options": {"max_iter": 2}},
        {"options": {"termination.max_iterations": 2}},
        {"options": {"termination": {"max_iterations": 2}}},
        {"options": {"config": {"extends": "filter", "termination": {"max_iterations": 2}}}},
        {"options": {"config": nlpkit.load_solver("filter", {"termination.max_iterations": 2})}},
        {"options_string": "max_iterations=2"},
        {"options": {"OF_max_iter": 2, "max_iter": 99}},
        {"timelimit": 1e-9},
        {"timelimit": 99, "options": {"max_wall_time": 1e-9}},
    ],
)
def test_options_hold_for_one_solve(solver, settings):
    results = solver.solve(chain(), **settings)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert pyo.check_optimal_termination(solver.solve(chain()))


def test_options_of_the_solver(solver):
    solver = pyo.SolverFactory("nlpkit", options={"max_iter": 3})
    solver.options["linear_solver"] = "ma27"
    with pytest.warns(ConfigWarning, match="ignored: linear_solver"):
        solver.solve(chain())
    assert solver.result.nit == 3


def test_a_loop_of_solves_reads_its_config_once(solver, monkeypatch):
    solver.options["termination.max_iterations"] = 1
    solver.solve(chain(), load_solutions=False)
    monkeypatch.setattr("nlpkit.config.loading.read_bytes", None)
    solver.solve(chain(), load_solutions=False)
    assert solver.result.nit == 1


def test_scaling_factors_give_sizes(solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.cost = pyo.Objective(expr=pyo.cosh(1e-9 * model.x - 2))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x] = 1e-9
    assert pyo.check_optimal_termination(solver.solve(model))
    assert model.x.value == pytest.approx(2e9)


def test_a_power_of_zero_has_derivatives(solver):
    model = pyo.ConcreteModel()
    model.y, model.k = pyo.Var(initialize=0), pyo.Var(initialize=2)
    misfit = sum((t**model.k - t**1.5) ** 2 for t in range(4))
    model.cost = pyo.Objective(expr=misfit + (model.y - 4) ** 2 + (model.y**model.k - 8) ** 2)
    assert pyo.check_optimal_termination(solver.solve(model))
    assert (model.y.value, model.k.value) == pytest.approx((4, 1.5))


def test_bad_input_raises_and_leaves_no_file(solver, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(nlpkit.ConfigError, match="Did you mean 'tolerance'"):
        solver.solve(chain(), options={"tolerence": 1e-3})
    model = chain()
    model.x[0].domain = pyo.Integers
    with pytest.raises(nlpkit.ProblemError, match="integer variables"):
        solver.solve(model)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_warm_start_follows_the_components(solver, sense):
    model = chain(sense)
    solver.solve(model, warmstart=True)
    model.height, model.x[0].fixed = 2.01, True
    model.step[4].deactivate()
    twin, other = model.clone(), pyo.SolverFactory("nlpkit")
    solver.solve(model, warmstart=True)
    other.solve(twin)
    assert model.cost() == pytest.approx(twin.cost())
    assert solver.result.nit <= other.result.nit / 2


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_ipopts_recipe_for_a_warm_start(solver, sense):
    model = chain(sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    for side in "LU":
        model.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        model.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    solver.solve(model)
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    fresh = pyo.SolverFactory("nlpkit")
    assert pyo.check_optimal_termination(fresh.solve(model, options={"warm_start_init_point": "yes"}))
    assert fresh.result.nit <= 2 < solver.result.nit


def test_a_kernel_model(solver):
    model = pmo.block()
    model.x = pmo.variable(value=1)
    model.row = pmo.constraint(model.x**2 <= 4)
    model.cost = pmo.objective(-model.x)
    model.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    for _ in range(2):
        solver.solve(model, warmstart=True)
        assert (model.x.value, model.dual[model.row]) == pytest.approx((2, -0.25))
    assert solver.result.nit <= 2


def test_it_claims_only_what_it_can_do(solver):
    assert not any(map(solver.has_capability, ["integer", "sos1", "sos2"])) and solver.has_capability(
        "linear"
    )
    assert [*map(solver.has_linear_solver, ["ma27", "qdldl", "ma58"])] == [True, True, False]


def test_a_refused_complementarity_model_is_left_as_it_was(solver):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=0.5)
    model.cost = pyo.Objective(expr=(model.x - 2) ** 2 + (model.y - 1) ** 2)
    model.either = Complementarity(expr=complements(model.x >= 0, model.y >= 0))
    with pytest.raises(nlpkit.ProblemError, match=r"and either is one.*mpec\.simple_nonlinear"):
        solver.solve(model)
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model, mpec_bound=1e-6)
    assert pyo.check_optimal_termination(solver.solve(model))
    assert min(model.x.value, model.y.value) == pytest.approx(0, abs=1e-5)


def plant():
    model = pyo.ConcreteModel("plant")
    model.unit = pyo.Block()
    flow = model.unit.flow = pyo.Var(["a", "b", "c"], initialize=1)
    model.unit.total = pyo.Constraint(expr=flow["a"] + flow["c"] == 1)
    model.unit.spec = pyo.Constraint(["hot"], rule=lambda *_: flow["b"] ** 2 <= -1)
    return model


def test_messages_have_pyomos_names_and_no_escapes(solver):
    results = solver.solve(plant(), load_solutions=False)
    assert "unit.spec[hot]" in solver.result.message and "unit.spec[hot]" in str(results)
    assert "x3a" not in str(results.solver)


def test_a_model_as_a_named_problem():
    (model := plant()).unit.flow["a"].fix(3)
    for block in (model, model.unit):
        problem = problem_of(block)
        assert (problem.name, problem.variable_names) == (block.name, ["unit.flow[b]", "unit.flow[c]"])
        assert dict(zip(problem.constraint_names, problem.cu, strict=True)) == {
            "unit.spec[hot]": -1,
            "unit.total": -2,
        }
    with pytest.raises(nlpkit.ProblemError, match="No variables"):
        problem_of(pyo.ConcreteModel())
