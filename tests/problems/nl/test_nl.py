import codecs
import pickle
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import (
    HEADER,
    MODEL,
    WAYS,
    as_binary,
    as_text,
    assert_matches,
    model_rows,
    objective_only,
    read_with,
)

from nlpkit import ProblemError, read_nl


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("nl") / "model.nl"

    def read(content, way=None):
        path.write_bytes(as_text(content) if isinstance(content, str) else content)
        return read_with(way, path)

    return read


TEXT = as_text(MODEL)
FORMS = {
    "text": TEXT,
    "crlf": TEXT.replace(b"\n", b"\r\n"),
    "comments": TEXT.replace(b"\n", "\t# x['é'] o2\n".encode("latin-1")),
    "blank lines": TEXT.replace(b"\n", b"\n\n# note\n  "),
    "byte order mark": codecs.BOM_UTF8 + TEXT,
    "utf-16": TEXT.decode().encode("utf-16"),
    "little-endian": as_binary(MODEL, "<"),
    "big-endian": as_binary(MODEL, ">"),
    "native": as_binary(MODEL, "="),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("way", WAYS)
def test_every_form_gives_the_same_model(read, form, way):
    problem = read(FORMS[form], way)
    assert problem.x_scale.tolist() == [0, 0, 0.1]
    assert (problem.name, problem.maximize, problem.variable_names) == ("model", True, None)
    assert problem.x0.tolist() == [0.5, 0, -1.5]
    assert problem.y0.tolist() == [-0.25, 0, 4]
    assert (problem.xl.tolist(), problem.xu.tolist()) == ([-3, -np.inf, -2], [np.inf, np.inf, 2])
    assert (problem.cl.tolist(), problem.cu.tolist()) == ([-1, -np.inf, 2], [9, 8, 2])
    assert_matches(problem, model_rows, [0.3, -0.7, 1.1])


def test_casadi_reads_the_binary_form_as_we_do(tmp_path):
    path = tmp_path / "model.nl"
    path.write_bytes(as_binary(MODEL.replace("S4 1 scaling_factor|2 10.0|S1 1 priority|0 7|", "")))
    theirs = ca.NlpBuilder()
    theirs.import_nl(str(path))
    rows = ca.Function("rows", [ca.vertcat(*theirs.x)], [ca.vertcat(-theirs.f, *theirs.g)])
    problem = read_nl(path)
    assert (problem.xl.tolist(), problem.cu.tolist()) == (theirs.x_lb, theirs.g_ub)
    assert_matches(problem, lambda x: rows(x).full().ravel(), [0.3, -0.7, 1.1])


def test_whole_numbers_in_both_forms(read):
    model = objective_only("o0|o2|s-3|v0|o2|l70000|v1")
    for form in (as_text, as_binary):
        assert read(form(model)).functions.evaluator().values(np.ones(2))[0] == 69997


@pytest.mark.parametrize("size", [3, 40])
@pytest.mark.parametrize("way", WAYS)
def test_a_model_written_by_pyomo(tmp_path, size, way):
    """At the larger size the linear part is kept as a matrix."""
    model, dense = pyo.ConcreteModel(), np.random.default_rng(0).normal(size=(size, size))
    model.x = pyo.Var(range(size), initialize=0.5)
    x = model.x
    model.shared = pyo.Expression(expr=pyo.exp(x[0] * x[1]) + 2 * x[2])
    model.row = pyo.Constraint(
        range(size), rule=lambda _, i: sum(dense[i, j] * x[j] for j in x) + model.shared * x[i] <= 1
    )
    model.cost = pyo.Objective(
        expr=sum((x[i] - i * x[0]) ** 2 / 3 - x[i] for i in x) + pyo.log10(model.shared)
    )
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    problem = read_with(way, str(tmp_path / "m.nl"))
    assert sorted(problem.constraint_names) == sorted(row.name for row in model.row.values())

    def rows(point):
        for name, value in zip(problem.variable_names, point, strict=True):
            model.find_component(name).value = value
        return [model.cost(), *(model.find_component(name)() for name in problem.constraint_names)]

    point = np.linspace(0.2, 0.9, size)
    assert_matches(problem, rows, point)
    symbols, f, c = problem.functions.expressions()
    assert ca.Function("f", [symbols], [ca.vertcat(f, c)])(point).full().ravel() == pytest.approx(rows(point))


def test_scaling_factors_give_typical_sizes(tmp_path):
    model = pyo.ConcreteModel()
    model.pressure, model.flow = pyo.Var(initialize=1e5), pyo.Var(initialize=1)
    model.drop = pyo.Constraint(expr=model.pressure * model.flow == 3e5)
    model.limit = pyo.Constraint(expr=model.flow <= 9)
    model.cost = pyo.Objective(expr=model.pressure**2 + model.flow)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update([(model.pressure, 1e-5), (model.drop, 1e-6), (model.cost, 1e-10)])
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    problem = read_nl(tmp_path / "m.nl")
    assert dict(zip(problem.variable_names, problem.x_scale, strict=True)) == pytest.approx(
        {"pressure": 1e5, "flow": 0}
    )
    assert dict(zip(problem.constraint_names, problem.constraint_scale, strict=True)) == pytest.approx(
        {"drop": 1e6, "limit": 0}
    )
    assert problem.objective_scale == pytest.approx(1e10)
    assert problem.x0.tolist() == [model.find_component(name).value for name in problem.variable_names]


@pytest.mark.parametrize(
    ("factor", "size"), [("-4.0", 0.25), ("0.0", None), ("inf", None), ("nan", None), ("1e-320", None)]
)
def test_odd_scaling_factors(read, factor, size):
    problem = read(MODEL.replace("2 10.0", f"2 {factor}"))
    assert (None if problem.x_scale is None else problem.x_scale[2]) == size
    assert problem.constraint_scale is problem.objective_scale is None


@pytest.mark.parametrize("way", WAYS)
def test_only_the_first_objective_counts(read, way):
    problem = read(
        MODEL.replace("3 3 1 1 1", "3 3 2 1 1").replace("6 3", "6 4") + "|O1 0|o43|v1|G1 1|1 5.0", way
    )
    assert problem.maximize
    assert_matches(problem, model_rows, [0.3, -0.7, 1.1])


def test_no_objective(read):
    problem = read(objective_only("v0").replace("2 0 1 0 0", "2 0 0 0 0").replace("O0 0|v0|", ""))
    assert_matches(problem, lambda x: [0.0], [1, 2])


def test_names(tmp_path):
    (tmp_path / "a.b.nl").write_bytes(TEXT)
    (tmp_path / "a.b.col").write_bytes("flow['Zürich', 1]\r\nb\r\nc\r\n".encode("utf-8-sig"))
    (tmp_path / "a.b.row").write_text("one\ntwo\nthree\nprofit\n")
    problem = read_nl(tmp_path / "a.b.nl")
    assert problem.variable_names == ["flow['Zürich', 1]", "b", "c"]
    assert problem.constraint_names == ["one", "two", "three"]
    (tmp_path / "a.b.col").write_text("")
    assert read_nl(tmp_path / "a.b.nl").variable_names is None
    (tmp_path / "a.b.col").write_text("left\nover\n")
    with pytest.raises(ProblemError, match=r"a\.b\.col has 2 names where the model has 3"):
        read_nl(tmp_path / "a.b.nl")


@pytest.mark.parametrize("way", WAYS)
def test_a_problem_can_be_pickled_and_shared(read, way):
    problem = pickle.loads(pickle.dumps(read(MODEL, way)))

    def work(seed):
        evaluator, points = problem.functions.evaluator(), np.random.default_rng(seed).normal(size=(300, 3))
        kept = [evaluator.values(point) for point in points]
        return np.allclose([np.hstack(values) for values in kept], [model_rows(point) for point in points])

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(8)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3 1 1 0", "var x;", "line 1: this is not an .nl file"),
        ("g3 1 1 0", "good morning", "line 1: this is not an .nl file"),
        ("3 3 1 1 1", "3 3", "line 2: expected 3 or more counts"),
        ("3 3 1 1 1", "0 3 1 1 1", "line 2: the model has no variables"),
        ("3 3 1 1 1", "99999999999 3 1 1 1", "line 2: 100000000003 variables, constraints and objectives"),
        ("3 3 1 1 1", "3 3 1 1 1 2", "line 2: logical constraints are not supported"),
        ("|2 1|0 0|", "|2 1 0 1 0 0|0 0|", "line 3: complementarity"),
        ("|0 0 0 0 0|6", "|1 0 0 0 0|6", "line 7: integer variables"),
        ("|0 0 0 0 0|6", "|0 0 0 0 1|6", "line 7: integer variables"),
        ("S1 1 priority", "S0 1 sosno", "line 13: special ordered sets"),
        ("S1 1 priority", "F0 1 -1 gamma", "line 13: the header allows for no segment F0"),
        ("|0 7|", "|3 7|", "line 14: the index 3 is not between 0 and 2"),
        ("|0 3.0|", "|3 3.0|", "line 16: variable 3 is used before it is defined"),
        ("o41|v1", "o41|v3", "line 18: there is no variable 3, or it is used before"),
        ("o41|v1", "o41|v-1", "line 18: there is no variable -1"),
        ("o41", "o57", "line 17: operator 57 (round) is not supported"),
        ("o41", "o999", "line 17: there is no operator 999"),
        ("o41", "f0 1", "line 17: imported functions"),
        ("o41", "o2", "line 19: expected an operator, a variable or a number, not 'C'"),
        ("o54|3", "o54|0", "line 25: operator 54 cannot have 0 operands"),
        ("o54|3", "o54|2", "line 31: no segment starts with 'n'"),
        ("n1.5", "n1,5", "line 31: expected a number, not '1,5'"),
        ("n1.5", "nnan", "line 31: a constant is NaN"),
        ("C2", "C1", "line 32: segment C1 appears twice"),
        ("C2", "C3", "line 32: the header allows for no segment C3"),
        ("C2|n0.0|", "", "it ends with no segment C2"),
        ("O0 1", "O0 2", "line 34: an objective's sense"),
        ("|0 0.5|", "|0 inf|", "line 46: expected a finite number"),
        ("0 -1.0 9.0", "0 10.0 9.0", "line 49: no value lies between the lower bound 10.0"),
        ("|1 8.0", "|5 1 2", "line 50: complementarity"),
        ("k2|2|5", "k1|2", "line 56: segment k needs 2 entries"),
        ("k2|2|5", "k2|3|5", "segment k counts 3 entries up to variable 0, and the J segments have 2"),
        ("J2 2|1", "J2 2|2", "line 67: variable 2 is listed twice"),
        ("J2 2", "J2 -2", "line 65: this segment can have up to 3 entries"),
        ("6 3", "7 3", "its J segments have 6 entries, and line 8 promises 7"),
    ],
)
def test_errors_name_the_cause_and_the_line(read, old, new, message):
    assert MODEL.count(old) == 1
    with pytest.raises(ProblemError, match=r"model\.nl, .*" + re.escape(message)):
        read(MODEL.replace(old, new))


