"""Packs observed rounds for the page: series for the charts, and snapshots in chunks."""

import base64
import contextlib
import gc
import gzip
import math
from collections.abc import (
    Callable,
    Generator,
    Iterable,
    Iterator,
    Mapping,
)
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np
import orjson

from agents.invariants import States
from simnet.debugging.explaining import (
    ending_in,
    heard_text,
    value_text,
)
from simnet.debugging.log_file import Entry
from simnet.engines.driving import Progress
from simnet.engines.watched_engine import Violation
from simnet.network.network import Floats
from simnet.observers.finished_run import FinishedRun
from simnet.observers.frame_log import bits_text, content_text, fields_text
from simnet.observers.trajectory import traced_nodes
from simnet.scenario.changing_links import presences
from simnet.scenario.model import has_downtime, holds_frames_back
from simnet.scenario.resolved import average_of
from simnet.scenario.roles import ROLE_KEYS
from simnet.viewer.rounds import ObservedRound, Span, chunk_size_for

#: One round as the page's scripts read it. `PackedRounds._snapshot` lists its keys.
Snapshot = dict[str, Any]

_LINKS_FOR_A_THREAD = 500
_OBJECTS_PER_COLLECTION = 100_000
_UNREPORTED = "not reported, or nan"
#: The simulator adds these to a node's state. The page draws them, and does not list them.
STATUS_NAMES = ("node.up", "node.awake")
#: For the fates that would not explain themselves beside their cause.
_FATE_WORDS = {"down": "not heard (its receiver is down)", "collided": "lost in a collision"}


