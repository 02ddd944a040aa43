"""`audit` on devices' logs that are uneven while their count wraps, or that hold a NUL."""

from pathlib import Path

import pytest

import simnet
from tests.simnet.test_audit_of_device_logs import FLOOD, assert_ok, device_logs, simulated_rows

GIVEN = FLOOD | {"loss": 0.1}


def logs(missing=(), **settings):
    """Logs whose count wraps at 64. That of node 2 lacks the `missing` rounds."""
    rows = simulated_rows(rounds=300, **GIVEN | settings)
    kept = [row for row in rows if str(row[2] or row[1]) != "2" or row[0] not in missing]
    return device_logs(kept, 64)


def audit(**settings):
    return simnet.audit("logs", "paper", **GIVEN | settings)


@pytest.mark.parametrize(
    "rounds", [(100, 145), (100, 159), (100, 163), (100, 250), (0, 99), (100,)], ids=str
)
def test_down_bridges_a_gap(rounds):
    down = [{"node": 2, "rounds": rounds}]
    logs(down=down)
    assert_ok(found := audit(down=down))
    assert found.rounds == 300


@pytest.mark.parametrize("end", [280, 236, 100])
def test_a_log_may_end_early(end):
    logs(range(end, 300))
    found = audit()
    assert (found.violation, found.rounds) == (None, 300)


@pytest.mark.parametrize(
    "missing", [range(64), range(80), range(100, 145), range(100, 164), range(220, 290)], ids=str
)
def test_a_log_in_doubt_is_named_and_can_be_left_out(missing):
    logs(missing)
    with pytest.raises(simnet.InputError, match=r"2\.log, line \d+: .* leave this file out"):
        audit()
    Path("logs/2.log").unlink()
    assert audit().violation is None


def test_a_nul_in_a_banner_is_a_stray_line():
    path = Path(logs(), "2.log")
    text = path.read_text()
    path.write_text(text.replace("rst:", "\0rst:"))
    assert_ok(audit())
    path.write_text(text, "utf-16-le")
    assert_ok(audit())
    path.write_bytes(bytes(range(256)) * 9)
    with pytest.raises(simnet.InputError, match="neither text nor"):
        audit()
