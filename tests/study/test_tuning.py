"""The search. Most tests replace the solves by a made-up cost whose best config is known."""

import json
import math
import pickle
import re
import zlib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_studies import solved

from nlpkit.cli import main
from nlpkit.config import from_yaml, load_solver, presets
from nlpkit.core import registry
from nlpkit.errors import ConfigError, InputError
from nlpkit.multipliers import StepMultipliers
from nlpkit.study import load_study, pool, tune
from nlpkit.study.session import open_session, tasks_of
from nlpkit.study.tuning.best_config import as_yaml, settings_between

PROBLEMS = ["hs71", "hs35", "hs6", "rosenbrock", "maratos", "dice", "production"]
STUDY = {"problems": PROBLEMS, "base": "filter", "random_starts": 3, "budget": 12}


@pytest.fixture
def made_up(user_folder, monkeypatch):
    """A function that tunes on a made-up cost of the solver and the instance.

    A cost of None is a failure, and a pair is a cost with more columns.
    """
    made = []

    def run(cost, out="out", **study):
        def perform(task, worker):
            solver = pickle.loads(task.method.content).solver
            made.append((task.problem, task.start, task.method.key))
            value = cost(solver, task.problem, task.start)
            value, more = value if isinstance(value, tuple) else (value, {})
            scatter = 1 + zlib.crc32(f"{task.problem}{task.start}".encode()) % 5
            if value is None:
                return {"status": "stalled"}
            return solved(round(value * scatter), iterates=task.key, **{"finished_by": "main"} | more)

        monkeypatch.setattr(pool, "perform", perform)
        return tune(STUDY | study, out, jobs=1, report=False)

    run.made = made
    return run


def name(part):
    return registry.label_of(type(part))


def best_file(tuning):
    return [line for line in tuning.path.read_text(encoding="utf-8").splitlines() if line[0] != "#"]


def test_it_finds_what_helps_within_its_budget_and_says_what_mattered(made_up):
    def cost(solver, problem, start):
        distance = abs(math.log10(solver.barrier.initial))
        return 100 * (1 + distance) * {"newton": 1, "cubic": 0.5, "composite": 3}[name(solver.step)]

    vary = {
        "step": ["base", "composite", "cubic"],
        "hessian": ["exact"],
        "barrier.initial": {"low": "1e-3", "high": 10, "log": True},
    }
    tuning = made_up(cost, vary=vary, budget=24)
    assert len(tuning.trials) <= 24
    assert tuning.has_gain and tuning.gain.ratio.high < 0.4
    assert 0.4 < tuning.solver.barrier.initial < 2.5
    assert best_file(tuning) == [
        "extends: filter",
        "barrier:",
        f"  initial: {tuning.solver.barrier.initial}",
        "step: cubic",
    ]
    assert "step: cubic mattered: 0.50 times the iterations" in str(tuning)
    assert tuning.trials.set_index("changes").loc["step: composite", ["dropped", "runs"]].tolist() == [
        True,
        8,
    ]

    made = len(made_up.made)
    assert str(made_up(cost, vary=vary, budget=24)) == str(tuning)
    assert len(made_up.made) == made


def test_failures_come_before_cost(made_up):
    def cost(solver, problem, start):
        fails = {"auto": [("hs6", 0)], "bfgs": [], "sr1": [("hs6", 0), ("dice", 1)]}[name(solver.hessian)]
        return (
            None if (problem, start) in fails else {"auto": 10, "bfgs": 900, "sr1": 1}[name(solver.hessian)]
        )

    tuning = made_up(cost, vary={"hessian": ["sr1", "bfgs"]})
    assert (name(tuning.solver.hessian), tuning.has_gain) == ("bfgs", False)
    # What is held out shows the winner to be far slower, so the file holds the base, and offers the winner.
    assert tuning.gain.ratio.low > 10
    assert load_solver(tuning.path) == load_solver("filter")
    assert from_yaml(tuning.path.read_text().replace("# hessian", "hessian")).hessian == tuning.solver.hessian


HANDED_OVER = {"finished_by": "handover"}


def test_a_step_gets_no_credit_for_the_handovers_runs(made_up):
    def cost(solver, problem, start):
        if name(solver.step) == "cubic":
            return 1, HANDED_OVER
        return None if problem == "hs6" else 50

    tuning = made_up(cost, base="default", vary={"step": ["cubic"]})
    assert (tuning.gain, best_file(tuning)) == (None, ["extends: default"])
    assert tuning.trials.loc[1, ["failures", "unsolved", "by_handover"]].tolist() == [8, 0, 8]
    assert "a handover finished 8 of the runs, which were no credit" in str(tuning)
    assert made_up(cost, base="default", vary={"step": ["cubic"]}, count_handover=True).has_gain


