import gc
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from simnet.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# As the CLI does. Looking for cycles among the libraries' objects would take a tenth of the time.
gc.set_threshold(100_000)


@dataclass
class Printed:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _plots_are_empty_files(request, monkeypatch):
    """Drawing takes half a second for each record, so only tests marked `renders` do it."""

    def skip(_draw, *paths):
        for path in paths:
            path.touch()
        return []

    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("simnet.pictures.style.save_plot", skip)


@pytest.fixture
def cli(capsys):
    """Run a command line; further arguments are appended whole."""

    def run(line, *arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([*line.split(), *map(str, arguments)])
        return Printed(ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def refused(cli):
    """The one error message of a command line that must exit with status 2."""

    def run(line, *arguments):
        printed = cli(line, *arguments)
        assert (printed.status, printed.out) == (2, "")
        assert [line.startswith("Error: ") for line in printed.err.splitlines()].count(True) == 1
        return printed.err.partition("Error: ")[2]

    return run


@pytest.fixture
def corpus():
    if "SIMNET_CORPUS" not in os.environ:
        pytest.skip("SIMNET_CORPUS does not name a folder of real networks")
    return Path(os.environ["SIMNET_CORPUS"])


@pytest.fixture
def intel_lab(corpus):
    return {
        "graph": corpus / "intel-lab-connectivity.txt",
        "values": corpus / "intel-lab-temperatures.csv",
        "drop_unvalued": True,
        "largest_component": True,
    }
