import re
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlpkit.config import load_solver
from nlpkit.errors import ConfigError, InputError
from nlpkit.problems.problem import Problem
from nlpkit.solver import Solver
from nlpkit.steps import Newton
from nlpkit.study import load_study, shipped_studies


class Needy(Newton):
    def needs(self):
        return {"a miracle": "it is a test"}


def load(project, text, encoding="utf-8", **keywords):
    (project.folder / "s.yaml").write_text(text, encoding)
    return load_study("s.yaml", **keywords).plan


def entries(**study):
    return {entry.name: entry for entry in load_study({"problems": "hs71", **study}).plan.entries}


@pytest.mark.filterwarnings("ignore:.*set solved_at")
def test_a_grid_of_a_slot_and_an_option():
    grid = entries(base="filter", vary={"termination.tolerance": [1e-4, 1e-6], "hessian": ["exact", "bfgs"]})
    assert list(grid) == [f"tolerance={t} / {h}" for t in (1e-4, 1e-6) for h in ("exact", "bfgs")]
    changes = {"termination.tolerance": 1e-6, "termination.time_limit": 60, "hessian": "bfgs"}
    assert load_solver(grid["tolerance=1e-06 / bfgs"].config) == load_solver("filter", changes)


def test_a_slot_can_be_taken_from_each_of_several_presets():
    for vary in ({"step.from": ["arcbip", "pdbtr"]}, {"step": [{"from": "arcbip"}, {"from": "pdbtr"}]}):
        steps = [load_solver(entry.config).step for entry in entries(base="filter", vary=vary).values()]
        assert steps == [load_solver("arcbip").step, load_solver("pdbtr").step]


@pytest.mark.filterwarnings("ignore:.*set solved_at")
def test_one_at_a_time_runs_the_base_once():
    vary = {"hessian": ["bfgs", "sr1"], "termination.tolerance": [1e-4, 1e-8]}
    study = entries(base="filter", vary=vary, design="one-at-a-time")
    assert list(study) == ["filter", "hessian=bfgs", "hessian=sr1", "termination.tolerance=0.0001"]
    assert study["hessian=sr1"].levels == {"hessian": "sr1", "termination.tolerance": "1e-08"}


def test_a_varied_limit_wins_over_the_studys():
    study = entries(vary={"termination.max_iterations": [5, 9]}, max_iterations=7, peers="ipopt")
    assert study["max_iterations=9"].config["termination"]["max_iterations"] == 9
    assert study["ipopt"].config["max_iterations"] == 7


def test_a_refused_pairing_leaves_the_rest():
    study = entries(base="filter", vary={"step": {"plain": "newton", "needy": Needy()}})
    assert not study["plain"].refusal
    assert "needs 'a miracle'" in study["needy"].refusal


def test_an_option_that_one_type_lacks_refuses_that_type_alone():
    study = entries(vary={"hessian.memory": [3], "hessian": ["exact", "limited_memory"]})
    assert "unknown exact option 'memory'" in study["memory=3 / exact"].refusal
    assert study["memory=3 / limited_memory"].config["hessian"]["memory"] == 3


def test_a_strategy_with_no_name_can_be_studied_as_an_object():
    class Mine(Newton):
        pass

    assert "Mine" in entries(configs={"mine": Solver(step=Mine())})["mine"].config["python"]


def test_paths_are_relative_to_the_study_file(project, monkeypatch):
    (project.folder / "mine.yaml").write_text("hessian: bfgs")
    (project.folder / "s.yaml").write_text("problems: [models/parabola.nl]\nconfigs: [mine.yaml]")
    monkeypatch.chdir("models")
    plan = load_study("../s.yaml").plan
    assert (list(plan.problems), plan.entries[0].name) == (["parabola"], "mine")


def test_problems_come_once_each_with_names_apart(project):
    (project.folder / "parabola.nl").write_text("another")
    plan = load(
        project, "problems: ['**/*.nl', ./parabola.nl, 'cutest:hs[7-9]', 'cutest:HS7', 'cutest:ARWHEAD(5)']"
    )
    assert list(plan.problems) == ["models/parabola.nl", "parabola.nl", "HS7", "HS8", "HS9", "ARWHEAD(5)"]


