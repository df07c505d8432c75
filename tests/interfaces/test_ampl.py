import os
import sysconfig

import casadi as ca
import pyomo.environ as pyo
import pytest
from nl_files import MODEL, as_binary, as_text, objective_only
from pyomo.common import Executable

import nlpkit
from nlpkit.cli import main
from nlpkit.interfaces.ampl_options import read_options
from nlpkit.interfaces.ampl_solution import RESULT_CODES
from nlpkit.pyomo import PyomoSolver


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    Executable("nlpkit").rehash()
    return pyo.SolverFactory("asl:nlpkit")


def hs71(x):
    """With an upper bound that is active too, and a linear row."""
    objective = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    return objective, [x[0] * x[1] * x[2] * x[3], sum(x[i] ** 2 for i in range(4)), x[0] + x[3]]


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
@pytest.mark.parametrize("in_process", [False, True])
def test_pyomo_agrees_with_ipopt(solver, sense, sign, in_process):
    solver = PyomoSolver() if in_process else solver
    start, lower, upper = [1, 4, 4, 1], [25, 40, -ca.inf], [ca.inf, 40, 9]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(1, 4.6), initialize=dict(enumerate(start)))
    objective, rows = hs71(model.x)
    model.cost = pyo.Objective(expr=sign * objective, sense=sense)
    model.row = pyo.Constraint(range(3), rule=lambda _, i: (lower[i], rows[i], upper[i]))
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    assert pyo.check_optimal_termination(solver.solve(model, options={"config": "arcbip"}))

    x = ca.SX.sym("x", 4)
    objective, rows = hs71(x)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    ipopt = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": objective, "g": ca.vertcat(*rows)}, quiet)
    data = {"x0": start, "lbx": 1, "ubx": 4.6, "lbg": lower, "ubg": upper}
    theirs = {name: value.full().ravel() for name, value in ipopt(**data).items()}
    assert [model.x[i].value for i in range(4)] == pytest.approx(theirs["x"], abs=1e-6)
    duals = [model.dual[model.row[i]] for i in range(3)]
    assert duals == pytest.approx(-sign * theirs["lam_g"], abs=1e-5)
    for suffix, part in ((model.ipopt_zL_out, (None, 0)), (model.ipopt_zU_out, (0, None))):
        expected = -sign * theirs["lam_x"].clip(*part)
        assert abs(expected).max() > 0.01
        assert [suffix[model.x[i]] for i in range(4)] == pytest.approx(expected, abs=1e-5)

    # AMPL defines a dual as the rate at which the objective changes with the bound.
    moved = float(ipopt(**data | {"lbg": [25.001, *lower[1:]]})["f"])
    assert duals[0] == pytest.approx(sign * (moved - theirs["f"][0]) / 0.001, rel=1e-2)


@pytest.mark.parametrize("labels", [False, True])
def test_pyomo_new_interface(solver, caplog, labels):
    interface = pytest.importorskip("pyomo.contrib.solver.solvers.ipopt")
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], initialize=0.5, bounds=(None, 5))
    model.x[2].setub(0.5)
    model.gain = pyo.Objective(expr=model.x[1] + model.x[2], sense=pyo.maximize)
    model.disc = pyo.Constraint(expr=model.x[1] ** 2 + model.x[2] ** 2 <= 1.25)
    results = interface.Ipopt(executable="nlpkit").solve(
        model, time_limit=60, symbolic_solver_labels=labels, solver_options={"tol": 1e-9, "config": "filter"}
    )
    assert results.incumbent_objective == pytest.approx(1.5)
    assert results.extra_info.iteration_count > 0
    assert results.solution_loader.get_duals()[model.disc] == pytest.approx(0.5)
    assert results.solution_loader.get_reduced_costs()[model.x[2]] == pytest.approx(0.5)
    assert [record for record in caplog.records if "Ipopt version" not in record.message] == []