@pytest.mark.parametrize("starts", [range(3), [3]], ids=["searched", "held out"])
def test_a_cheaper_step_must_not_lose_what_the_handover_solved(made_up, starts):
    def cost(solver, problem, start):
        is_cubic = name(solver.step) == "cubic"
        if problem == "hs6" and start in starts:
            return None if is_cubic else (50, HANDED_OVER)
        return 5 if is_cubic else 50

    tuning = made_up(cost, base="default", vary={"step": ["cubic"]})
    assert best_file(tuning) == ["extends: default"]
    assert ("of which a handover solved 0 against 1" in str(tuning)) == (3 in starts)


def test_a_recovery_gets_the_credit_for_its_handover(made_up):
    def cost(solver, problem, start):
        if problem in PROBLEMS[:4]:
            return (50, HANDED_OVER) if name(solver.recovery) == "handover" else None
        return 49 if name(solver.step) == "cubic" else 50

    for out, vary in {"a": {}, "b": {"step": ["cubic"]}}.items():
        tuning = made_up(cost, out, vary=vary | {"recovery": ["handover"]}, random_starts=5)
        assert name(load_solver(tuning.path).recovery) == "handover"
        assert "recovery: handover mattered" in str(tuning)


def test_a_count_can_be_the_measure(made_up):
    def cost(solver, problem, start):
        return (20, {}) if name(solver.step) == "cubic" else (10, {"count_cuts": 9})

    tuning = made_up(cost, vary={"step": ["cubic"]}, measure="count_cuts")
    assert str(tuning).startswith("The gain on the 7 held-out starts is 90% fewer cuts.")
    with pytest.raises(InputError, match="Did you mean 'count_cuts'"):
        made_up(cost, vary={"step": ["cubic"]}, measure="count_cust")


@pytest.mark.parametrize(
    ("holdout", "held_out"),
    [
        ({}, {(problem, 3) for problem in PROBLEMS}),
        ({"holdout": ["dice", "hs6"], "random_starts": 0}, {("dice", 0), ("hs6", 0)}),
    ],
)
def test_a_gain_that_the_held_out_instances_lack_is_no_gain(made_up, holdout, held_out):
    def cost(solver, problem, start):
        return 10 if name(solver.hessian) == "bfgs" and (problem, start) not in held_out else 20

    tuning = made_up(cost, vary={"hessian": ["bfgs"]}, **holdout)
    assert name(tuning.solver.hessian) == "bfgs"
    assert (tuning.has_gain, tuning.gain.ratio.value) == (False, 1)
    assert str(tuning).startswith("There is no gain")
    assert set(zip(tuning.results.runs["problem"], tuning.results.runs["start"], strict=True)) == held_out
    instances = [run[:2] for run in made_up.made]
    assert not held_out & set(instances[: -2 * len(held_out)])


def test_if_nothing_helps_the_best_config_is_the_base(made_up):
    tuning = made_up(lambda *run: 10, vary={"hessian": ["bfgs"], "step": ["cubic"]}, random_starts=0)
    assert (best_file(tuning), tuning.gain, len(tuning.trials)) == (["extends: filter"], None, 4)
    assert "none did better than the base" in tuning._repr_html_()
    assert len(tuning.results.plan.problems) == 2


def test_with_no_vary_it_searches_the_registry_and_plugins_come_first(made_up):
    class Mine(StepMultipliers, name="mine"):
        pass

    def cost(solver, problem, start):
        return 40 / (1 + (name(solver.multipliers) == "mine")) / (1 + (name(solver.barrier) == "adaptive"))

    tuning = made_up(cost, budget=16)
    best = load_solver(tuning.path)
    assert (name(best.barrier), name(best.multipliers)) == ("adaptive", "mine")
    assert best.replace(barrier="monotone", multipliers="step") == load_solver("filter")
    assert tuning.trials["changes"][1] == "multipliers: mine"


def test_the_measure_is_the_users_and_a_range_may_be_of_integers_in_a_chosen_part(made_up):
    vary = {"hessian": ["limited_memory"], "hessian.memory": {"low": 1, "high": 4}}
    tuning = made_up(
        lambda solver, *run: 100 * getattr(solver.hessian, "memory", 9), vary=vary, measure="time"
    )
    assert load_solver(tuning.path).hessian.memory == 1
    assert "less time" in str(tuning)


