"""Sweeps on a real Dask scheduler and worker processes, all bound to loopback."""

import contextlib
import json
import os
import shutil
import subprocess
import sys

import networkx as nx
import pytest
from distributed import Client

import simnet
from tests.simnet.test_experiments import STUDY, family
from tests.support import wait_until, write

PROTOCOL = """
import simnet
from timing import is_listening

class Timid(simnet.Consensus):
    def receive(self, k, inbox):
        super().receive(k, inbox if is_listening(k) else {})
"""
COMPILED = """
import simnet

def pull(gap):
    return 0.1 * gap

class Leaky(simnet.FastProtocol):
    frame = simnet.Layout(y=float)

    def send(self, k):
        return self.estimate

    def hear(self, link, frame):
        self.estimate += pull(frame.y - self.estimate)
"""
SLOW = {"engine": "simpy", "graphs": 40, "trials": 1, "rounds": 200}


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, card = stack, folder, folder / "card"
        self.scheduler = self.start("scheduler --port 0 --scheduler-file card")
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        self.address = json.loads(card.read_text())["address"]
        self.client = stack.enter_context(Client(self.address, set_as_default=False))

    def start(self, line, **environment):
        local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *line.split(), *local.split()]
        environment |= {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]"}
        process = subprocess.Popen(command, cwd=self.folder, env=os.environ | environment)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def add_worker(self, **environment):
        known = self.client.nthreads().keys()
        process = self.start(f"worker {self.address} --nthreads 1 --no-nanny", **environment)
        wait_until(lambda: self.client.nthreads().keys() - known)
        return process


@pytest.fixture
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("cluster"))


def test_a_cluster_gives_the_local_results_as_workers_come_and_go(cluster, monkeypatch):
    first, address = cluster.add_worker(), cluster.address
    sent = []
    submit = Client.submit
    monkeypatch.setattr(
        Client, "submit", lambda *a, **k: sent.append(len(repr(a))) or submit(*a, **k)
    )
    large = {"graph": nx.complete_graph(130), "trials": 4, "rounds": 3, "vary": {"seed": [1, 2]}}
    assert simnet.sweep(**large, scheduler=address).trials == simnet.sweep(**large).trials
    assert (len(sent), sum(size > 100_000 for size in sent)) == (1 + 8, 1)

    drawn = simnet.sweep(family, **STUDY, scheduler=address)
    assert drawn.trials == simnet.sweep(family, **STUDY, workers=1).trials

    write("compiled.py", COMPILED)
    lossy = {"protocol": "compiled.py:Leaky", "loss": 0.2, "graphs": 2, "trials": 5, "rounds": 30}
    compiled = simnet.sweep("paper", **lossy, scheduler=address)
    assert compiled.notes[0] == "Engine: fast."
    assert compiled.trials == simnet.sweep("paper", **lossy, engine="simpy", workers=1).trials

    write("own/timid.py", PROTOCOL)
    write("own/timing.py", "import functools\nis_listening = functools.cache(lambda k: k % 2)")
    own = SLOW | {"protocol": "own/timid.py:Timid"}
    local = simnet.sweep("paper", **own, workers=1)

    def replace_the_worker(done, _total):
        shutil.rmtree("own", ignore_errors=True)  # the workers must not need the files
        if done and first.poll() is None:
            first.kill()
            first.wait()
            cluster.add_worker()

    remote = simnet.sweep("paper", **own, scheduler=address, progress=replace_the_worker)
    assert first.poll() < 0
    assert (remote.trials, remote.failures) == (local.trials, [])


def test_unfit_machines_are_named_and_no_wait_is_endless(cluster, monkeypatch):
    def refusal(**options):
        with pytest.raises(simnet.InputError, match="again to resume") as raised:
            simnet.sweep("paper", **SLOW, scheduler=cluster.address, **options)
        return str(raised.value)

    for name in (
        "_SECONDS_FOR_A_FIRST_WORKER",
        "_SECONDS_WITHOUT_WORKERS",
        "_SECONDS_BETWEEN_ROLL_CALLS",
    ):
        monkeypatch.setattr(f"simnet.studies.cluster.{name}", 0.1)
    assert "no workers" in refusal()

    worker = cluster.add_worker()
    for trouble, words in {
        "import simnet as s; sys.s = s; sys.modules['simnet'] = None": "has no simnet",
        "sys.modules['simnet'] = s = sys.s; s.installation.identity = lambda: 9": "has simnet 9,",
        "sys.version_info = (3, 1)": "has Python 3.1,",
    }.items():
        cluster.client.run(exec, f"import sys; {trouble}", {})
        assert words in refusal()
    worker.kill()
    wait_until(lambda: not cluster.client.nthreads())

    worker = cluster.add_worker()
    assert "no workers" in refusal(out="s", progress=lambda done, _: done and worker.kill())
    assert "Resumed" in simnet.sweep("paper", **SLOW, workers=1, out="s").notes[-1]

    cluster.add_worker()
    cluster.client.close()
    monkeypatch.setattr("simnet.studies.cluster._SECONDS_TO_CONNECT", 1)
    lost = refusal(progress=lambda *_: cluster.scheduler.kill())
    assert "stopped answering" in lost
