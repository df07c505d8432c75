"""A real Dask scheduler and workers, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

from nlpkit.errors import InputError
from nlpkit.study import load_results, load_study, run_study, tune

STUDY = """
problems: [hs71, "models/*.nl", "study_models.py:gated", "study_models.py:plain"]
configs: {usual: filter, plugged: {termination: {type: impatient, patience: 1}}}
plugins: study_plugin.py
repeats: 0
random_starts: 1
time_limit: 600
"""

SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""


def start_cluster(project, elsewhere):
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    address = project.start("-c", SCHEDULER, **quiet).stdout.readline().strip()
    options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
    command = ["-m", "distributed.cli.dask_worker", address, *options.split(), "--local-directory", "."]
    return address, [project.start(*command, **quiet).pid for _ in range(2)]


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(project, user_folder, tmp_path_factory):
    (project.folder / "s.yaml").write_text(STUDY)
    study = load_study("s.yaml", allow_code=True)
    address, workers = start_cluster(project, tmp_path_factory.mktemp("elsewhere"))
    here = run_study(study, "local", jobs=1, report=False).runs.filter(regex="^(?!seconds)")
    # From here on, a worker that looked for the files would not find them.
    shutil.rmtree(project.folder / "models")
    for name in ("study_models.py", "study_plugin.py"):
        (project.folder / name).unlink()

    (project.folder / "gate").touch()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_study, study, "out", scheduler=address, report=False)
        try:
            mark = project.folder / "gate.reached"
            project.wait_for(lambda: mark.exists() or running.done())
            worker = int(mark.read_text().split()[1])
            assert worker in workers
            os.kill(worker, signal.SIGKILL)
        finally:
            (project.folder / "gate").unlink()
    there = running.result().runs.filter(regex="^(?!seconds)")

    assert there.equals(here)
    assert there["message"][1].startswith("out of patience")
    assert there["solved"][there["solver"] == "usual"].all()
    assert len({json.loads(line)["key"] for line in project.journal()}) == len(project.journal()) == 16

    search = {"problems": "hs71", "random_starts": 3, "vary": {"hessian": ["bfgs", "sr1"]}, "budget": 3}
    assert list(tune(search, "search", scheduler=address, report=False).trials["runs"]) == [3, 3, 3]

    # The gate holds the worker's one thread, so the study cannot end before its scheduler does.
    mark.unlink()
    (project.folder / "gate").touch()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_study, study, "cut", scheduler=address, report=False)
        project.wait_for(lambda: mark.exists() or running.done())
        project.processes[0].kill()
    (project.folder / "gate").unlink()
    with pytest.raises(InputError, match="the same command resumes"):
        running.result()
    assert load_results("cut").missing > 0


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "tcp://127.0.0.1:x", "foo://127.0.0.1:0", "127.0.0.1:0"]
)
def test_a_malformed_address_is_refused_without_a_client(project, monkeypatch, address):
    monkeypatch.delattr("distributed.Client")
    with pytest.raises(InputError, match="expected a scheduler like"):
        run_study({"problems": "hs71"}, "out", scheduler=address)


def test_a_scheduler_that_is_not_there(project):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            run_study({"problems": "hs71"}, "out", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
