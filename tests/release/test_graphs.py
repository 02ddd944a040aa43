"""Graphs are read as the third release read them, but a count of 0 as the first two did."""

import json
from pathlib import Path

import pytest

from tests.release import graphs

FIRST, SECOND, THIRD = (
    json.loads(Path(__file__).with_name(f"graphs-{commit}.json").read_text())
    for commit in ("7cf69e1", "6f1f5fb", "c7838ac")
)
SETTLED = SECOND | THIRD


@pytest.mark.parametrize("layout", sorted({case.split()[0] for case in FIRST}))
def test_the_links_are_as_settled(layout):
    cases = [case for case in FIRST if case.split()[0] == layout]
    assert {case: graphs.reading_of(case) for case in cases} == {c: SETTLED[c] for c in cases}


def test_the_third_pin_lacks_only_counts_on_which_the_first_two_releases_agree():
    lacking = SECOND.keys() - THIRD.keys()
    assert {case.split()[1].split("=")[0] for case in lacking} == {"count", "packet_count"}
    # The first release did not know the words TRUE and FALSE.
    assert all(FIRST[case] == SECOND[case] for case in lacking if "truths" not in case)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("csv lqi=weak,rssi=levels least", "'lqi' was taken as the strength, though 'rssi'"),
        ("csv pdr=other,weight=weak plain", "'weight' was taken as the strength, though 'pdr'"),
        ("bare x=weak,y=levels least", "column 3 was taken as the strength, though column 4"),
        ("csv flag=flags plain", "'flag' was taken as the strength, and its 0 in 2 rows"),
        ("csv count=shares plain", "'count' was taken as the strength, and its 0 in 2 rows"),
        ("csv x=shares plain", "'x' is 0 or blank in 2 rows, which were kept"),
        ("csv weight=weak,active=flags plain", "'active' is 0 or blank in 2 rows, which were kept"),
        ("networkx capacity=whole plain", "'capacity' is 0 or blank in 2 edges, which were kept"),
        ("networkx weight=whole plain", "'weight' was taken as the strength, and its 0 in 2 edges"),
        ("csv connected=flags plain", "'connected' was taken as the strength, and its 0"),
        ("csv weight=shares plain", "'weight' was taken as the strength, and its 0"),
        ("csv weight=weak plain", None),
        ("csv lqi=whole least", None),
    ],
)
def test_a_guess_gets_a_warning(case, words):
    warnings = [note for note in graphs.run_of(case).notes if note.startswith("Warning")]
    assert [words in warning for warning in warnings] == [True] * bool(words)
