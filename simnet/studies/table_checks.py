"""Finding lost, repeated or foreign rows in a sweep's tables. Each check raises ValueError.

A table may have passed through a spreadsheet, which sorts rows, adds columns and drops last digits.
None of that is damage.
"""

import hashlib
import math
import tomllib
from collections.abc import Iterable
from itertools import product
from operator import itemgetter
from pathlib import Path

import numpy as np

from simnet.records.folder import SCENARIO
from simnet.studies.measurements import curve_rounds
from simnet.studies.results import METRICS, TRIAL_COLUMNS, Row, by_setting, varied_columns

trial_name = itemgetter("setting", "graph_index", "trial")


def column_checksums(rows: list[Row], columns: Iterable[str]) -> dict[str, str]:
    """Of each number's leading 32 bits, which hold about six digits."""
    checksums = {}
    for column in columns:
        # Dividing moves round numbers off the edges, where a last digit would change those bits.
        numbers = np.array([row[column] for row in rows], float) / math.pi + 0.0
        leading = (numbers.view(np.uint64) >> 32).astype("<u4")
        checksums[column] = hashlib.sha256(leading.tobytes()).hexdigest()[:16]
    return checksums


def check_columns(rows: list[Row], stored: dict[str, str]) -> None:
    for column, checksum in column_checksums(rows, filter(rows[0].__contains__, stored)).items():
        if checksum != stored[column]:
            raise ValueError(f"the column {column} has figures that are not this sweep's")


def check_trials(rows: list[Row], settings: list[Row], graphs: int, trials: int) -> None:
    """`rows` are sorted by `trial_name`."""
    names = product(range(len(settings)), range(graphs), range(trials))
    if len(rows) != len(settings) * graphs * trials or list(map(trial_name, rows)) != list(names):
        raise ValueError("it has lost or gained rows")
    labels = [varied_columns(setting, TRIAL_COLUMNS).items() for setting in settings]
    for row in rows:
        if any(str(row.get(key, label)) != str(label) for key, label in labels[row["setting"]]):
            raise ValueError("it has a row of another setting")


def check_curves(
    rows: list[Row], trials: list[Row], settings: int, folder: Path, sample_every: int | None
) -> None:
    """Holds each setting's curves to its trials, so it also serves sweeps with no checksums."""
    if not rows or rows[0]["round"] or len(all_curves := by_setting(rows)) != settings:
        raise ValueError("it has lost or gained rows")
    each = len(trials) // settings
    for index, curves in enumerate(all_curves):
        ran = [trial for trial in trials[index * each : (index + 1) * each] if not trial["error"]]
        last = max((trial["rounds_run"] for trial in ran), default=0)
        if curves[-1]["round"] > last:  # every trial stopped early, and the curves go on
            last = _rounds_in(folder / f"setting-{index}" / SCENARIO) or curves[-1]["round"]
        if [row["round"] for row in curves] != curve_rounds(int(last), sample_every).tolist():
            raise ValueError("it has lost or gained rows")
        for metric in METRICS:
            figures = np.array([trial[metric] for trial in ran] or [None], float)
            mean, stored = (figures / len(figures)).sum(), curves[-1][f"{metric}_mean"]
            # A spreadsheet may keep as few as three digits.
            if 1e-300 < mean < 1e300 and not math.isclose(mean, stored or 0, rel_tol=0.02):
                raise ValueError(f"setting {index} does not end at its trials' mean {metric}")


def _rounds_in(scenario: Path) -> int | None:
    if not scenario.exists():
        return None
    rounds: int = tomllib.loads(scenario.read_text("utf-8-sig"))["rounds"]
    return rounds
