"""`nlpkit-ipopt`, beside what Ipopt 3.14's own executable was seen to do."""

import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from nl_files import MODEL, as_text, objective_only

import nlpkit
from nlpkit.cli.entry import main, main_as_ipopt


def disc():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], initialize=0.25, bounds=(None, 5))
    model.x[2].setub(0.5)
    model.cost = pyo.Objective(expr=model.x[1] + model.x[2])
    model.disc = pyo.Constraint(expr=model.x[1] ** 2 + model.x[2] ** 2 <= 1.25)
    return model


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in a folder of its own, and returns the result code."""
    monkeypatch.chdir(tmp_path)
    for name in ("nlpkit_options", "ipopt_options"):
        monkeypatch.delenv(name, raising=False)

    def run(*options, model=MODEL, command=main_as_ipopt):
        Path("m.nl").write_bytes(as_text(model))
        if command(["m", "-AMPL", *options]):
            return None
        return int(Path("m.sol").read_text().partition("objno 0")[2].split()[0])

    return run


def test_the_version_needs_no_numerical_library():
    code = "import sys, _nlpkit_ipopt; _nlpkit_ipopt.main(); assert 'numpy' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", code, "--version"], capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith("Ipopt 3.14.0 ") and "nlpkit" in done.stdout


def test_pyomo_maximizes_under_a_negative_scaling_factor(tmp_path):
    model = disc()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cost] = -2
    model.dual, model.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solver = pyo.SolverFactory("ipopt", executable="nlpkit-ipopt")
    results = solver.solve(model, options={"OF_nlp_scaling_method": "user-scaling", "linear_solver": "ma27"})
    assert results.solver.message == f"nlpkit {nlpkit.__version__} - Optimal Solution Found."
    assert (model.cost(), model.dual[model.disc], model.ipopt_zU_out[model.x[2]]) == pytest.approx(
        (1.5, 0.5, 0.5)
    )
    assert solver.version()[:2] == (3, 14)


def test_pyomos_new_interface_reads_the_log(caplog):
    solver = pytest.importorskip("pyomo.contrib.solver.solvers.ipopt").Ipopt(executable="nlpkit-ipopt")
    assert solver.available()
    results = solver.solve(disc(), solver_options={"mu_strategy": "monotone"})
    info = results.extra_info
    assert len(info.iteration_log) == info.iteration_count + 1 > 3
    assert info.iteration_log[-1]["objective"] == pytest.approx(-(2.5**0.5)) == info.incumbent_objective
    assert info.constraint_violation < 1e-8 and "running with linear solver" in results.solver_log
    assert caplog.records == []


def test_acceptable_has_code_1(run):
    nearly, options = objective_only("o46|o0|v0|n3", n=1), ["tol=1e-30"]
    assert (run(*options, model=nearly), run(*options, model=nearly, command=main)) == (1, 100)


def test_ipopts_file_wins_and_has_ipopts_syntax(run, capsys, monkeypatch):
    monkeypatch.setenv("ipopt_options", "max_iter=1 print_level=3")
    assert run() == 400 and "Iterations....: 1\n" in (log := capsys.readouterr().out) and "inf_pr" not in log
    Path("ipopt.opt").write_text('# Mine.\nmax_iter\n 2 tol 1d-9 # max_iter 3\nmax_iter 4 output_file "a #1"')
    assert run("max_iter=5") == 400 and "Iterations....: 2\n" in Path("a #1").read_text()
    assert run("max_iter=99", "option_file_name=") == run(command=main) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\ntol", "line 2: 'tol' has no value"),
        ("plugin os", "never runs code"),
        ("mu_target 1", "line 1: mu_t"),
    ],
)
def test_bad_files(run, capsys, text, message):
    Path("ipopt.opt").write_text(text)
    assert run() is None and message in capsys.readouterr().err


@pytest.mark.parametrize("command", [main, main_as_ipopt])
def test_the_output_file_has_what_idaes_reads(run, capsys, command):
    """IDAES splits these lines at spaces, and takes the words by their places."""
    assert (
        run("output_file=log", "print_level=0", model=objective_only("o46|o0|v0|n1", n=1), command=command)
        == 0
    )
    assert "Iterations" not in capsys.readouterr().out
    lines = [line.split() for line in Path("log").read_text().splitlines() if line]
    rows = [words for words in lines if words[0].isdigit()]
    assert ["Number", "of", "Iterations....:", rows[-1][0]] in lines
    assert [rows[1][6] != "-", rows[-1][6] != "-"] == [True, False]  # The Hessian is shifted only at first.
    assert float(next(words[9] for words in lines if words[:3] == ["Total", "CPU", "secs"])) >= 0


def test_the_solution_is_written_only_if_asked_for(run):
    assert run(model=objective_only("o43|o1|n-1|o2|v0|v0", n=1)) == 501
    for words, is_written in [([], False), (["wantsol=1"], True), (["-s"], True)]:
        Path("m.sol").unlink(missing_ok=True)
        assert main_as_ipopt(["m.nl", *words]) == 0 and Path("m.sol").exists() == is_written
    assert main_as_ipopt([]) == 2
