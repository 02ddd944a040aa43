"""`simnet.audit`, which judges the frames that real devices sent."""

import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.balance import Balance
from agents.consensus import Consensus
from agents.judges import FAIR, POSSIBLE
from agents.traits import traits_of
from channels.frame import fields_of
from simnet.analysis.tuning import tuned
from simnet.debugging.capture_replay import CaptureReplay, NodeViolation
from simnet.debugging.missed_rows import excuse_missed_rows
from simnet.errors import InputError, counted, some
from simnet.inputs.capture_cells import EVERYONE
from simnet.inputs.capture_rows import CaptureFile
from simnet.inputs.captures import SENT, Capture, read_capture
from simnet.records.folder import LOG, SUMMARY
from simnet.scenario.features import refuse_unless_taken
from simnet.scenario.files import scenario_from
from simnet.scenario.model import keys_in_use
from simnet.scenario.resolved import Setup
from simnet.scenario.setup import resolve

_LINK_FAULTS = set(
    "loss loss_from_strength burst_start outage silence drop flip corrupt medium".split()
)
#: Devices whose frames all fit for this long did start where the capture does.
_EARLY_ITERATIONS = 20
#: The files of a folder that are no logs.
_NO_LOGS = (".toml", ".md", ".py", ".pcap", ".pcapng")


@dataclass(frozen=True)
class Audit:
    """What `audit` found. It is true if no node is at fault in what could be judged.

    If it is `strict`, it is also false if anything is `unjudged`.

    Attributes:
        violation: The first fault, or None. It has `node`, `round`, `rule`, `detail`, and `line`,
            which is the line of the capture. Among several files, `file` says which has it.
        violations: The first fault of each faulty node, in the order of rounds.
        workings: Lines that show the first fault's round, and the round before, with numbers.
        rounds: The number of rounds that the capture spans.
        exact: The number of frames in which all that the state decides was right to the bit.
        rounded: The number of frames whose real numbers were right to within rounding.
        by_chance: The number of random values that were tested against their chances.
        unjudged: Sentences that say what the capture left unknown. It is empty if nothing was.
        caveats: Sentences that say what the verdict assumes, and what it cannot show.
        states: By label, the final state that the bits imply, or None if they do not fix it.
            For `consensus`, `estimate_within` says how far the device's estimate may be from it.
        notes: How the files were read.
        precision: The devices' arithmetic, whose rounding was allowed for.
        strict: Whether it was asked to be strict.
    """

    violation: NodeViolation | None
    violations: list[NodeViolation]
    workings: list[str]
    rounds: int
    exact: int
    rounded: int
    by_chance: int
    unjudged: list[str]
    caveats: list[str]
    states: dict[str, dict[str, Any] | None]
    notes: list[str]
    precision: str = "float32"
    strict: bool = False

    def __bool__(self) -> bool:
        return self.violation is None and not (self.strict and self.unjudged)