@pytest.mark.parametrize("base", ["mine.yaml", {"extends": "pdb", "barrier.boundary_fraction": 0.9}])
def test_the_best_config_extends_any_base_without_the_studys_limits(made_up, user_folder, base):
    (user_folder / "mine.yaml").write_text("extends: arcbip\nhessian: bfgs")
    tuning = made_up(
        lambda solver, *run: 9 if name(solver.hessian) == "sr1" else 20,
        out="deep/out",
        base=base,
        vary={"hessian": ["sr1"]},
        max_iterations=7,
    )
    assert load_solver(tuning.path) == load_solver(base, {"hessian": "sr1"})
    with pytest.raises(ConfigError, match="would overwrite"):
        made_up(None, out="deep/out", base="deep/out/best.yaml")


@given(st.sampled_from([*presets()]), st.sampled_from([*presets()]))
def test_the_written_changes_turn_any_preset_into_any_other(first, second):
    changes = settings_between(load_solver(first), load_solver(second))
    assert from_yaml(as_yaml({"extends": first, **changes}, ["a\nstep: cubic"])) == load_solver(second)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": None}, "needs the key 'budget'"),
        ({"budget": 0}, "budget: expected an integer >= 1"),
        ({"measure": "iteration"}, "Did you mean 'iterations'?"),
        ({"holdout": 1}, "holdout: expected a fraction"),
        ({"holdout": PROBLEMS}, "leaves none to search on"),
        ({"problems": "hs71", "random_starts": 0}, "random_starts"),
        ({"vary": {"step": ["cubik"]}}, "Did you mean 'cubic'?"),
        ({"vary": {"barrier.inital": {"low": 1, "high": 2}}}, "Did you mean 'initial'?"),
        ({"vary": {"barrier.initial": {"low": 1}}}, "needs both ends"),
        ({"vary": {"barrier.initial": {"low": 2, "high": 1}}}, "above low"),
        ({"vary": {"barrier.initial": {"low": -1, "high": 1}}}, "expected a number > 0"),
        ({"vary": {"barrier.damping": {"low": 0, "high": 1, "log": True}}}, "with log: true"),
        ({"vary": {"barrier.initial": {"low": 1, "hihg": 2, "log": True}}}, "Did you mean 'high'?"),
        ({"vary": {"step": {"low": 1, "high": 2}}}, "expected a StepStrategy"),
        ({"configs": {"best": "pdb"}}, "two solvers are named 'best'"),
    ],
)
def test_an_error_shows_before_any_run(user_folder, changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        tune(STUDY | changes, "out")
    assert not (user_folder / "out").exists()


def test_a_search_is_no_study_and_spares_a_users_files(user_folder):
    with pytest.raises(ConfigError, match="run it with nlpkit tune"):
        load_study(STUDY)
    (user_folder / "best.yaml").write_text("mine")
    with pytest.raises(InputError, match="choose another folder"):
        tune(STUDY | {"vary": {"hessian": "bfgs"}}, ".")


def test_the_command_on_real_solves(user_folder, capsys):
    base = {"extends": "filter", "barrier": {"linear_factor": 0.9, "power": 1.01}}
    study = STUDY | {"base": base, "vary": {"barrier": ["adaptive"]}, "holdout": 0.5}
    (user_folder / "s.yaml").write_text(json.dumps(study))
    assert main(["tune", "s.yaml", "--out", "out", "--jobs", "1"]) == 0
    out = capsys.readouterr().out
    assert re.match(r"The gain on the 14 held-out starts is \d+% fewer iterations", out)
    assert name(load_solver("out/best.yaml").barrier) == "adaptive"
    assert list(pd.read_csv("out/trials.csv")["best"]) == [False, True]
    assert out.splitlines()[0] in (user_folder / "out/report.html").read_text(encoding="utf-8")
    assert main(["replay", "out", "hs71", "best", "--start", "3"]) == 0
    assert "This is the run that the study stored" in capsys.readouterr().out


def test_a_cap_on_the_iterations_only_lowers_a_runs_own_limit(user_folder):
    study = load_study({"problems": "rosenbrock", "base": "filter", "max_iterations": 5})
    [task] = tasks_of(study, study.plan.runs()).values()
    with open_session("out", 1, None) as session:
        session.make([task.capped(3), task.capped(9)])
    assert [row["iterations"] for row in session.rows.values()] == [3, 5]
    assert task.key not in session.rows
