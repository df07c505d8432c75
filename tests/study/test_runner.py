import ctypes
import json
import os
import sys
import time

import attrs
import numpy as np
import pandas as pd
import psutil
import pytest

from nlpkit.api import solve
from nlpkit.errors import InputError
from nlpkit.problems.problem import Problem
from nlpkit.problems.sources import load_problem
from nlpkit.study import load_results, load_study, run_study
from nlpkit.study.session import tasks_of
from nlpkit.study.task import GRACE


def model(name, objective):
    return Problem(objective, [1.0], gradient=lambda x: 2 * x, name=name)


def test_every_source_and_solver_gives_the_row_of_a_plain_solve(project):
    problems = ["hs71", "models/*.nl", "study_models.py:plain", "cutest:HS7", model("own", lambda x: x @ x)]
    study = {"problems": problems, "base": "filter", "vary": {"hessian": ["auto", "bfgs"]}, "peers": "ipopt"}
    seen = []
    results = run_study(study, "out", jobs=2, allow_code=True, progress=lambda *counts: seen.append(counts))

    assert seen == [(stored, 15) for stored in range(16)]
    runs = results.runs.set_index(["problem", "solver"])
    assert list(results.runs["problem"][::3]) == ["hs71", "parabola", "study_models.py:plain", "HS7", "own"]
    assert runs["solved"].all()
    plain = solve(load_problem("hs71"), "filter", overrides={"hessian": "bfgs"})
    row = runs.loc["hs71", "bfgs"]
    assert (row.iterations, row.evaluations, row.objective) == (plain.nit, plain.nfev, plain.fun)
    assert row.filter(like="seconds_in_").sum() > 0
    assert runs.loc["HS7", "ipopt"].objective == pytest.approx(-np.sqrt(3))

    assert list(pd.read_csv("out/runs.csv")["iterations"]) == list(runs["iterations"])
    assert load_results("out").runs.equals(results.runs)
    record = json.loads((project.folder / "out/study.json").read_text())
    assert record["format_version"] == 1
    assert record["machines"][0]["versions"]["numpy"] == np.__version__
    assert record["plan"]["entries"][0]["config"]["termination"]["time_limit"] == 60


def test_runs_that_raise_hang_or_die_become_rows(project):
    (project.folder / "models/cut.nl").write_text("g3 1 1 0\n 1 0")
    problems_line = sys._getframe().f_lineno + 1
    problems = [
        model("raises", lambda x: {}["missing"]),
        model("exits", lambda x: sys.exit(3)),
        model("dies", lambda x: os._exit(7)),
        model("crashes", lambda x: ctypes.string_at(0)),
        model("sleeps", lambda x: time.sleep(1000)),
        model("hangs in C", lambda x: ctypes.PyDLL(None).sleep(1000)),
        "models/cut.nl",
        model("prints", lambda x: print("noise") or x @ x),
    ]
    study = {"problems": problems, "base": "filter", "time_limit": 600}
    loaded = load_study(study)
    # Only the runs that do hang get a short deadline, so that a slow machine cannot hang the others.
    hasty = attrs.evolve(loaded.methods["filter"], time_limit=1 - GRACE / 2)
    hanging = {name: loaded.plan.problems[name] for name in ("sleeps", "hangs in C")}
    plan = attrs.evolve(loaded.plan, problems=hanging)
    run_study(attrs.evolve(loaded, plan=plan, methods={"filter": hasty}), "out", jobs=2, report=False)
    runs = run_study(loaded, "out", jobs=1, report=False).runs.set_index("problem")

    assert list(runs["status"][:7]) == ["raised", "raised", "died", "died", "hung", "hung", "raised"]
    assert runs["message"]["raises"] == "KeyError: 'missing'"
    assert "exit status 7" in runs["message"]["dies"]
    assert "signal 11" in runs["message"]["crashes"]
    assert f"line {problems_line + 5} in <lambda>" in runs["message"]["sleeps"]
    assert "cut.nl" in runs["message"]["cut"]
    assert runs["status"]["prints"] == "optimal"


