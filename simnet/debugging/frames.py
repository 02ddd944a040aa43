"""`simnet.read_log`: a record's frames, filtered."""

import shlex
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from channels.medium import FATES
from simnet.debugging.log_file import Entry, read_entries
from simnet.errors import InputError, suggestion
from simnet.records.folder import LOG, SCENARIO, RecordPath, record_folder
from simnet.records.reading import read_network, read_summary
from simnet.scenario.changing_links import absent_in, presences
from simnet.scenario.files import read_scenario
from simnet.scenario.model import changes_in


def log_path(record: RecordPath) -> Path:
    """The path of a record's log. If it has none, the error says how to make one."""
    path = record_folder(record) / LOG
    if not path.is_file():
        raise InputError(
            f"{record} has no frame log; make one with "
            f"simnet run {shlex.quote(str(record))} --engine simpy --log --out DIR"
        )
    return path


def read_log(
    record: RecordPath,
    *,
    node: object = None,
    link: tuple[object, object] | None = None,
    rounds: tuple[int, int] | None = None,
    fates: Collection[str] = (),
    on_note: Callable[[str], object] = warnings.warn,
) -> Iterator[Entry]:
    """Read a record's frames one at a time, in the order of their rounds.

    Args:
        record: The folder of a record that was run with `log=True`.
        node: Keep only frames from or to this node.
        link: Keep only frames on this (source, target).
        rounds: Keep only frames sent in these rounds, given as (first, last). Both are included.
        fates: Keep only frames with one of these fates, which are "delivered", "lost", "late" and
            "corrupted", "collided" and "down".
        on_note: A function that is given a sentence if the log's last line was cut off.

    Each frame is a dictionary with "round", "src", "dst", "fate", the "bits" and "fields" that
    were sent, and the "time" of arrival. A frame that came to harm also has a "cause", and a
    corrupted one the bits "received". A delayed one has the round in which it "arrives".

    Raises `InputError` if the log is missing or damaged, or for an unknown node, link or fate.

    >>> drop = [{"source": "a", "target": "b", "round": 3}]
    >>> result = simnet.run([("a", "b"), ("b", "a")], drop=drop, rounds=10, log=True, out="record")
    >>> [(frame["round"], frame["cause"]) for frame in simnet.read_log("record", fates=["lost"])]
    [(3, 'drop')]
    """
    path = log_path(record)
    for fate in fates:
        if fate not in FATES:
            raise InputError(f"there is no fate {fate!r}; {suggestion(fate, FATES)}")
    label = None if node is None else str(node)
    ends = link and (str(link[0]), str(link[1]))
    if label is not None or ends:
        network = read_network(read_scenario(path.with_name(SCENARIO)))
        label = label and network.spelled(label)
        ends = ends and (network.spelled(ends[0]), network.spelled(ends[1]))
        if label is not None:
            network.require_node(label)
        if ends:
            network.require_link(*ends)

    def matching() -> Iterator[Entry]:
        first = rounds[0] if rounds else 0
        for entry in read_entries(path, on_note, first):
            if rounds and entry["round"] > rounds[1]:
                return
            its_ends = entry["src"], entry["dst"]
            if (
                (label is None or label in its_ends)
                and (not ends or ends == its_ends)
                and (not fates or entry["fate"] in fates)
            ):
                yield entry

    return matching()


def absent_links(
    record: RecordPath, node: object, link: tuple[str, str] | None, rounds: tuple[int, int] | None
) -> Iterator[Entry]:
    """A row for each link in each round in which it did not exist, filtered as in `read_log`.

    The log has no such rows. They are worked out from the record's scenario.
    """
    folder = record_folder(record)
    scenario, summary = read_scenario(folder / SCENARIO), read_summary(folder)
    if not set(changes_in(scenario)) - {"delay", "wake"}:
        return
    links = presences(scenario, read_network(scenario), scenario.schedule)
    links = {ends: p for ends, p in links.items() if node in (None, *ends) and link in (None, ends)}
    first, last = rounds or (0, scenario.rounds)
    rounds_run = summary["rounds"] if summary else scenario.rounds
    for k in range(first, min(last + 1, rounds_run)):
        for source, target in absent_in(k, links):
            yield {"event": "absent", "round": k, "src": source, "dst": target, "fate": "absent"}
