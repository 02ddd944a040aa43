"""Some trials on one network, side by side in the general loop."""

import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from agents.fast_protocol import has_own_weights, writes
from channels.frame import fields_of
from channels.medium import MISHAPS
from simnet.engines.cohort import FRAMES_SENT, FRAMES_SHARED, GIVEN_UP, Cohort, GivenUpError
from simnet.engines.general import loop, measuring
from simnet.engines.general.attributes import COUNT_ROW, ORIGIN_ROW, Leaf
from simnet.engines.general.draws import Cells
from simnet.engines.general.fates import FateTable
from simnet.engines.general.fixed_vectors import fix_vectors
from simnet.engines.general.memory import TABLE, address_of, aligned_zeros, from_python
from simnet.engines.general.program import program_for
from simnet.engines.general.starting import Starter
from simnet.engines.general.storage import (
    BALANCE,
    DEGREE,
    ESTIMATE,
    WEIGHT,
    Storage,
    attributes_of,
    second_name,
    shared_memory,
)
from simnet.engines.general.views import Origin
from simnet.network.network import Floats
from simnet.observers.metering import Metering, Totals, as_array, attribute_of
from simnet.observers.observer import true_balances
from simnet.observers.trajectory import is_kept_round, traced_nodes
from simnet.scenario.resolved import Setup

_ROWS = {
    "degree": DEGREE,
    "index": ("out_link", "index"),
    "finished": ("self", "_has_called_finish"),
    "estimate": ESTIMATE,
    "weight": WEIGHT,
}


def _may_be_narrower(column: list[Any], *, in_one_array: bool) -> bool:
    """Whether some reals could be whole numbers in Python, or some whole numbers truth values."""
    if in_one_array and isinstance(column[0], bool):
        return False
    numbers = [x for each in column for x in np.ravel(np.array(each, object))]
    if in_one_array:
        return all(map(_fits_a_narrower_type, numbers))
    return any(map(_fits_a_narrower_type, numbers))


def _fits_a_narrower_type(number: Any) -> bool:
    if isinstance(number, float):
        return number.is_integer()
    return number in (0, 1)


def _totals(status: Cells, setup: Setup) -> Totals:
    frames, size = int(status[FRAMES_SENT]), setup.layout.bit_count
    transmissions = frames - int(status[FRAMES_SHARED])
    up = np.ones(setup.network.node_count, bool)
    return Totals(frames * size, transmissions, transmissions * size, None, up, setup.target)


