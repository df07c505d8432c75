"""The folders that earlier releases wrote, each from the file beside it, open whole."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from nlpkit.config import load_solver
from nlpkit.errors import InputError
from nlpkit.study import load_results, run_study, tune

RELEASED = Path(__file__).parents[1] / "data" / "study-format-1"


@pytest.fixture
def results(user_folder):
    shutil.copytree(RELEASED, user_folder, dirs_exist_ok=True)
    return load_results("out")


def test_every_run_and_table_is_as_the_release_wrote_it(results):
    assert (results.missing, results.machines[0]["versions"]["nlpkit"]) == (0, "0.1.0")
    assert results.plan.published[0].iterations == {"hs71": 8, "HS7": None}
    page = results.write_report().read_text(encoding="utf-8")

    def table(folder):
        return [line for line in (folder / "summary.tex").read_text().splitlines() if line[0] != "%"]

    before, summary = pd.read_csv(RELEASED / "out/runs.csv"), table(RELEASED / "out")
    pd.testing.assert_frame_equal(pd.read_csv("out/runs.csv")[before.columns], before)
    assert table(results.folder)[: len(summary)] == summary
    assert results.analysis.identical == [["auto", "exact"]]
    assert "are identical" in page
    for name in ("study.json", "journal.jsonl"):
        assert (results.folder / name).read_bytes() == (RELEASED / "out" / name).read_bytes()


def test_its_runs_replay(results):
    for problem in results.plan.problems:
        replay = results.replay(problem, "exact", start=1)
        assert replay.objective == pytest.approx(replay.stored["objective"], abs=1e-6)
    shutil.move("models/parabola.nl", "renamed.nl")
    with pytest.raises(InputError, match="give the path"):
        results.replay("parabola", "ipopt")
    assert results.replay("renamed.nl", "ipopt").problem == "parabola"


def test_its_study_file_runs_on_in_it_and_loses_no_row(results):
    before = (results.folder / "journal.jsonl").read_bytes()
    again = run_study("study.yaml", "out", jobs=1, report=False)
    columns = ["problem", "start", "solver", "solved"]
    assert again.runs[columns].equals(results.runs[columns])
    assert (results.folder / "journal.jsonl").read_bytes().startswith(before)


@pytest.fixture(params=["study-0.2.0", "search-0.2.0"])
def released(request, user_folder):
    """What release 0.2.0 wrote. The working folder holds a copy of it."""
    shutil.copytree(RELEASED.parent / request.param, user_folder, dirs_exist_ok=True)
    return RELEASED.parent / request.param / "out"


def test_a_folder_of_the_second_release_opens_whole_reports_and_replays(released):
    results = load_results("out")
    assert (results.missing, results.machines[0]["versions"]["nlpkit"]) == (0, "0.2.0")
    page = results.write_report().read_text(encoding="utf-8")
    assert set(results.runs.query("solver != 'ipopt'")["finished_by"]) == {"unknown"}
    assert results.runs.filter(like="count_").empty
    with pytest.raises(InputError, match="earlier releases count none"):
        results.plot_profile(measure="factorizations")
    # Only a config that has a handover leaves it open who earned its runs.
    has_handover = results.summary().index == "hasty"
    assert list(results.summary()["solved_without_handover"].isna()) == list(has_handover)
    assert ("<td>unknown</td>" in page) == ("It is unknown how many runs" in page) == has_handover.any()
    before = pd.read_csv(released / "runs.csv")
    pd.testing.assert_frame_equal(pd.read_csv("out/runs.csv")[before.columns], before)
    for name in ("study.json", "journal.jsonl"):
        assert (results.folder / name).read_bytes() == (released / name).read_bytes()
    replay = results.replay(list(results.plan.problems)[-1], "base")
    assert replay.objective == pytest.approx(replay.stored["objective"], abs=1e-6)


def test_a_folder_of_the_second_release_resumes_and_loses_no_row(released):
    before = load_results("out").runs
    if Path("search.yaml").exists():
        assert load_solver("out/best.yaml") == load_solver("filter", {"barrier": "adaptive"})
        again = tune("search.yaml", "out", jobs=1, report=False).results
    else:
        again = run_study("study.yaml", "out", jobs=1, report=False)
    assert (again.missing, set(again.runs["problem"])) == (0, set(before["problem"]))
    assert Path("out/journal.jsonl").read_bytes().startswith((released / "journal.jsonl").read_bytes())