def test_cutest_by_type_and_size(project):
    plan = load(project, "problems: [{cutest: 'HS[1-9]', type: bound, max-variables: 2}]")
    assert list(plan.problems) == ["HS1", "HS2", "HS3", "HS4", "HS5"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(project, encoding):
    clean = load(project, "problems: [hs71]\ntime_limit: 10\npeers: [trust-constr]")
    text = "# Étude\r\nProblems: HS71\r\ntime-limit: '1E1'\r\npeers: Trust_Constr\r\n"
    assert load(project, text, encoding) == clean


def test_a_study_file_runs_no_code_unless_allowed(project):
    (project.folder / "loud.py").write_text("open('ran', 'w')")
    with pytest.raises(ConfigError, match="--allow-code"):
        load(project, "problems: ['loud.py:problem']")
    assert not (project.folder / "ran").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pears: [ipopt]", "line 2: unknown key 'pears'. Did you mean 'peers'?"),
        ("peers: [ipop]", "line 2: peers: unknown peer 'ipop'. Did you mean 'ipopt'?"),
        ("base: filtr", "line 2: unknown preset 'filtr'. Did you mean 'filter'?"),
        ("vary:\n  step: [newton, newtn]", "line 3: step: unknown step 'newtn'. Did you mean 'newton'?"),
        ("vary:\n  stpe: [newton]", "line 3: unknown key 'stpe'. Did you mean 'step'?"),
        ("vary:\n  termination.tolerance: [1e-6, -1]", "line 3: termination.tolerance: expected"),
        ("vary:\n  step: []", "line 3: vary.step: expected a list"),
        ("vary:\n  step: [newton, newton]", "line 3: vary.step: 'newton' is there twice"),
        ("vary: {barrier.initial: {low: 1, high: 2, log: true}}", "A range is for nlpkit tune"),
        ("plugins: [{a: b}]", "line 2: plugins: expected a Python file or module"),
        ("vary: [step]", "line 2: vary: expected lines like"),
        ("configs:\n  a: filter\n  b: {stp: newton}", "line 4: unknown key 'stp'"),
        ("configs: {ipopt: filter}\npeers: ipopt", "line 2: configs: two solvers are named 'ipopt'"),
        ("time_limit: 0", "line 2: time_limit: expected"),
        ("time_limit: 1\ntime-limit: 2", "line 3: duplicate key"),
        ("format_version: 2", "line 2: format_version"),
        ("published: [{solver: default, iterations: {hs7: 3}}]", "Did you mean 'hs71'?"),
        ("published: [{solver: default, iterations: {hs71: many}}]", "expected a count or 'failed'"),
        ("vary:" + "".join(f"\n  k{i}: [1, 2]" for i in range(40)), "more than the limit of 2,000"),
        (f"random_starts: 9999\nvary: {{termination.max_iterations: {[*range(101)]}}}", "limit of 1,000,000"),
    ],
    ids=lambda text: text[:30],
)
def test_an_error_names_its_place(project, text, message):
    with pytest.raises(ConfigError, match=f"^s.yaml.*{re.escape(message)}"):
        load(project, f"problems: hs71\n{text}")


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        ("[]", "at least one"),
        ("[hs17]", "Did you mean 'hs71'?"),
        ("['nowhere/*.nl']", "no file matches"),
        ("['cutest:HS711']", "HS71"),
        ("['cutest:NOPE*']", "no CUTEst problem matches"),
        ("[{cutest: 'HS*', max_variable: 3}]", "Did you mean 'max_variables'?"),
        ("[3]", "expected a name"),
    ],
)
def test_an_error_in_the_problems(project, problems, message):
    with pytest.raises(ConfigError, match=f"^s.yaml, line 1: problems: .*{re.escape(message)}"):
        load(project, f"problems: {problems}")


def test_a_problem_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(ConfigError, match="the problem held cannot be sent"):
        load_study({"problems": [Problem(lambda x: lock.locked(), [0], name="held")]})


WORDS = st.sampled_from(
    ["hs71", "filter", "step", "newton", "type", "extends", "cutest", "solver", "", "a.b"]
)
VALUES = st.recursive(
    WORDS | st.none() | st.integers(-1, 3) | st.floats(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@pytest.mark.parametrize("key", ["problems", "base", "vary", "configs", "peers", "published", "seed"])
@given(value=VALUES)
def test_any_value_loads_or_gets_a_message(key, value):
    try:
        assert load_study({"problems": "hs71", key: value}).methods
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize("name", shipped_studies())
def test_shipped_studies_load_with_nothing_refused(name):
    plan = load_study(name).plan
    assert len(plan.problems) == {
        "ablation": 79,
        "quick": 39,
        "papers": 146,
        "pdb": 867,
        "small": 660,
        "large": 20,
    }.get(name, 104)
    assert not [entry.refusal for entry in plan.entries if entry.refusal]