class GeneralCohort(Cohort):
    """`setups` are those of its trials, with their values drawn."""

    def __init__(
        self, starter: Starter, setups: Sequence[Setup], *, single_run: bool = False
    ) -> None:
        super().__init__(setups[0], len(setups), single_run=single_run)
        self.starter, self.setups = starter, setups
        setup, network = setups[0], starter.setup.network
        self._nodes = [starter.nodes_of(each) for each in setups]
        assert starter.reachable is not None
        attributes = attributes_of(self._nodes, starter.reachable)
        lengths = {setup.size, *(field.size for field in fields_of(setup.layout))}
        shared = shared_memory(attributes)
        fix_vectors(attributes, starter.reachable.replaced, lengths, shared)
        self._program = program_for(
            setup.protocol_name, attributes, setup.layout, starter.reachable
        )
        if name := second_name(self._program, attributes):
            raise GivenUpError(
                f"the object that holds {name} has two names, or two nodes share it; "
                "give each its own copy"
            )
        self._require_measurable()
        counts = {"parameters": 1, "self": network.node_count}
        counts |= dict.fromkeys(("link", "out_link"), network.link_count)
        try:
            self.storage = Storage(self._program, attributes, counts, len(setups), shared)
        except OverflowError as error:
            raise GivenUpError from error
        self._number_links()
        self._causes: dict[int, str] = {}
        self._fate_table = FateTable(starter.plan, [each.scenario.trial for each in setups])
        self._table = np.zeros(1, TABLE)
        #: The table holds only their addresses.
        self._arrays: dict[str, Any] = {}
        self._enter(**starter.wiring, **self._blocks(), **self._rules(), **self._observer())
        self._run_rounds = from_python(loop.run_rounds)
        self._time, self._mishaps = 0.0, dict.fromkeys(MISHAPS, 0)
        self.has_estimates = self.has(ESTIMATE)
        if setup.metrics:
            self.meterings += map(self._metering, range(len(setups)))
        #: The operations that may round otherwise than Python, with their lines, or "".
        self.rounding = self._program.rounding
        if self.rounding:
            self.notes.append(
                f"Compiled, {setup.protocol_name} may differ from Python in rounding, at "
                f"{self.rounding}. So a replay may differ: in the last digits, or by more if the "
                "protocol magnifies small changes. --engine simpy gives Python's own bits."
            )

    def _metering(self, trial: int) -> Metering:
        # The proxy spares a cycle, so the arrays are freed as soon as the cohort is dropped.
        state = partial(GeneralCohort._state, weakref.proxy(self), trial)
        totals = partial(_totals, self.status[:, trial], self.setups[trial])
        return Metering(self.setups[trial], state, totals, is_kept_round)

    def cause(self, trial: int) -> str | None:
        """The line at which this trial was given up, and why, if a guard has said so."""
        code = int(self.status[GIVEN_UP, trial])
        return self._causes.get(trial) or self._program.causes.get(code)

    def _require_measurable(self) -> None:
        """The loop's observer must see all that SimPy's would."""
        nodes, leaves = self._nodes[0], self._program.leaves
        for place in (ESTIMATE, BALANCE):
            leaf, is_set = leaves.get(place), any(hasattr(node, place[1]) for node in nodes)
            is_vector = leaf and place == ESTIMATE and leaf.dtype in ("int64", "float64")
            if is_set and (not leaf or leaf.is_tuple or leaf.ndim > bool(is_vector)):
                what = "a number or a NumPy vector" if place == ESTIMATE else "a number"
                raise GivenUpError(f"self.{place[1]} is not {what} in every node; make it one")
        declared = Leaf("f") if "weight" in self.starter.protocol.link_state else None
        if any(map(has_own_weights, nodes)) or leaves.get(WEIGHT) != declared:
            raise GivenUpError(
                'weights are measured only as numbers in link_state; declare {"weight": 1.0} there'
            )

    def _number_links(self) -> None:
        """Gives each link its `index`."""
        wiring = self.starter.wiring
        for root, firsts in (("link", wiring["in_starts"]), ("out_link", wiring["out_starts"])):
            if self.has((root, "index")):
                places = np.arange(firsts[-1]) - np.repeat(firsts[:-1], np.diff(firsts))
                self.storage.cells((root, "index"))[:] = places[:, None, None]

    def has(self, place: tuple[str, ...]) -> bool:
        """Whether the protocol has a leaf at this place."""
        return place in self._program.leaves

    def _enter(self, **entries: Any) -> None:
        """Writes in the loop's table. An array or a function is entered by its address."""
        for name, value in entries.items():
            if isinstance(value, np.ndarray):
                assert value.flags.c_contiguous
                self._arrays[name], value = value, value.ctypes.data
            elif callable(value):
                value = address_of(value)
            self._table[name] = value

    def _blocks(self) -> dict[str, Any]:
        """The table's entries for where the state and the frames lie."""
        starter, blocks, trials = self.starter, self.storage.blocks, len(self.setups)
        outboxes = len(blocks["link" if starter.sends_to_each else "self"])
        rounds, height = 1 + starter.plan.delays.max(initial=0), starter.plan.frame_height
        fields = fields_of(starter.setup.layout)
        is_float32 = [f.is_real and f.width == 32 for f in fields for _ in range(f.size or 1)]
        names = {"self": "node", "link": "link", "out_link": "out_link"}
        return {
            **{f"{name}_cells": blocks[root] for root, name in names.items()},
            **{f"{name}_height": blocks[root].shape[1] for root, name in names.items()},
            "parameters": blocks["parameters"],
            "trials": trials,
            "nodes": len(blocks["self"]),
            "links": len(blocks["link"]),
            "outboxes": outboxes,
            "frames": aligned_zeros((rounds, outboxes, height, trials)),
            "frame_rounds": rounds,
            "frame_height": height,
            "fates": self._fate_table.fates,
            "fate_rounds": len(self._fate_table.fates),
            "damage": self._fate_table.damage,
            "is_float32": np.array([False, *is_float32], np.int64),
            "spare_frame": np.zeros((height, trials), np.int64),
            "chosen": np.zeros(trials, np.int16),
        }

    def _rules(self) -> dict[str, Any]:
        """Its entries for what a round does. A part that is not needed is not compiled."""
        starter, plan, rows = self.starter, self.starter.plan, self._program.rows
        chooses = starter.protocol.hears_newest_only and (plan.delay_choices > 1).any()
        return {
            "stages": self._program.address,
            "send": loop.send_to_each if starter.sends_to_each else loop.broadcast,
            "receive": loop.receive,
            "count_links": loop.count_links if plan.links_change else 0,
            "choose_newest": loop.choose_newest if chooses else 0,
            "flip_bits": loop.flip_bits if plan.can_flip else 0,
            "tallies": writes(starter.protocol, "tally"),
            **{f"{name}_row": rows.get(place, -1) for name, place in _ROWS.items()},
        }

    def _observer(self) -> dict[str, Any]:
        """Its entries for measuring."""
        setup, trials = self.setups[0], len(self.setups)
        leaf: Any = self._program.leaves.get(ESTIMATE)
        lengths = []
        if leaf and leaf.ndim:
            lengths = np.unique(self.storage.cells(ESTIMATE)[:, COUNT_ROW]).tolist()
            if (self.storage.cells(ESTIMATE)[:, ORIGIN_ROW] == Origin.NUMBER).any():
                raise GivenUpError
        targets = [each.target if leaf else 0.0 for each in self.setups]
        shapes = {np.shape(target) for target in targets}
        if shapes != {tuple(lengths)} and (
            shapes != {()} or setup.given_target is None or len(lengths) > 1
        ):
            raise GivenUpError
        coordinates, network = max(lengths, default=1), setup.network
        by_trial = np.array(targets, np.float64).reshape(trials, -1).T
        entries = {
            "targets": np.broadcast_to(by_trial, (coordinates, trials)).copy(),
            "tolerance": setup.scenario.tolerance or 0.0,
            "traced": np.array(traced_nodes(network.node_count), np.int64),
            "traced_count": len(traced_nodes(network.node_count)),
            "latest": np.full((2, trials), np.nan),
            "status": self.status,
            "has_metrics": bool(setup.metrics),
            "terms": np.zeros(measuring.SPARE_TERMS + network.node_count + coordinates),
        }
        if self.has(WEIGHT):
            entries |= {"measure_imbalance": measuring.imbalance, "sum": measuring.pairwise_sum}
        if lengths:
            entries |= {"measure_mse": measuring.mse_of_vectors, "sum": measuring.pairwise_sum}
            entries |= {"coordinates": coordinates, "estimate_is_whole": leaf.dtype == "int64"}
        elif leaf:
            entries |= {
                "measure_mse": measuring.mse_of_numbers,
                "estimate_is_whole": leaf.kinds != "f",
            }
        return entries

    def _run(self, rows: Cells) -> tuple[Floats, Floats, int, bool]:
        """`rows` has each round's row in the figures and traces, or −1 if it has none."""
        count, outboxes = 1 + int(rows.max(initial=0)), self._arrays["frames"].shape[1]
        figures = np.empty((count, 3, len(self.setups)))
        traces = np.full((count, len(self._arrays["traced"])), np.nan)
        sent = np.empty((len(rows), outboxes), np.int64) if self.single_run else 0
        self._enter(rows=rows, figures=figures, traces=traces, sent=sent)
        done = self._run_rounds(self._table.ctypes.data, self.round, len(rows), 0)
        return figures, traces, max(done, -1 - done), done < 0

    def look(self) -> tuple[Floats, Floats]:
        figures, traces, _, _ = self._run(np.zeros(0, np.int64))
        return figures[0], traces[0]

    def room(self, most: int) -> int:
        if self.round == self._fate_table.end:
            self._fate_table.extend()
        return min(most, self._fate_table.end - self.round)

    def advance(self, wanted: Any) -> tuple[Floats, Floats, bool]:
        figures, traces, done, has_news = self._run(np.where(wanted, np.cumsum(wanted) - 1, -1))
        if self.single_run:
            sent = self._arrays["sent"][:done, self.starter.wiring["outbox_of"]] != 0
            durations, mishaps = self._fate_table.account(self.round, sent)
            self._time = float(np.add.accumulate([self._time, *durations.tolist()])[-1])
            self._mishaps = {name: self._mishaps[name] + mishaps[name] for name in MISHAPS}
        self.round += done
        rows = int(wanted[:done].sum())
        return figures[:rows], traces[:rows], has_news

    def ending(self) -> dict[str, Any]:
        network = self.setup.network
        beliefs, weights, balances = self._reals_at(BALANCE), self._reals_at(WEIGHT), None
        if weights is not None:
            balances = true_balances(network, weights[None])[0]
            weights = weights[network.by_source]
        return {
            "time": self._time,
            "frames": int(self.status[FRAMES_SENT, 0]),
            "estimates": self._reals_at(ESTIMATE),
            "balances": balances if beliefs is None else beliefs,
            "true_balances": balances,
            "weights": weights,
            "mishaps": self._mishaps,
        }

    def _reals_at(self, place: tuple[str, ...]) -> Floats | None:
        """Each node's or link's value in the first trial, if the protocol has this leaf."""
        if not self.has(place):
            return None
        return np.array(self.storage.column(place, 0), np.float64)

    def _state(self, trial: int, name: str) -> Any:
        """Each node's attribute, for a metric. An error sends the trial to SimPy."""
        is_leaf, program = self.has(("self", name)), self._program
        if not self.round:
            return attribute_of(self._nodes[trial], name)
        may_be_read = {("self", name)} if is_leaf else program.leaves.keys()
        for place in program.retyped & may_be_read:
            if _may_be_narrower(self.storage.column(place, trial), in_one_array=is_leaf):
                self._causes[trial] = (
                    f"a metric may read {'.'.join(place)}, whose type changes; keep it to one type"
                )
                raise TypeError(self._causes[trial])
        if is_leaf:
            return as_array(self.storage.column(("self", name), trial))
        self.storage.write_back(self._nodes[trial], trial)  # it may be a property
        # The loop does not keep these up. A metric that wants one fails, and SimPy takes over.
        for node in self._nodes[trial]:
            for link in node.in_links.values():
                vars(link).pop("sent_round", None)
            if self.starter.plan.links_change:
                for link in node.out_links.values():
                    vars(link).pop("index", None)
                if hasattr(node.node, "out_neighbours"):
                    object.__delattr__(node.node, "out_neighbours")
        return attribute_of(self._nodes[trial], name)