@pytest.mark.filterwarnings("ignore:.*set solved_at")
def test_a_solvers_own_word_does_not_count_and_blas_has_one_thread(project, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    threads = model("threads", lambda x: x @ x + int(os.environ["OPENBLAS_NUM_THREADS"]))
    configs = {"careless": {"termination": {"tolerance": 0.5, "constr_viol_tol": 10}}, "careful": "filter"}
    runs = run_study({"problems": ["hs71", threads], "configs": configs}, "out", jobs=1, report=False).runs
    assert list(runs["claimed"][:2]) == [True, True]
    assert list(runs["solved"][:2]) == [False, True]
    assert list(runs["false_claim"][:2]) == [True, False]
    assert runs["objective"][3] == pytest.approx(1)


def test_the_solvers_take_turns_on_each_problem_in_an_order_that_changes():
    study = load_study({"problems": "hs71", "configs": ["filter", "pdb"], "random_starts": 39})
    tasks = list(tasks_of(study, study.plan.runs()).values())
    assert [task.start for task in tasks] == [start for start in range(40) for _ in range(2)]
    assert {task.method.key for task in tasks[::2]} == {method.key for method in study.methods.values()}


def test_a_change_reruns_only_what_it_touches(project):
    def new_runs(**changes):
        before = len(project.journal())
        study = {"problems": ["hs6", "models/*.nl"], "configs": {"a": "filter", "b": {"hessian": "bfgs"}}}
        assert run_study(study | changes, "out", jobs=1, report=False).missing == 0
        return len(project.journal()) - before

    assert new_runs() == 4
    assert new_runs(title="Renamed", configs={"c": "filter"}) == 0
    assert new_runs(configs={"a": "filter", "b": {"hessian": "sr1"}}) == 2
    assert new_runs() == 0
    path = project.folder / "models/parabola.nl"
    path.write_text(path.read_text().replace("n-3", "n-4"))
    assert new_runs() == 2
    assert new_runs(random_starts=1) == 4


def test_an_edit_to_a_model_or_what_it_imports_changes_its_key(project):
    def key(helper, comment=""):
        (project.folder / "edited_helper.py").write_text(f"def f(x):\n    return {helper}\n")
        text = "from nlpkit.problems.problem import Problem\nfrom edited_helper import f\np = Problem(f, [1])"
        (project.folder / "edited.py").write_text(f"# {comment}\n{text}")
        study = "load_study({'problems': 'edited.py'}, allow_code=True)"
        process = project.start("-B", "-c", f"from nlpkit.study import *; print({study}.plan.problems)")
        return process.communicate()[0] or pytest.fail("no key")

    assert key("x @ x") == key("x @ x", comment="the same model") != key("x @ x + 1")


def test_random_starts_are_seeded_and_inside_the_bounds():
    problem = load_problem("hs71")

    def point(seed, number):
        starts = load_study({"problems": "hs71", "random_starts": 2, "seed": seed}).plan.starts
        return starts.point(problem, "hs71", number)

    assert (point(0, 1) == point(0, 1)).all()
    assert (point(0, 1) != point(0, 2)).all() and (point(0, 1) != point(1, 1)).all()
    assert (problem.xl < point(0, 1)).all() and (point(0, 1) < problem.xu).all()


def test_a_folder_that_is_not_ours_is_left_alone(project):
    study = {"problems": "hs71"}
    (project.folder / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="choose another folder"):
        run_study(study, ".")
    with pytest.raises(InputError, match="this is a file"):
        run_study(study, "runs.csv")
    with pytest.raises(InputError, match="cannot make the folder"):
        run_study(study, "runs.csv/inside")
    (project.folder / "study.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="has format 2"):
        run_study(study, ".")
    assert (project.folder / "runs.csv").read_text() == "mine"


def test_an_error_in_the_callers_progress_function_ends_the_workers(project):
    def progress(stored, total):
        if stored:
            raise RuntimeError("enough")

    before = {child.pid for child in psutil.Process().children()}
    with pytest.raises(RuntimeError, match="enough"):
        run_study({"problems": "hs71", "random_starts": 500}, "out", jobs=1, report=False, progress=progress)
    assert {child.pid for child in psutil.Process().children()} <= before
    assert len(project.journal()) == 1
