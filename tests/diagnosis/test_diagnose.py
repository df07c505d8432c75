"""Small models with one trouble each, the swaps, the report and the command."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nl_files import WAYS, as_text, objective_only, read_with

import nlpkit
from nlpkit import Problem, diagnose
from nlpkit.barrier import Monotone
from nlpkit.cli import main
from nlpkit.core import Stall
from nlpkit.diagnosis import swaps
from nlpkit.diagnosis.counting import Structure
from nlpkit.diagnosis.site import Site
from nlpkit.problems.builtin import BUILTIN
from nlpkit.steps import Newton


def blend(names=("total", "purity")):
    return Problem(
        lambda x: 3 * x[0] + 2 * x[1],
        [50.0, 50.0],
        constraints=lambda x: [x[0] + x[1], 0.9 * x[0] + 0.6 * x[1]],
        cl=[100, 85],
        cu=[100, None],
        xl=0,
        xu=[70, None],
        constraint_names=names,
        variable_names=["rich", "lean"],
    )


@pytest.fixture
def no_swaps(monkeypatch):
    monkeypatch.setattr(swaps, "_changes", lambda solver, failed: [])


@pytest.mark.parametrize("name", BUILTIN)
def test_the_built_in_problems_are_sound(name):
    assert not diagnose(nlpkit.load_problem(name)).findings


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 7))
def test_the_parts_are_what_ranks_say(seed, m, n):
    random = np.random.default_rng(seed)
    matrix = random.uniform(1, 2, (m, n)) * (random.random((m, n)) < 0.3)
    problem = Problem(None, np.ones(n), constraints=matrix.dot, jacobian=lambda x: matrix, cl=[0] * m, cu=0)
    with np.errstate(all="ignore"):
        structure = Structure(Site.at_start(problem))

    def rank(part):
        return np.linalg.matrix_rank(part) if part.size else 0

    assert (structure.freedom, structure.surplus) == (n - rank(matrix), m - rank(matrix))
    assert list(structure.overdetermined) == [rank(np.delete(matrix, i, 0)) == rank(matrix) for i in range(m)]
    assert list(structure.undetermined) == [rank(np.delete(matrix, j, 1)) == rank(matrix) for j in range(n)]


def test_a_linear_conflict_has_exact_amounts():
    (fault,) = diagnose(blend()).faults
    amounts = {entry.name: entry.value for entry in fault.entries}
    assert amounts == pytest.approx({"purity": -4, "rich": 4 / 0.3, "total": 4 / 0.6}, rel=1e-4)
    assert "no start can help" in fault.message


def test_separate_conflicts_are_kept_apart(no_swaps):
    rows = lambda x: [x[0] ** 2 + x[1] ** 2, x[0] + x[1], x[2], x[2], x[3]]  # noqa: E731
    problem = Problem(sum, [1.0] * 4, constraints=rows, cl=[None, 3, 2, None, 0], cu=[1, None, None, 1, None])
    assert sorted(sorted(fault.rows) for fault in diagnose(problem).faults) == [
        ["c[0]", "c[1]"],
        ["c[2]", "c[3]"],
    ]


def test_a_row_with_a_kink_is_not_taken_for_linear(no_swaps):
    problem = Problem(sum, [0.3], constraints=abs, cl=[1], xl=-5, xu=0.5)
    assert not any("no start can help" in fault.message for fault in diagnose(problem).faults)


def test_a_row_that_cannot_hold_alone(no_swaps):
    (fault,) = diagnose(Problem(sum, [1.0, 2.0], constraints=lambda x: [x @ x], cu=[-2])).faults
    assert (fault.rows, fault.entries[0].value) == (["c[0]"], pytest.approx(2))


def test_a_dependence_at_one_point_is_advice():
    rows = lambda x: [x[0] * x[1], x[0] + x[2], x[0] - x[2]]  # noqa: E731
    report = diagnose(Problem(lambda x: x @ x, [0.0] * 3, constraints=rows, cl=0, cu=0))
    assert not report.faults
    assert ["c[0]"] in [finding.rows for finding in report.findings if finding.kind == "degenerate"]


def test_a_balance_that_follows_only_where_the_others_hold():
    def rows(x):
        flow, a, b, feed = x
        return [flow * a - 0.4 * feed, flow * b - 0.6 * feed, a + b - 1, flow - feed]

    redundant, free = diagnose(Problem(None, [2.0, 0.5, 0.5, 1.0], constraints=rows, cl=0, cu=0)).faults
    assert (redundant.kind, len(redundant.rows)) == ("redundant", 4)
    assert (free.kind, set(free.variables)) == ("underdetermined", {"x[0]", "x[3]"})


def test_a_variable_that_nothing_uses_is_advice():
    (advice,) = diagnose(Problem(lambda x: (x[0] - 1) ** 2, [0.0, 0.0])).findings
    assert (advice.kind, advice.is_fault, advice.variables) == ("underdetermined", False, ["x[1]"])


@pytest.mark.parametrize(("slope", "kinds"), [(2.0, ["underdetermined"]), (1.0, [])])
def test_an_objective_may_use_the_freedom_that_dependent_rows_hide(slope, kinds):
    matrix = np.array([[1, 1, 0, 0], [1, slope, 0, 0], [0, 0, 1, 1]])
    problem = Problem(lambda x: x[0] ** 2, np.ones(4), constraints=matrix.dot, cl=1, cu=1)
    assert [fault.kind for fault in diagnose(problem).faults] == kinds


def test_the_variables_that_run_away():
    problem = Problem(
        lambda x: x[2] ** 2 - x[0], [1.0] * 3, constraints=lambda x: [x[0] + x[1]], cl=[1], cu=[1]
    )
    (fault,) = diagnose(problem).faults
    assert (fault.kind, set(fault.variables)) == ("unbounded", {"x[0]", "x[1]"})
    assert "no lower bound" in next(entry.note for entry in fault.entries if entry.index == 1)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("expression", "note"),
    [
        ("o0|v0|o43|o1|v1|n2.0", "takes log(-2)"),
        ("o54|3|v0|n1.0|o3|n3.0|v1", "takes 3 / 0"),
        ("o2|v0|o5|o1|v1|n1.0|n0.5", "takes (-1) ^ 0.5"),
        ("o35|o22|v0|n1.0|o39|o1|v1|n4.0|o43|o16|o44|v0", "takes sqrt(-4)"),
    ],
)
def test_the_undefined_operation_of_a_file(tmp_path, way, expression, note):
    (tmp_path / "model.nl").write_bytes(as_text(objective_only(expression)))
    fault = diagnose(read_with(way, tmp_path / "model.nl")).faults[0]
    assert (fault.kind, fault.entries[0].note, fault.variables) == ("undefined", note, ["x[1]"])


def test_the_edge_of_a_domain(no_swaps):
    report = diagnose(Problem(lambda x: np.sqrt(x[0] - 1) + x[1] ** 2, [3.0, 1.0]))
    assert (report.faults[0].kind, report.faults[0].entries[0].name) == ("undefined", "the objective")


def test_a_pole_on_a_bound(no_swaps):
    report = diagnose(Problem(lambda x: np.log(x[0]) + x[1] ** 2, [1.0, 1.0], xl=[0, None]))
    assert (report.faults[0].kind, report.faults[0].entries[0].note) == ("undefined", "is -inf")


@pytest.mark.parametrize(("width", "kinds"), [(0.0, ["kink"]), (1e-7, [])])
def test_a_kink_is_told_from_its_smoothed_form(width, kinds):
    problem = Problem(
        lambda x: np.hypot(x[1] - 1, width) + x[0] ** 2,
        [1.0, 2.0],
        gradient=lambda x: [2 * x[0], (x[1] - 1) / np.hypot(x[1] - 1, width)],
    )
    report = diagnose(problem, nlpkit.Result.from_arrays([0.0, 1 + 1e-9]))
    assert [finding.kind for finding in report.findings] == kinds
    assert all("by x[1] jumps by 2" in finding.entries[0].note for finding in report.findings)


def test_a_kink_that_stops_the_solve_is_a_fault(no_swaps):
    problem = Problem(
        lambda x: abs(x[0] - 1 / 3) + x[1] ** 2,
        [2.0, 1.0],
        gradient=lambda x: [np.copysign(1, x[0] - 1 / 3), 2 * x[1]],
    )
    assert [fault.kind for fault in diagnose(problem).faults] == ["kink"]


class Stuck(Newton):
    def compute(self, model, limits):
        raise Stall("no step")


def test_the_swap_that_solves_it_is_printed_as_a_config():
    problem, overrides = nlpkit.load_problem("hs71"), {"termination.max_iterations": 2}
    (cure,) = diagnose(problem, overrides=overrides, time_limit=300).findings
    assert (cure.is_fault, cure.yaml) == (False, "extends: default\ntermination.max_iterations: 3000\n")
    assert nlpkit.solve(problem, nlpkit.from_yaml(cure.yaml)).success


def test_a_problem_that_cannot_travel_is_solved_here():
    lock, hs71 = threading.Lock(), nlpkit.load_problem("hs71")

    def objective(x):
        with lock:
            return hs71.evaluate(x).f

    problem = Problem(objective, hs71.x0, xl=1, xu=5)
    solver = nlpkit.load_solver("filter", {"recovery": "none"}).replace(step=Stuck())
    report = diagnose(problem, config=solver, time_limit=300)
    assert not report.faults
    assert report.findings[0].yaml.startswith("step: ")


def test_the_swaps_come_from_the_registry(user_folder):
    class Mine(Monotone, name="mine"):
        pass

    solver = nlpkit.load_solver()
    changes = swaps._changes(solver, nlpkit.Result.from_arrays([0.0]))
    assert ("barrier", "mine") in [(change.key, change.value) for change in changes]
    assert {"globalization.search", "extends"} <= {change.key for change in changes}
    assert all(change.solver.termination.tolerance == solver.termination.tolerance for change in changes)


def test_a_preset_is_printed_only_if_no_single_swap_will_do(monkeypatch):
    stuck, sound = nlpkit.load_solver(overrides={"termination.max_iterations": 0}), nlpkit.load_solver()
    changes = [swaps._Change("extends", "default", sound), swaps._Change("step", "cubic", stuck)]
    monkeypatch.setattr(swaps, "_changes", lambda solver, failed: changes)
    monkeypatch.setattr(swaps, "pack", lambda name, value: ("", b""))
    problem = nlpkit.load_problem("hs71")
    assert diagnose(problem, config=stuck).findings[0].yaml == "extends: default\n"
    changes.append(swaps._Change("scaling", "none", sound))
    assert diagnose(problem, config=stuck).findings[0].yaml == "scaling: none\n"


def test_no_time_means_no_swaps():
    (finding,) = diagnose(nlpkit.load_problem("rosenbrock"), time_limit=0).findings
    assert (finding.kind, finding.is_fault) == ("unsolved", False)


def test_names_stay_text():
    report = diagnose(blend(["<script>", "a\x1b[2Jb"]))
    assert "a\\x1b[2Jb" in str(report)
    assert "&lt;script&gt;" in report._repr_html_()
    assert "\x1b" not in str(report) + report._repr_html_()


def test_a_long_finding_is_cut_short_and_its_data_is_not():
    names = [*(f"flow[{j}]" for j in range(499)), "heat"]
    report = diagnose(Problem(None, np.ones(500), variable_names=names))
    assert len(str(report).splitlines()) < 25
    assert "heat" in str(report)
    assert len(report.to_dict()["findings"][0]["entries"]) == 500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "hs71"}, "expected a Problem or a Pyomo model"),
        ({"result": {"x": 1}}, "must be nlpkit's Result"),
        ({"result": nlpkit.Result.from_arrays([1.0])}, "the result has 1 variables"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"time_limit": np.nan}, "time_limit must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(nlpkit.InputError, match=message):
        diagnose(**{"problem": blend()} | arguments)


def test_a_failed_solve_points_here_and_counts():
    problem = Problem(None, [1.0], constraints=lambda x: [x[0], x[0] ** 2], cl=[1, 4], cu=[1, 4])
    message = nlpkit.solve(problem).message
    assert "more equalities (2) than free variables (1); nlpkit diagnose" in message
    assert "diagnose" not in nlpkit.solve(nlpkit.load_problem("hs71")).message


PYOMO_MODEL = """
import pyomo.environ as pyo

