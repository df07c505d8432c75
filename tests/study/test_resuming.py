"""The command, stopped in each way that a long study meets."""

import json
import os
import resource
import signal

import psutil
import pytest

from nlpkit.errors import InputError
from nlpkit.study import load_results, run_study

STUDY = """
problems: [hs71, hs6, "study_models.py:gated", hs35]
configs: {exact: filter, bfgs: {hessian: bfgs}}
time_limit: 600
"""


@pytest.fixture(autouse=True)
def study_file(project):
    (project.folder / "s.yaml").write_text(STUDY)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def resume(project):
    """Finish the study, and check that nothing was lost or repeated."""
    before = project.journal()
    results = run_study("s.yaml", "out", jobs=1, allow_code=True, report=False)
    after = project.journal()
    keys = [json.loads(line)["key"] for line in after if line.endswith(b"}}")]
    assert after[: len(before)] == before
    assert len(keys) == len(set(keys)) == results.runs["solved"].sum() == 8


def start_until_gate(project):
    (project.folder / "gate").touch()
    study = project.study("--jobs", "1", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    worker, _ = project.wait_at_gate(study)
    project.wait_for(lambda: len(project.journal()) == 4)
    return study, worker


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_study_leaves_no_worker_and_resumes(project, stop):
    study, worker = start_until_gate(project)
    with pytest.raises(InputError, match="another study is running"):
        run_study({"problems": "dice"}, "out")
    os.killpg(study.pid, stop)
    _, errors = study.communicate()
    if stop == signal.SIGINT:
        assert study.returncode == 130
        assert "the same command resumes" in errors
    assert "Traceback" not in errors
    project.wait_for(lambda: is_gone(worker))
    assert load_results("out").missing == 4
    (project.folder / "gate").unlink()
    resume(project)


def test_a_worker_killed_from_outside_costs_no_run(project):
    study, worker = start_until_gate(project)
    os.kill(worker, signal.SIGKILL)
    project.wait_for(lambda: is_gone(worker))
    (project.folder / "gate").unlink()
    output, _ = study.communicate()
    assert study.returncode == 0
    assert output.count("4 of 4") == 2
    assert "report.html" in output


def test_a_full_disk_is_a_message_and_the_study_resumes(project):
    # A limit on the size of files fails a write midway, as a full disk does.
    limit = 20_000
    (project.folder / "out").mkdir()
    (project.folder / "out/.lock").touch()
    (project.folder / "out/journal.jsonl").write_text(" " * (limit - 2000) + "\n")
    study = project.study(
        "--jobs",
        "1",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    _, errors = study.communicate()
    assert study.returncode == 2
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    assert 0 < load_results("out").missing < 8
    resume(project)