def audit(
    capture: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    source: Any = None,
    /,
    *,
    column: Mapping[str, str] | None = None,
    first_round: int | None = None,
    strict: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> Audit:
    """Judge whether real devices followed a protocol, from a capture of their frames.

    It judges `balance`, `consensus`, and any protocol that draws no random numbers. The devices
    may use random numbers of their own, and round to the scenario's `precision`. With layers, the
    capture holds the frames on the links, and the layers are judged too. Returns an `Audit`.

    Args:
        capture: A table or JSON lines with `round`, `source`, `target` and `bits`. A row with no
            target is what a node sent, and a row with one is what arrived there. It may also be a
            run record with a log, which then needs no `source`. Or it is a folder or a list of
            files, in which a file that is named after a node is that device's own log.
        source: The network and what the devices started with, as for `run`.
        settings: Scenario keys, such as `values=` and `range=`. They override those of the source.
        column: The capture's own names for its columns, as in `{"round": "seq"}`.
        first_round: The number that the capture gives to the devices' first round, if not 0.
        strict: Whether the `Audit` is false if anything could not be judged.
        progress: A function that is called now and then with the rounds done and the rounds in all.

    Raises `InputError` if the capture cannot be read, or if none of it can be judged.

    >>> with open("capture.csv", "w") as file:
    ...     print("round,source,bits", "0,a,0", "0,b,0", "1,a,0", "1,b,1", sep="\\n", file=file)
    >>> found = simnet.audit("capture.csv", [("a", "b"), ("b", "a")], protocol="balance")
    >>> bool(found), found.violation.node, found.violation.round
    (False, 'b', 1)
    """
    is_list = not isinstance(capture, str | os.PathLike)
    given = [Path(capture)] if isinstance(capture, str | os.PathLike) else [*map(Path, capture)]
    paths = [file for path in given for file in _files_in(path)]
    if not paths:
        raise InputError("the list of captures is empty; name at least one file")
    if source is None and paths == [given[0] / LOG]:
        source = given[0]
    name = str(paths[0]) if len(paths) == 1 else some([*map(str, given)])
    setup = _setup_for(source, settings)
    notes, are_many = list(setup.notes), is_list or paths != given
    files = [
        CaptureFile(path, setup.network, column or {}, setup.scenario.encoding, are_many)
        for path in paths
    ]
    down = setup.scenario.down
    rows = read_capture(name, files, setup.layout.bit_count, first_round, notes, down)
    is_simulated = all(map(_is_own_log, paths))
    _refuse_unknowns(setup, rows, name, is_simulated)
    is_complete = is_simulated and _has_every_frame(rows, paths[0])
    replay = CaptureReplay(setup, rows, is_complete=is_complete)
    replay.run(progress)
    _refuse_doubtful_faults(setup, rows, replay.violations, first_round)
    excuse_missed_rows(replay)
    precision = setup.scenario.precision or "float32"
    counts = sum((judge.counts for judge in replay.judges), Counter[str]())
    unjudged = _unjudged(replay, counts, precision)
    first, workings = next(iter(replay.violations), None), []
    if first:
        if not is_simulated:
            _refuse_guessed_range(setup, first)
        again = CaptureReplay(setup, rows, first, is_complete=is_complete)
        again.run()
        workings = again.workings
    elif not counts.keys() - {"undecoded"} or (
        not replay.active and max(replay.given_up.values(), default=(1,))[0] == 0
    ):
        raise InputError(f"{name} shows too little to judge any node. {' '.join(unjudged)}")
    states: dict[str, Any] = dict.fromkeys(setup.network.labels)
    for i, judge in replay.active.items():
        states[setup.network.labels[i]] = judge.state()
    return Audit(
        violation=first,
        violations=replay.violations,
        workings=workings,
        rounds=replay.rounds,
        exact=counts["exact"],
        rounded=counts["rounded"],
        by_chance=counts["chance"],
        unjudged=unjudged,
        caveats=_caveats(setup, rows, replay),
        states=states,
        notes=notes,
        precision=precision,
        strict=strict,
    )


def _files_in(path: Path) -> list[Path]:
    """The file itself, a run record's log, or the logs in a folder."""
    if not path.is_dir():
        return [path]
    if (path / LOG).exists():
        return [path / LOG]
    files = [file for file in sorted(path.iterdir()) if file.is_file()]
    logs = [file for file in files if file.suffix not in _NO_LOGS and file.name[0] != "."]
    if not logs or (path / SUMMARY).exists():
        raise InputError(f"{path} has no {LOG}; name a capture, or run it again with --log")
    return logs


def _setup_for(source: Any, settings: dict[str, Any]) -> Setup:
    # The programs that a scenario names are the very nodes to be judged, and are not run.
    scenario = scenario_from(source, {"programs": {}, "devices": {}} | settings)
    setup = resolve(scenario, connected=False)
    refuse_unless_taken("audit", scenario, setup.protocol)
    if scenario.announce_down:
        raise InputError(
            "audit cannot take --announce-down: it holds every node to fixed links; leave that "
            "out, or check a simulated run with `simnet verify`"
        )
    return tuned(setup)


def _is_own_log(path: Path) -> bool:
    """Whether simnet wrote it. Its nodes then took the scenario's defaults, as no device would."""
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return re.match(rb'{"event": ?"(frame|state)"', file.read(20)) is not None


def _has_every_frame(rows: Capture, log: Path) -> bool:
    """Whether the log lies in its run record, and has as many frames as the summary counts."""
    try:
        frames = json.loads(log.with_name(SUMMARY).read_bytes())["frames"]
    except (OSError, ValueError, LookupError, TypeError):
        return False
    return bool(frames == (rows.kinds & SENT).sum())


def _refuse_doubtful_faults(
    setup: Setup, rows: Capture, faults: list[NodeViolation], first_round: int | None
) -> None:
    """Refuse a capture whose own flaws would explain the faults that were found."""
    if not faults:
        return
    if rows.first_cut and rows.first_cut[0] <= faults[0].round + setup.stack.period - 1:
        path, line = rows.place(rows.first_cut[1])
        raise InputError(
            f"{path}, line {line}: the frame has too few digits for "
            f"{counted(setup.layout.bit_count, 'bit')}, and does not fit with zeros before it; "
            "delete the line if it was cut short, write its leading zeros, or check --protocol "
            "and its parameters"
        )
    # A missed start upsets most nodes, and some of them at once.
    is_early = faults[0].round < _EARLY_ITERATIONS * setup.stack.period
    if (first_round or 0) > 1 and is_early and 2 * len(faults) > setup.network.node_count:
        raise InputError(
            f"the frames do not fit devices that started in round {first_round}, so the capture "
            "may have missed their start; capture them from their start, or if it did not, "
            "number its rounds from 0"
        )


def _refuse_unknowns(setup: Setup, rows: Capture, name: str, is_simulated: bool) -> None:
    """Refuse a capture that would have to be judged against a guess."""
    if setup.scenario.crash and not is_simulated:
        raise InputError(
            "audit cannot take --crash: real devices do not crash when simnet's draws say so; "
            "leave it out, and give the rounds in which each was off with --down"
        )
    faults = sorted(keys_in_use(setup.scenario) & _LINK_FAULTS)
    if setup.scenario.deadline is not None:
        faults.append("deadline")
    if faults and rows.targets.max() == EVERYONE:
        raise InputError(
            f"the scenario has `{faults[0]}`, but {name} does not say which frames arrived; add a "
            "row with a target for each that did"
        )
    are_drawn = is_simulated or "seed" in setup.scenario.model_fields_set
    if setup.given_values is None and not (are_drawn or traits_of(setup.protocol).only_balances):
        raise InputError(
            "the frames depend on what each node started with; give that with --values, or give "
            "--seed if the nodes took the values that simnet draws"
        )


def _refuse_guessed_range(setup: Setup, fault: NodeViolation) -> None:
    is_guessed = setup.scenario.range is None and setup.given_values is not None
    if is_guessed and fault.rule in (POSSIBLE, FAIR):
        low, high = setup.range
        raise InputError(
            f"the frames of node {fault.node} do not fit the range {low:g} to {high:g}, which is "
            "only a guess from the values; give the devices' range with --range"
        )


def _unjudged(replay: CaptureReplay, counts: Counter[str], precision: str) -> list[str]:
    alike = defaultdict(list)
    for label, ending in replay.given_up.items():
        alike[ending].append(label)
    sentences = [
        f"What {_nodes(labels)} did after round {k}: {reason}."
        for (k, reason), labels in alike.items()
    ]
    if replay.unseen:
        why = ""
        if replay.links_corrupt:
            why = " Links corrupt frames, so only a row with no target shows it."
        sentences.append(
            f"{counted(replay.unseen.total(), 'frame')} of {_nodes(list(replay.unseen))}: the "
            f"capture does not show what was sent.{why}"
        )
    for judge in replay.judges:
        if found := judge.unjudged():
            sentences.append(
                f"Node {judge.node.node.label}, from round {found[0]:,}: a fault that moves "
                f"{found[1]} in a round could not be told from rounding."
            )
    if counts["undecoded"]:
        labels = _labels_with("undecoded", replay)
        sentences.append(
            f"{counted(counts['undecoded'], 'frame')} of {_nodes(labels)}: the capture ends, or "
            "has a gap, before they can be decoded."
        )
    if counts["doubtful"]:
        labels = _labels_with("doubtful", replay)
        sentences.append(
            f"The chance of x in {counted(counts['doubtful'], 'frame')} of {_nodes(labels)}: "
            f"missing frames or {precision} rounding leave the estimate too uncertain."
        )
    return sentences


def _labels_with(count: str, replay: CaptureReplay) -> list[str]:
    return list(dict.fromkeys(j.node.node.label for j in replay.judges if j.counts[count]))


def _nodes(labels: list[str]) -> str:
    noun = "nodes" if len(labels) > 1 else "node"
    return f"{noun} {some(labels)}"


def _caveats(setup: Setup, rows: Capture, replay: CaptureReplay) -> list[str]:
    sentences = []
    if not replay.has_arrivals:
        sentences.append(
            "The capture lists no arrivals, so every frame is taken to have arrived. If one was "
            "lost, its receiver can be blamed wrongly."
        )
    elif replay.lost and not rows.has_fates:
        sentences.append(
            f"A link with no row in a round is taken to have lost its frame: "
            f"{replay.lost:,} in all. If one did arrive, its receiver can be blamed wrongly."
        )
    if replay.violations:
        if not rows.has_fates and rows.targets.min() != EVERYONE:
            sentences.append("What arrived is taken to be what was sent, with no bit corrupted.")
        if setup.protocol not in (Balance, Consensus):
            sentences.append(
                "Whole numbers must match exactly. If the protocol gets one by rounding a real "
                "number, a device with other arithmetic may differ without a bug."
            )
        has_reals = any(field.is_real for field in fields_of(setup.stack.layouts[0]))
        if has_reals and not setup.scenario.precision:
            sentences.append(
                "Real numbers may differ only by float32 rounding. If the devices use fixed point, "
                "say so, as in --precision q16."
            )
        sentences.append("The scenario must have the devices' links, values, range and parameters.")
        if traits_of(setup.protocol).needs_numbers:
            numbers = [f"{label} is {i}" for i, label in enumerate(setup.network.labels)]
            sentences.append(f"The devices must have simnet's numbers: {some(numbers)}.")
        if not rows.has_fates:
            sentences.append(
                "The capture must begin at the devices' start, and --down must give any restart."
            )
    elif any(judge.counts["rounded"] for judge in replay.judges):
        largest = dict(sorted(pair for judge in replay.judges for pair in judge.hidden_changes))
        changes = " or ".join(f"{name} by {size:.1g}" for name, size in largest.items())
        sentences.append(f"A fault that moves {changes} in a round would pass for rounding.")
    elif setup.protocol is Consensus:
        biases = {judge.node.node.label: judge.hidden_bias for judge in replay.judges}
        if biases[worst := max(biases, key=biases.__getitem__)]:
            amount = f"{biases[worst]:.2g}" if biases[worst] < 1 else "any amount"
            sentences.append(
                f"A small bias in the random bits would pass. At node {worst}, the share of ones "
                f"could be off by {amount}. A longer capture narrows that."
            )
        sentences.append(
            "Some bugs hardly show in the bits, such as a small error in the update of the "
            "estimate. To find those, compare each device's final state with the one implied here."
        )
    return sentences