class PackedRounds:
    """Observed rounds in the form that the page and the GIF draw from: series and chunks."""

    def __init__(
        self,
        run: FinishedRun,
        rounds: Generator[ObservedRound, None, None],
        span: Span,
        progress: Progress | None,
        on_states: Callable[[States], None] | None = None,
    ) -> None:
        self.network = network = run.network
        self._on_states = on_states
        self._traced = traced_nodes(network.node_count)
        self._target = math.nan if run.target is None else run.target
        #: What the estimates should reach. Of a vector, only the first coordinate is drawn.
        self.average = float(np.ravel(self._target)[0])
        #: When each link exists. This is empty if the links never change.
        self.presences = presences(run.scenario, network, run.schedule)
        self.has_delays = holds_frames_back(run.scenario)
        #: The nodes' values, if the target is the average of those that are up.
        self._values = None
        if has_downtime(run.scenario) and run.given_target is None:
            self._values = run.values
        #: Whether nodes hold their own balance. If not, it is worked out from the weights.
        self.knows_balance = False
        #: For each node with a role, by index, its scenario key and what that key gives it.
        self.roles = _roles_in(run)
        #: The first invariant that was broken in these rounds.
        self.violation: Violation | None = None
        #: The names under which any node's state has held a number, in the order first seen.
        self.numbers: dict[str, None] = {}
        #: The fates that frames have met, and the most rounds by which one was delayed.
        self.fates: set[str] = set()
        self.longest_delay = 0
        #: Which of "down", "asleep" and "rejecting" any node has been.
        self.statuses: set[str] = set()
        #: The first frame of these rounds, from which the page takes its fields and its width.
        self.first_frame: dict[str, Any] | None = None
        #: For each chart, a number or a row of numbers for each round.
        self.series: dict[str, list[Any]] = {}
        self.chunk_size = chunk_size_for(network)
        self._in_neighbours: dict[str, list[str]] = {label: [] for label in network.labels}
        for source, target in network.links:
            self._in_neighbours[target].append(source)

        snapshots = map(self._snapshot, _with_progress(rounds, span, progress))
        texts = map(orjson.dumps, iter(lambda: list(islice(snapshots, self.chunk_size)), []))
        # Closing the rounds ends any outside programs, even if the page fails half-way.
        with (
            contextlib.closing(rounds),
            ThreadPoolExecutor(1) as pool,
            _fewer_garbage_collections(),
        ):
            # zlib releases the GIL, so a thread can compress one chunk while the next is observed.
            # No thread is started for a small network, so the live page runs where there are none.
            mapping = pool.map if network.link_count > _LINKS_FOR_A_THREAD else map
            #: Lists of snapshots as gzipped JSON in base 64. One that was skimmed is empty.
            self.chunks: list[str] = list(mapping(_compressed, texts))

    def snapshots(self, skipped: int = 0) -> Iterator[Snapshot]:
        """Unpack each round's snapshot in turn, after so many have been `skipped`."""
        first, within = divmod(skipped, self.chunk_size)
        chunks = (orjson.loads(gzip.decompress(base64.b64decode(c))) for c in self.chunks[first:])
        return islice(chain.from_iterable(chunks), within, None)

    def _snapshot(self, observed: ObservedRound) -> Snapshot | None:
        """Add the round to `series`, and give its snapshot. Lists go by node or by link."""
        network, states = self.network, [observed.states[label] for label in self.network.labels]
        for node, (key, _) in self.roles.items():
            # A program that reports no estimate is given NaN, which must not pass for divergence.
            if key != "roles" and str(states[node].get("estimate")) == "nan":
                states[node] = {**states[node], "estimate": None, "its estimate": _UNREPORTED}
        lacking = {
            name: [node for node, state in enumerate(states) if state.get(name) is None]
            for name in ("estimate", "balance", "weights")
        }
        is_held = {name: len(nodes) < len(states) for name, nodes in lacking.items()}
        vectors = _estimates(states, lacking["estimate"])
        is_vector = vectors.shape[1] > 1
        balances = np.array([state.get("balance") for state in states], np.float64)
        self.knows_balance |= is_held["balance"]
        weights, imbalance = None, math.nan
        with np.errstate(all="ignore"):  # a run that diverges is shown too
            if is_held["weights"]:
                weights = self._weights(states)
                true_balances = network.balances(weights)
                imbalance = float(np.abs(true_balances).sum())
                if not self.knows_balance:
                    balances = true_balances
                    lacking["balance"] = np.flatnonzero(np.isnan(balances)).tolist()
            up = np.array([state.get("node.up", True) for state in states])
            target = self._target if self._values is None else average_of(self._values[up])
            vectors[~up] = np.nan
            differences = vectors - target
            squares = np.square(differences).sum(axis=1)
            mse = float(np.divide(squares[up].sum(), up.sum()))
            errors = np.sqrt(squares) if is_vector else differences[:, 0]
        counter, estimates = observed.counter, [*map(_rounded, vectors[:, 0].tolist())]
        charted = {
            "round": observed.round,
            "imbalance": imbalance,
            "mse": _rounded(mse),
            "bits": observed.bits,
            "estimates": [estimates[node] for node in self._traced],
            "gamma": observed.gamma,
            "faults": observed.traffic.faults,
            "decreasing": int(observed.is_decreasing),
            # U(k) as a share of its largest value.
            "filled": counter and _rounded(counter.value / max(1, math.prod(counter.bases) - 1)),
        }
        if self._values is not None:
            charted["average"] = _rounded(float(np.ravel(target)[0]))
        for name, value in charted.items():
            self.series.setdefault(name, []).append(value)
        self._take_note(observed)
        statuses = self._statuses(observed, states)
        self.statuses.update(statuses)
        if observed.is_skimmed:
            return None
        for node in statuses.get("down", ()):  # it will remember nothing, so nothing is shown
            states[node], balances[node] = {}, math.nan
            lacking["estimate"].append(node)
            lacking["balance"].append(node)
        # The rest of a node's state goes to the page as text, and so does a whole vector.
        drawn = {"balance", "weights", *STATUS_NAMES}
        if not is_vector:
            drawn.add("estimate")
        return {
            "lacking": {name: nodes for name, nodes in lacking.items() if nodes},
            "estimates": estimates,
            "errors": [float(f"{error:.3g}") for error in errors.tolist()],
            "balances": balances.tolist(),
            "weights": None if weights is None else weights.tolist(),
            "state": [{k: value_text(s[k]) for k in s if k not in drawn} for s in states],
            "workings": [observed.workings.get(label, ([], [])) for label in network.labels],
            "counter": counter
            and {
                "levels": [[network.index[label] for label in level] for level in counter.levels],
                "digits": counter.digits,
                "bases": counter.bases,
                "value": str(counter.value),  # it may be too large for a JavaScript number
            },
            "kinds": [_frame(entry, observed.round) for entry in observed.traffic.kinds],
            "frames": observed.traffic.on_links or [-1] * network.link_count,
            **self._absences_and_arrivals(observed),
            **statuses,
        }

    def _statuses(
        self, observed: ObservedRound, states: list[Mapping[str, Any]]
    ) -> dict[str, list[int]]:
        """The nodes that are "down", "asleep" or "rejecting". An empty list is left out."""
        found: dict[str, list[int]] = {}
        for node, state in enumerate(states):
            if not state.get("node.up", True):
                found.setdefault("down", []).append(node)
            elif not state.get("node.awake", True):
                found.setdefault("asleep", []).append(node)
        if observed.rejecting:
            found["rejecting"] = [self.network.index[label] for label in observed.rejecting]
        return found

    def _take_note(self, observed: ObservedRound) -> None:
        """Gather what the page must know of all the rounds before it unpacks any."""
        self.violation = self.violation or observed.violation
        if self._on_states:
            self._on_states(observed.states)
        for entry in observed.traffic.kinds:
            self.first_frame = self.first_frame or _frame(entry, observed.round)
            self.fates.add(entry["fate"])
            self.longest_delay = max(self.longest_delay, entry.get("arrives", 0) - observed.round)
        numbers = self.numbers
        for state in observed.states.values():
            for name, value in state.items():
                if name not in numbers and type(value) is not dict and isinstance(value, Real):
                    numbers[name] = None

    def _weights(self, states: list[Mapping[str, Any]]) -> Floats:
        """Each link's weight, which its target holds. NumPy reads a log's None and "inf" too."""
        by_target: list[Any] = []
        for state, sources in zip(states, self._in_neighbours.values(), strict=True):
            by_target += map((state.get("weights") or {}).get, sources)
        return np.array(by_target, np.float64)[self.network.by_source]

    def _absences_and_arrivals(self, observed: ObservedRound) -> Snapshot:
        """If links change, which are absent. If frames are delayed, what each node hears."""
        network, found = self.network, Snapshot()
        if self.presences:
            found["absent"] = [not self.presences[e].is_up(observed.round) for e in network.links]
        if self.has_delays:
            found["heard"] = [[] for _ in network.labels]
            for entry in ending_in(observed.round, observed.delayed):
                found["heard"][network.index[entry["dst"]]].append(_heard_text(entry))
        return found