def test_pyomo_sees_an_infeasible_model(solver, tmp_path):
    config = tmp_path / "my solver.yaml"
    config.write_text("extends: filter")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), initialize=1)
    model.row = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= -1)
    results = solver.solve(model, options={"config": str(config)}, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.fixture
def stub(tmp_path, monkeypatch):
    monkeypatch.delenv("nlpkit_options", raising=False)
    (tmp_path / "my.model.nl").write_bytes(as_text(MODEL))
    return tmp_path / "my.model"


def answer(stub):
    message, _, rest = stub.with_name("my.model.sol").read_text().partition("\n\n")
    return message, rest.splitlines()


@pytest.mark.parametrize(("form", "ending"), [(as_text, ""), (as_binary, ".nl")])
def test_the_solution_file(stub, capsys, form, ending):
    stub.with_name("my.model.nl").write_bytes(form(MODEL))
    assert main([f"{stub}{ending}", "-AMPL", "verbose=0"]) == 0
    assert capsys.readouterr().out == ""
    result, (message, lines) = nlpkit.solve(nlpkit.read_nl(f"{stub}.nl")), answer(stub)
    assert message.startswith(f"nlpkit {nlpkit.__version__}: optimal")
    assert lines[:9] == ["Options", "3", "1", "1", "0", "3", "3", "3", "3"]
    assert list(map(float, lines[9:15])) == pytest.approx([*-result.y, *result.x], rel=1e-12)
    assert lines[15:18] == ["objno 0 0", "suffix 4 2 13 0 0", "ipopt_zL_out"]


def test_the_tolerance_on_bounds_is_repeated(stub):
    stub.with_name("my.model.nl").write_bytes(as_text(MODEL.replace("g3 1 1 0", "g3 1 3 0 0.25")))
    main([str(stub), "-AMPL"])
    assert answer(stub)[1][:10] == ["Options", "5", "1", "3", "0", "3", "3", "3", "3", "0.25"]


@pytest.mark.parametrize(
    ("model", "options", "code"),
    [
        (MODEL, "max_iterations=1", 400),
        (MODEL, "termination.max_iterations=1", 400),
        (MODEL, "time_limit=1e-9", 401),
        (MODEL, "max_iter=1", 400),
        (MODEL, "max_cpu_time=1d-9 max_wall_time=100", 401),
        (objective_only("v0", n=1), "", 300),
        (objective_only("o43|o1|n-1|o2|v0|v0", n=1), "", 501),
    ],
    ids=["keyword", "config key", "time", "Ipopt's keyword", "Ipopt's times", "unbounded", "undefined"],
)
def test_result_codes(stub, monkeypatch, model, options, code):
    stub.with_name("my.model.nl").write_bytes(as_text(model))
    monkeypatch.setenv("nlpkit_options", options)
    assert main([str(stub), "-AMPL"]) == 0
    assert f"objno 0 {code}" in answer(stub)[1]


def test_every_status_has_a_code():
    assert set(RESULT_CODES) == set(nlpkit.Status)


def test_the_ways_to_write_options():
    options = read_options(
        "  Tolerance 1e-3\nconfig = 'C:\\my files\\a.yaml' max-iterations=5 step=newton",
        ["tolerance=1e-4", "time_limit", "7", "plugin=my file.py", "max_iterations", "=", "1e2"],
    )
    assert (options.config, options.plugin) == ("C:\\my files\\a.yaml", "my file.py")
    assert (options.tolerance, options.time_limit, options.max_iterations) == (1e-4, 7, 100)
    assert options.overrides == {"step": "newton"}


def test_ipopt_options_keep_their_meaning():
    given = "tol=1e-4 maxit=7 print_level=0 acceptable_tol=1e-3 hessian_approximation=limited-memory"
    options = read_options(given, ["linear_solver=qdldl", "warm_start_init_point=yes"])
    assert (options.tolerance, options.max_iterations, options.verbose, options.warm_start) == (
        1e-4,
        7,
        False,
        True,
    )
    assert options.overrides == {
        "termination.acceptable_tolerance": 1e-3,
        "hessian": "limited_memory",
        "linear_solver": "qdldl",
    }
    assert read_options("print_level=5", []).verbose


@pytest.mark.filterwarnings("default")
def test_other_ipopt_options_are_ignored_with_a_warning(stub, capsys):
    options = ["linear_solver=ma57", "ma57_pivtol=1e-6", "mu_oracle=probing", "resto.tol=1", "tol=1e-4"]
    assert main([str(stub), "-AMPL", *options]) == 0
    assert capsys.readouterr().err.endswith("ignored: linear_solver, ma57_pivtol, mu_oracle, resto.tol\n")
    assert "objno 0 0" in answer(stub)[1]


def test_a_file_of_options(tmp_path):
    (file := tmp_path / "my.opt").write_text(
        "# Mine.\n\nconfig my files/a#1.yaml\ntol 1e-3 # loose\nmax_iter 9\n"
    )
    options = read_options("max_iter=4", [f'option_file_name="{file}"'])
    assert (options.config, options.tolerance, options.max_iterations) == ("my files/a#1.yaml", 1e-3, 4)
    for text, message in [("\ntoll 1", "line 2: unknown option 'toll'"), ("plugin os", "never runs code")]:
        file.write_text(text)
        with pytest.raises(nlpkit.ConfigError, match=message):
            read_options("", [f"option_file_name={file}"])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("max_itr=5", "unknown option 'max_itr'. Did you mean 'max_iter'?"),
        ("mu_stratgy=adaptive", "unknown option 'mu_stratgy'"),
        ("tol.x=1", "unknown option 'tol.x'"),
        ("tol=small", "tol must be a number, not 'small'"),
        ("print_level=loud", "print_level cannot be 'loud'"),
        ("linear_solver=ma58", "unknown linear_solver 'ma58'"),
        ("option_file_name=absent.opt", "cannot read absent.opt"),
        ("tolerance", "tolerance needs a value"),
        ("tolerance=", "tolerance needs a value"),
        ("tolerance=small", "tolerance must be a number, not 'small'"),
        ("tolerance=-1", "tolerance"),
        ("max_iterations=2.5", "must be a whole number"),
        ("verbose=loud", "must be 0 or 1"),
        ("config=filtre", "Did you mean 'filter'?"),
        ("step=nuton", "Did you mean 'newton'?"),
    ],
)
def test_bad_options(stub, capsys, option, message):
    assert main([str(stub), "-AMPL", option]) == 2
    assert message in capsys.readouterr().err
    assert not stub.with_name("my.model.sol").exists()


def test_calls_with_no_model(capsys, tmp_path):
    assert (main(["-v"]), capsys.readouterr().out) == (0, f"nlpkit {nlpkit.__version__}\n")
    assert main(["-="]) == 0
    assert "max_iterations" in capsys.readouterr().out
    assert main(["-AMPL"]) == main([str(tmp_path / "absent"), "-AMPL"]) == 2
    assert "absent.nl" in capsys.readouterr().err