m = pyo.ConcreteModel()
m.flow = pyo.Var(["a:in", "b"], bounds=(0, 2), initialize=1)
m.demand = pyo.Constraint(expr=m.flow["a:in"] + m.flow["b"] >= 5)
m.cost = pyo.Objective(expr=m.flow["b"] ** 2)
"""


def test_the_command_takes_a_pyomo_model(user_folder, capsys):
    pytest.importorskip("pyomo")
    Path("plant.py").write_text(PYOMO_MODEL, encoding="utf-8")
    assert main(["diagnose", "plant.py:m", "--json"]) == 1
    (finding,) = json.loads(capsys.readouterr().out)["findings"]
    assert {entry["name"] for entry in finding["entries"]} == {"demand", "flow['a:in']", "flow[b]"}


def test_pyomos_message_and_result_keep_its_names():
    pyo = pytest.importorskip("pyomo.environ")
    pytest.importorskip("nlpkit.pyomo")
    model, solver = pyo.ConcreteModel(), pyo.SolverFactory("nlpkit")
    model.x = pyo.Var(bounds=(0, 1))
    model.need = pyo.Constraint(["08:00"], rule=lambda m, hour: m.x >= 2)
    assert "need['08:00'] by 1" in solver.solve(model).solver.message
    assert diagnose(model, solver.result).faults[0].rows == ["need['08:00']"]


def test_the_exit_status(user_folder, capsys):
    assert main(["solve", "hs71", "--save", "result.json"]) == 0
    assert main(["diagnose", "hs71", "--result", "result.json"]) == 0
    assert "Found no fault" in capsys.readouterr().out
    assert main(["diagnose", "rosenbrock", "--result", "result.json"]) == 2