def _heard_text(entry: Entry) -> str:
    if entry["fate"] in _FATE_WORDS:
        return f"from {entry['src']}: {content_text(entry)}, {_FATE_WORDS[entry['fate']]}"
    return heard_text(entry)


def _compressed(text: bytes) -> str:
    if text.startswith(b"[null"):
        return ""
    return base64.b64encode(gzip.compress(text, 6, mtime=0)).decode()


def _roles_in(run: FinishedRun) -> dict[int, tuple[str, Any]]:
    """Read from the scenario alone, since resolving a role would import its code."""
    network = run.network
    named = {
        network.spelled(label): (key, what)
        for key in ROLE_KEYS
        for label, what in getattr(run.scenario, key).items()
    }
    roles = (named.get(label) or named.get("*") for label in network.labels)
    return {node: role for node, role in enumerate(roles) if role}


def _estimates(states: list[Mapping[str, Any]], lacking: list[int]) -> Floats:
    """A row for each node's estimate, be it a number or a vector. It is NaN if there is none."""
    held = [state["estimate"] for state in states if state.get("estimate") is not None]
    rows = np.empty((0, 1))
    if held:
        rows = np.array(held, np.float64).reshape(len(held), -1)
    if not lacking:
        return rows
    return np.insert(rows, [node - i for i, node in enumerate(lacking)], math.nan, axis=0)


@contextlib.contextmanager
def _fewer_garbage_collections() -> Iterator[None]:
    """Make Python look for reference cycles less often, and then put its setting back.

    An observed round makes an object for each frame, and the next round frees them. By default
    that sets off searches of the whole heap, which take a quarter of the time for a large page.
    """
    with contextlib.ExitStack() as stack:
        if 0 < gc.get_threshold()[0] < _OBJECTS_PER_COLLECTION:
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(_OBJECTS_PER_COLLECTION)
        yield


def _with_progress(
    rounds: Iterable[ObservedRound], span: Span, progress: Progress | None
) -> Iterator[ObservedRound]:
    total = span[1] + 1 - span[0]
    for observed in rounds:
        if progress:
            progress(min(total, observed.round - span[0]), total)
        yield observed


def _frame(entry: Entry, k: int) -> dict[str, Any]:
    """A frame of round k, as the page reads it. Only `text` shows a field that is a vector."""
    frame = {
        "bits": bits_text(entry["bits"]),
        "size": len(entry["bits"]),
        "fields": {name: [] if type(v) is list else v for name, v in entry["fields"].items()},
        "text": fields_text(entry["fields"]),
        "fate": entry["fate"],
        "received": entry.get("received") and bits_text(entry["received"]),
        "cause": entry.get("cause"),
    }
    if entry["fate"] in _FATE_WORDS:
        frame["fateWords"] = _FATE_WORDS[entry["fate"]]
    if "arrives" in entry:
        frame["delay"] = entry["arrives"] - k
    return frame


def _rounded(number: float) -> float:
    """To ten digits, which is more than the page shows and makes it smaller."""
    return float(f"{number:.10g}")
