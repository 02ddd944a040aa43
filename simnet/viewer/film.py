"""A run in the form that the page and the GIF draw from: arrays by node and link, in chunks."""

import base64
import gzip
import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import orjson

from channels.presence import Presence
from simnet.debugging.explaining import ending_in, heard_text, value_text
from simnet.network.network import Floats, Network
from simnet.observers.frame_log import bits_text, fields_text
from simnet.observers.trajectory import traced_nodes
from simnet.scenario.topology import Ends
from simnet.viewer.moments import Moment

_ITEMS_PER_CHUNK = 20_000
_DRAWN = ("estimate", "balance", "weights")


@dataclass
class Film:
    network: Network
    #: What the MSE is measured against. Of vectors, the first coordinate is drawn.
    target: Any
    presences: dict[Ends, Presence]
    has_delays: bool
    #: For the charts, a number or row for each moment.
    series: dict[str, list[Any]] = field(default_factory=dict)
    #: The moments as gzipped JSON in base 64. The page unpacks only those that it shows.
    chunks: list[str] = field(default_factory=list)
    #: If not, the balances drawn are the observer's.
    knows_balance: bool = False

    @property
    def average(self) -> float:
        return float(np.ravel(self.target)[0])

    @property
    def chunk_size(self) -> int:
        return max(1, _ITEMS_PER_CHUNK // (self.network.link_count + 10 * self.network.node_count))

    def record(self, moments: Iterable[Moment]) -> None:
        shots = map(self._shoot, moments)
        with ThreadPoolExecutor(1) as packer:  # zlib lets the filming go on meanwhile
            packed = []
            while chunk := list(islice(shots, self.chunk_size)):
                packed.append(packer.submit(gzip.compress, orjson.dumps(chunk), 6, mtime=0))
            self.chunks += [base64.b64encode(each.result()).decode() for each in packed]

    def extend(self, series: dict[str, list[Any]], chunks: list[str]) -> None:
        """With later moments, filmed apart. Its own must fill their last chunk."""
        self.chunks += chunks
        for name, values in series.items():
            self.series[name] += values

    def shots(self) -> Iterator[dict[str, Any]]:
        for chunk in self.chunks:
            yield from orjson.loads(gzip.decompress(base64.b64decode(chunk)))

    def _shoot(self, moment: Moment) -> dict[str, Any]:
        network, states = self.network, [moment.states[label] for label in self.network.labels]
        vectors = np.array([state.get("estimate") for state in states], np.float64)
        vectors = vectors.reshape(len(states), -1)
        estimates, drawn = vectors[:, 0], set(_DRAWN[vectors.shape[1] > 1 :])
        balances = np.array([state.get("balance") for state in states], np.float64)
        self.knows_balance = "balance" in states[0]
        weights, imbalance = None, math.nan
        with np.errstate(all="ignore"):
            if "weights" in states[0]:
                weights = self._weights(states)
                true_balances = network.balances(weights)
                imbalance = float(np.abs(true_balances).sum())
                balances = balances if self.knows_balance else true_balances
            errors = vectors - self.target
            squares = np.square(errors).sum(axis=1)
            mse, errors = (
                float(squares.mean()),
                np.sqrt(squares) if errors.shape[1] > 1 else errors[:, 0],
            )
        counter, shown = moment.counter, [*map(_short, estimates.tolist())]
        figures = {
            "round": moment.round,
            "imbalance": imbalance,
            "mse": _short(mse),
            "bits": moment.bits,
            "estimates": [shown[node] for node in traced_nodes(len(states))],
            "gamma": moment.gamma,
            "faults": moment.traffic.faults,
            "decreasing": int(moment.is_decreasing),
            "filled": counter and _short(counter.value / max(1, math.prod(counter.bases) - 1)),
        }
        for name, value in figures.items():
            self.series.setdefault(name, []).append(value)
        return {
            "estimates": shown,
            "errors": [float(f"{error:.3g}") for error in errors.tolist()],
            "balances": balances.tolist(),
            "weights": None if weights is None else weights.tolist(),
            "state": [
                {} if drawn >= s.keys() else {k: value_text(s[k]) for k in s if k not in drawn}
                for s in states
            ],
            "workings": [moment.workings.get(label, ([], [])) for label in network.labels],
            "counter": counter
            and {
                "levels": [[network.index[label] for label in level] for level in counter.levels],
                "digits": counter.digits,
                "bases": counter.bases,
                "value": str(counter.value),
            },
            **self._frames(moment),
        }

    @cached_property
    def _in_neighbours(self) -> list[list[str]]:
        sources: dict[str, list[str]] = {label: [] for label in self.network.labels}
        for source, target in self.network.links:
            sources[target].append(source)
        return list(sources.values())

    def _weights(self, states: list[Mapping[str, Any]]) -> Floats:
        """In the order of the links. None and "inf" come from a log."""
        by_target: list[Any] = []
        for state, sources in zip(states, self._in_neighbours, strict=True):
            by_target += map((state.get("weights") or {}).get, sources)
        return np.array(by_target, np.float64)[self.network.by_source]

    def _frames(self, moment: Moment) -> dict[str, Any]:
        kinds = [
            {
                "bits": bits_text(entry["bits"]),
                "size": len(entry["bits"]),
                "fields": {k: [] if type(v) is list else v for k, v in entry["fields"].items()},
                "text": fields_text(entry["fields"]),
                "fate": entry["fate"],
                "received": entry.get("received") and bits_text(entry["received"]),
                "cause": entry.get("cause"),
                **({"delay": entry["arrives"] - moment.round} if "arrives" in entry else {}),
            }
            for entry in moment.traffic.kinds
        ]
        on_links = moment.traffic.on_links or [-1] * self.network.link_count
        return {"kinds": kinds, "frames": on_links} | self._changes(moment)

    def _changes(self, moment: Moment) -> dict[str, Any]:
        """The links that are absent; and under delay, what each node hears."""
        changes: dict[str, Any] = {}
        if self.presences:
            changes["absent"] = [
                not self.presences[ends].is_up(moment.round) for ends in self.network.links
            ]
        if self.has_delays:
            changes["heard"] = heard = [list[str]() for _ in self.network.labels]
            for entry in ending_in(moment.round, moment.delayed):
                heard[self.network.index[entry["dst"]]].append(heard_text(entry))
        return changes


def _short(number: float) -> float:
    return float(f"{number:.10g}")
