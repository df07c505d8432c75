"""Imported functions, from a small library that the C compiler builds."""

import pickle
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import as_binary, as_text, assert_matches, objective_only

import nlpkit
import nlpkit.pyomo
from nlpkit.problems.nl.funcadd import paths_in


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if (compiler := shutil.which("cc")) is None:
        pytest.skip("there is no C compiler")
    path = tmp_path_factory.mktemp("my libraries") / "functions.so"
    source = Path(__file__).with_name("functions.c")
    subprocess.run([compiler, "-shared", "-fPIC", source, "-o", path, "-lm"], check=True)
    return str(path)


def calling(expression):
    declared = "|F0 1 4 mix|F1 0 2 power|F2 1 -1 constant|O0"
    return objective_only(expression).replace("|0 0 0 1|", "|0 3 0 1|").replace("|O0", declared)


@pytest.fixture
def read(library, tmp_path, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", f"{tmp_path / 'absent.so'}\n{library}")

    def read(content):
        (path := tmp_path / "m.nl").write_bytes(
            content if type(content) is bytes else as_text(calling(content))
        )
        return nlpkit.read_nl(path)

    return read


def mix(a, k, b, c):
    return k * a * a * b * np.exp(2 * c)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("f0 4|v0|h3:abc|v1|o2|v0|v1", lambda x, y: mix(x, 3, y, x * y)),
        ("f0 4|v1|h5:a #|b\t# two lines|v1|n0.5", lambda x, y: mix(y, 5, y, 0.5)),
        ("o0|f0 4|v0|h1:a|v1|v0|f0 4|v0|h2:ab|v1|v0", lambda x, y: mix(x, 3, y, x)),
        ("o41|f1 2|f0 4|v0|h1:a|o41|v1|v0|n1.5", lambda x, y: np.sin(mix(x, 1, np.sin(y), x) ** 1.5)),
        ("o2|o2|f2 0|v0|o2|f2 1|h0:|v1", lambda x, y: 7 * x * 8 * y),
        ("o35|o29|v0|n0|v1|f1 2|o16|v0|n2.5", lambda x, y: y),
    ],
    ids=["three arguments", "odd text", "two texts", "nested", "no numbers", "branch not taken"],
)
def test_values_and_derivatives(read, expression, value):
    problem = pickle.loads(pickle.dumps(read(expression)))
    assert_matches(problem, lambda x: np.array([value(*x)]), [0.7, 0.4])


def test_a_binary_file(read):
    data = as_binary(calling("f0 4|v0|h3|v1|v0"))
    text = b"h" + struct.pack("<i", 3)
    assert read(data.replace(text, text + b"a\nc")).evaluate([2, 3]).f == pytest.approx(mix(2, 3, 3, 2))


def test_errors_leave_undefined_only_what_they_name(read, caplog):
    problem = read("f1 2|v0|n1.25")
    assert np.isnan(problem.evaluate([-2, 0]).f)
    assert "'power' is undefined at some point: '-2 is negative'" in caplog.text
    at_zero = problem.evaluate([0, 0])
    assert at_zero.f == at_zero.gradient[0] == 0 and np.isnan(at_zero.hessian()[0, 0])
    varying = read("f1 2|v0|v1").evaluate([2, 3])
    assert varying.f == 8 and np.isnan(varying.gradient).all()


def test_a_solve_steps_back_from_an_error(read):
    result = nlpkit.solve(read("o0|o2|v1|v1|o1|v0|o2|n2|f1 2|v0|n0.5").with_start([30, 1]))
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("f1 1|v0", "'power' takes 2 arguments, not 1"),
        ("f1 2|v0|h1:a", "'power' takes no strings"),
        ("f3 1|v0", "line 15: imported functions must be declared"),
        ("f2 -1", "line 15: a function can have up to 1,000 arguments"),
        ("f2 1|h2:abc", "does not have the 2 characters"),
        ("f2 1|h999999999:abc", "does not have the 999999999 characters"),
        ("o41|h1:a", "line 16: expected an operator, a variable or a number, not 'h'"),
        ("f2 1|" * 101 + "v0", "nested more than 100 deep"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_calls(read, expression, message):
    with pytest.raises(nlpkit.ProblemError, match=message):
        read(expression)


def test_a_file_alone_loads_no_library(read, library, monkeypatch):
    with pytest.raises(
        nlpkit.ProblemError, match=r"none of those has 'other'\. Loading failed: .*absent\.so"
    ):
        read(as_text(calling("f1 2|v0|v1").replace("power", "other")))
    monkeypatch.delenv("AMPLFUNC")
    monkeypatch.setenv("PYOMO_AMPLFUNC", library)
    monkeypatch.chdir(Path(library).parent)
    shutil.copy(library, "amplfunc.dll")  # AMPL's own library would load this.
    with pytest.raises(nlpkit.ProblemError, match="AMPLFUNC names, and it names none for 'power'"):
        read("f1 2|v0|v1")


def test_the_ways_to_list_libraries(library):
    assert paths_in(f"a.so 'b c.so'\r\n\n{library}\n\"{library}\"") == ["a.so", "b c.so", library, library]


@pytest.mark.parametrize("in_process", [True, False])
def test_pyomo(library, in_process, monkeypatch):
    monkeypatch.setenv("PYOMO_AMPLFUNC", "")  # Pyomo sets it, so this has it restored.
    model = pyo.ConcreteModel()
    model.mix = pyo.ExternalFunction(library=library, function="mix")
    model.x, model.y = pyo.Var(initialize=2), pyo.Var(initialize=2)
    model.row = pyo.Constraint(expr=model.mix(model.x, "h2o", model.y, 0) == 3)
    model.cost = pyo.Objective(expr=2 * model.x + model.y)
    solver = (
        pyo.SolverFactory("nlpkit") if in_process else pyo.SolverFactory("ipopt", executable="nlpkit-ipopt")
    )
    assert pyo.check_optimal_termination(solver.solve(model))
    assert (model.x.value, model.y.value) == pytest.approx((1, 1))
