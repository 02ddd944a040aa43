"""Sweeps on a real Dask scheduler and worker processes, all bound to loopback."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import simnet
from tests.support import write

PROTOCOL = """
import simnet

class Timid(simnet.Consensus):
    def receive(self, k, inbox):
        super().receive(k, inbox if k % 2 else {})
"""


@pytest.fixture
def cluster(tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("cluster")
    quiet = {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]"}
    with contextlib.ExitStack() as stack:

        def start(line):
            local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
            command = [sys.executable, "-m", "dask", *line.split(), *local.split()]
            process = subprocess.Popen(command, cwd=elsewhere, env=os.environ | quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler, card = start("scheduler --port 0 --scheduler-file card"), elsewhere / "card"
        while not (card.exists() and card.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        yield address, [start(f"worker {address} --nthreads 1 --no-nanny") for _ in range(2)]


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(cluster):
    address, workers = cluster
    fast = {"graphs": 4, "trials": 5, "rounds": 300}
    assert (
        simnet.sweep("paper", **fast, scheduler=address).trials
        == simnet.sweep("paper", **fast).trials
    )

    write("timid.py", PROTOCOL)
    own = {"protocol": "timid.py:Timid", "graphs": 40, "trials": 1, "rounds": 500}
    local = simnet.sweep("paper", **own, workers=1)

    def kill_one(done, _total):
        Path("timid.py").unlink(missing_ok=True)  # the workers must not need the file
        if done >= 5:
            workers[0].kill()

    remote = simnet.sweep("paper", **own, scheduler=address, progress=kill_one)
    assert workers[0].wait() < 0
    assert (remote.trials, remote.failures) == (local.trials, [])
