"""A real Dask scheduler and workers, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess

import dask
import pytest

from nlpkit.errors import InputError
from nlpkit.study import load_results, run_study

STUDY = """
problems: [hs71, "models/*.nl", "study_models.py:gated", "study_models.py:plain"]
configs: {usual: filter, plugged: {termination: {type: impatient, patience: 1}}}
peers: [slsqp]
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


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(project, tmp_path_factory):
    (project.folder / "s.yaml").write_text(STUDY)
    address, workers = start_cluster(project, tmp_path_factory.mktemp("elsewhere"))
    script = "from nlpkit.study import *; run_study('s.yaml', 'local', jobs=1, report=False, "
    local = project.start("-c", script + "plugins='study_plugin.py', allow_code=True)")
    assert local.communicate() == ("", "")

    (project.folder / "gate").touch()
    study = project.study("--plugin", "study_plugin.py", "--scheduler", address)
    _, worker = project.wait_at_gate(study)
    assert worker in workers
    # From here on, a worker that looked for the files would not find them.
    shutil.rmtree(project.folder / "models")
    for name in ("study_models.py", "study_plugin.py"):
        (project.folder / name).unlink()
    os.kill(worker, signal.SIGKILL)
    (project.folder / "gate").unlink()
    _, errors = study.communicate()

    assert study.returncode == 0, errors
    here, there = (load_results(out).runs.filter(regex="^(?!seconds)") for out in ("local", "out"))
    assert there.equals(here)
    assert there["message"][1] == "out of patience"
    assert there["solved"][there["solver"] == "usual"].all()
    assert len({json.loads(line)["key"] for line in project.journal()}) == len(project.journal()) == 24

    def lose_the_scheduler(stored, total):
        if stored == 1:
            project.processes[0].kill()

    with pytest.raises(InputError, match="the same command resumes"):
        run_study(
            {"problems": "hs71", "random_starts": 200}, "cut", scheduler=address, progress=lose_the_scheduler
        )
    assert 0 < load_results("cut").missing <= 200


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