@pytest.mark.parametrize("form", ["text", "little-endian"])
def test_a_file_cut_at_any_byte_is_an_error(read, form):
    for length in range(len(FORMS[form])):
        with pytest.raises(ProblemError, match=r"model\.nl, (line|byte) \d+: "):
            read(FORMS[form][:length])


def test_files_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "absent.nl", tmp_path):
        with pytest.raises(ProblemError, match="cannot read"):
            read_nl(path)
    with pytest.raises(ProblemError, match="expected the path"):
        read_nl(None)


@pytest.mark.parametrize("count", [9_000_000, 12_000_000])
def test_a_count_that_the_file_does_not_back_takes_no_memory(read, count):
    padding = b"#" * 12_000_000 + b"\n"
    content = as_text(objective_only("v0").replace("2 0 1 0 0", f"{count} 0 1 0 0")) + padding
    tracemalloc.start()
    try:
        with pytest.raises(ProblemError, match=r"cut short|more than the limit of 10,000,000"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < 5 * len(content)
    finally:
        tracemalloc.stop()


def test_limits(read, monkeypatch):
    for module in ("bulk", "expressions"):
        monkeypatch.setattr(f"nlpkit.problems.nl.{module}.MAX_DEPTH", 50)
    assert read(objective_only("o0|" + "o41|" * 49 + "v0|" + "o41|" * 49 + "v1")).n == 2
    with pytest.raises(ProblemError, match="line 62: an expression is nested more than 50 deep"):
        read(objective_only("o41|" * 51 + "v0"))
    monkeypatch.setattr("nlpkit.problems.nl.reader.MAX_BYTES", len(HEADER))
    with pytest.raises(ProblemError, match="larger than the limit"):
        read(MODEL)


@pytest.mark.parametrize("form", "GBzZhH")
def test_every_form_that_ampls_library_reads(tmp_path, form):
    """These layouts, and segment K, were checked against Ipopt's executable."""
    model = MODEL.replace("n2.0|o44", "l2|o44").replace("v1|n2.0", "v1|s2").replace("k2|2|5", "K2|2|3")
    (path := tmp_path / "m.nl").write_bytes(
        as_text("G" + model[1:]) if form == "G" else as_binary(model, form=form)
    )
    assert_matches(read_nl(path), model_rows, [0.3, -0.7, 1.1])
