"""The observer of the SimPy engine. It measures imbalance from the weights, not from beliefs."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Real
from operator import call, itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.node import ProtocolError
from agents.protocol import Protocol
from channels.medium import MISHAPS, Medium
from simnet.errors import InputError, counted, shortened
from simnet.network.network import Floats, Network, starts
from simnet.observers.damage import DAMAGE_COUNTS
from simnet.observers.metering import Metering, Totals, attribute_of
from simnet.observers.outcome import Outcome
from simnet.observers.trajectory import TrajectoryKeeper, ordered_sum
from simnet.scenario.model import has_downtime
from simnet.scenario.resolved import Setup

_BATCH_BYTES = 1 << 17


def _getter(keys: tuple[str, ...]) -> Callable[[Any], tuple[float, ...]]:
    if len(keys) > 1:  # only then does `itemgetter` give a tuple
        return itemgetter(*keys)
    return lambda weights: tuple(weights[k] for k in keys)


def _keeping(name: str, nodes: Mapping[str, Protocol], *, has_roles: bool) -> list[Protocol]:
    """The nodes whose attribute `name` is read, which is all of them or none."""
    # Roles need not keep all the protocol's state. A figure that some node lacks is left out.
    enough = all if has_roles else any
    if enough(hasattr(node, name) for node in nodes.values()):
        return list(nodes.values())
    return []


def _size_text(shape: tuple[int, ...]) -> str:
    return counted(shape[0], "coordinate") if shape else "one number"


def _is_vector(value: Any, shape: tuple[int, ...]) -> bool:
    is_listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return is_listed and len(value) == shape[0] and all(isinstance(x, Real) for x in value)


def true_balances(network: Network, weights: Floats) -> Floats:
    """Each node's in-flow minus out-flow, for each row of weights sorted by target and source."""
    with np.errstate(all="ignore"):
        in_flow = _flows(weights, network.in_degrees)
        return in_flow - _flows(weights[:, network.by_source], network.out_degrees)


def _flows(weights: Floats, degrees: Any) -> Floats:
    """The sums of each node's columns. `reduceat` alone would be wrong for a node with none."""
    flows = np.zeros((len(weights), len(degrees)))
    if weights.size:
        flows[:, degrees > 0] = np.add.reduceat(weights, starts(degrees)[:-1][degrees > 0], axis=1)
    return flows


class Standing(NamedTuple):
    """Which nodes are up, and what the MSE is then measured against."""

    up: NDArray[np.bool_]
    target: Any


def counts_in(setup: Setup) -> list[str]:
    """The names of the counts of frames that the run's summary has."""
    names = list(MISHAPS)
    if setup.medium:
        names.insert(1, "collided")
    if has_downtime(setup.scenario):
        names.append("down")
    if setup.stack.rejects:
        names += DAMAGE_COUNTS
    return names


class Observer:
    """Copies the nodes' numbers after each round, and measures many rounds at once with NumPy."""

    def __init__(
        self,
        setup: Setup,
        nodes: Mapping[str, Protocol],
        medium: Medium,
        is_due: Callable[[int], bool],
        up: Mapping[str, bool] | None,
    ) -> None:
        """`is_due` tells the rounds at which metrics are wanted.

        `up` says which nodes are up at first, if that can change.
        """
        self._setup, self._nodes, self._medium = setup, nodes, medium
        self._counted = counts_in(setup)
        #: Which nodes are up and the target among them: now, and at each reading not yet measured.
        self._standing = Standing(np.ones(len(nodes), bool), setup.target)
        self._standings: list[Standing] | None = [] if has_downtime(setup.scenario) else None
        self.has_had_none_up = False
        #: If iterations are not rounds, how many the nodes have done. The engine sets it.
        self.iterations: list[int] = []
        self._estimating = _keeping("estimate", nodes, has_roles=bool(setup.roles))
        self._believing = _keeping("balance", nodes, has_roles=bool(setup.roles))
        self._weighing = _keeping("weights", nodes, has_roles=bool(setup.roles))
        #: The metric that the tolerance applies to, if it has both.
        self._criterion = setup.scenario.tolerance and setup.scenario.criterion
        if setup.scenario.tolerance and not (self._estimating or self._weighing or self._criterion):
            raise InputError(
                f"{setup.protocol_name} has neither an estimate nor weights, so it has no error to "
                "hold to a tolerance or to compare; set one of them in its start method"
            )
        self._in_weights = [_getter(node.node.in_neighbours) for node in self._weighing]
        network = setup.network
        # A reading is the time, frames and bits, then estimates, balances and in-weights.
        self._shape = self._shape_of_estimates()
        estimates = len(self._estimating)
        if self._shape:
            estimates *= 2  # a vector's first coordinate, and its squared distance to the target
        self._cuts = np.cumsum([3, estimates, len(self._believing)]).tolist()
        self._width = self._cuts[-1]
        if self._weighing:
            self._width += network.link_count
        self._pack: Callable[..., bytes] = struct.Struct(f"{self._cuts[-1]}d").pack
        if self._shape:
            self._pack = self._pack_vectors
        self._pack_weights = struct.Struct(f"{self._width - self._cuts[-1]}d").pack
        self._known_weights: list[dict[str, float]] = []
        self._packed_weights = b""
        self._is_small = network.link_count < 200
        self._batch = max(1, _BATCH_BYTES // (8 * self._width))
        self._keeper = TrajectoryKeeper(network.node_count, setup.sample_every)
        self._readings: list[bytes] = []
        self._mishaps: dict[str, int] = {}
        state = partial(attribute_of, nodes.values())
        self._metering = Metering(setup, state, self._totals, is_due)
        #: Whether the metrics are kept for the trajectory.
        self.keeps_metrics = bool(setup.metrics)
        #: The last round measured at which the error was not below the tolerance.
        self.last_above = -1
        self.round = -1
        if up:
            self.follow(up)
        self.read(0.0)

    def follow(self, up: Mapping[str, bool]) -> None:
        """Take it that these nodes are up from now on, and that some may have been made anew."""
        mask = np.array(list(up.values()))
        self._standing = Standing(mask, self._setup.target_among(mask))
        self.has_had_none_up |= not any(up.values())
        for kept in (self._estimating, self._believing, self._weighing):
            if kept:
                kept[:] = self._nodes.values()

    def _totals(self) -> Totals:
        meter, time = self._medium.meter, float(self._split(self._latest)[0][0, 0])
        shared = meter.frames - meter.shared, meter.bits - meter.shared_bits
        return Totals(meter.bits, *shared, time, *self._standing)

    def _shape_of_estimates(self) -> tuple[int, ...]:
        if not self._estimating:
            return ()
        first: Any = getattr(self._estimating[0], "estimate", None)
        shape: tuple[int, ...] = ()
        if isinstance(first, list | tuple) or np.ndim(first):
            shape = (len(first),)
        setup, wanted = self._setup, np.shape(self._setup.target)
        if first is not None and shape != wanted and (wanted or setup.given_target is None):
            what = "the average of the values" if setup.given_target is None else "the target"
            raise InputError(
                f"an estimate of {setup.protocol_name} is {_size_text(shape)} and {what} is "
                f"{_size_text(wanted)}, so the MSE would mean nothing; give a --target that fits"
            )
        return shape

    def _pack_vectors(self, *numbers: Any) -> bytes:
        end = 3 + len(self._estimating)
        vectors = np.array(numbers[3:end])
        if vectors.shape[1:] != self._shape or vectors.dtype.kind not in "biuf":
            raise ValueError
        with np.errstate(all="ignore"):
            errors = np.subtract(vectors, self._standing.target, dtype=np.float64)
            distances = np.square(errors, out=errors).sum(axis=1)
        row = numbers[:3], vectors[:, 0], distances, numbers[end:]
        packed = np.concatenate(row, dtype=np.float64).tobytes()
        self._vectors = np.asarray(vectors, np.float64)
        return packed

    def read(self, now: float) -> None:
        """Copy the nodes' numbers at the end of a round. `now` is the simulated time."""
        medium = self._medium
        try:
            weights = [node.weights for node in self._weighing]
            if weights != self._known_weights:  # in most rounds of a small network none changes
                in_order = chain.from_iterable(map(call, self._in_weights, weights))
                self._packed_weights = self._pack_weights(*in_order)
                if self._is_small:
                    self._known_weights = [*map(dict, weights)]
            numbers = [now, medium.meter.frames, medium.meter.bits]
            for node in self._estimating:
                numbers.append(node.estimate)
            for node in self._believing:
                numbers.append(node.balance)
            self._latest = reading = self._pack(*numbers) + self._packed_weights
        except (AttributeError, LookupError, TypeError, ValueError, struct.error) as error:
            raise ProtocolError(self._unreadable()) from error
        self.round += 1
        self._readings.append(reading)
        if self._standings is not None:
            self._standings.append(self._standing)
        if medium.mishaps:
            self._mishaps = dict(medium.mishaps)
        if len(self._readings) >= self._batch:
            self._measure_batch()
        if self.keeps_metrics and self._metering.is_due(self.round):
            self._metering.take(self.round)
        if self._criterion and not self.error() < (self._setup.scenario.tolerance or 0):
            self.last_above = self.round

    def _unreadable(self) -> str:
        when = f"in round {self.round}" if self.round >= 0 else "before round 0"
        for label, node in self._nodes.items():
            for name, value in self._left_by(node).items():
                if name == "estimate" and self._shape:
                    if not _is_vector(value, self._shape):
                        left = f"node {label} left its estimate as {shortened(repr(value))} {when}"
                        return f"{left}; it must stay a vector of {self._shape[0]} numbers"
                elif not isinstance(value, Real):
                    return f"node {label} left {name} as {value!r} {when}; it must be a number"
        return f"a node left a number too large for a float {when}"

    def _left_by(self, node: Protocol) -> dict[str, Any]:
        """What `read` finds at a node, by name. Whatever is missing is None."""
        found = {}
        if self._estimating:
            found["estimate"] = getattr(node, "estimate", None)
        if self._believing:
            found["balance"] = getattr(node, "balance", None)
        if self._weighing:
            weights = getattr(node, "weights", None)
            if not isinstance(weights, Mapping):
                weights = {}
            for source in node.node.in_neighbours:
                found[f"weights[{source!r}]"] = weights.get(source)
        return found

    def _split(self, readings: bytes) -> list[Floats]:
        rows = np.frombuffer(readings).reshape(-1, self._width)
        first, second, third = self._cuts
        return [rows[:, :first], rows[:, first:second], rows[:, second:third], rows[:, third:]]

    def _measure(
        self, estimates: Floats, weights: Floats, standings: list[Standing] | None
    ) -> tuple[Floats, Floats]:
        imbalance = mse = np.full(len(estimates), np.nan)
        with np.errstate(all="ignore"):  # a diverged protocol is a result, not an error
            if self._weighing:
                imbalance = ordered_sum(np.abs(true_balances(self._setup.network, weights)))
            if self._estimating:
                mse = self._mean_squares(estimates, standings)
        return imbalance, mse

    def _mean_squares(self, estimates: Floats, standings: list[Standing] | None) -> Floats:
        nodes = len(self._estimating)
        if self._shape:
            squares = estimates[:, nodes:]
        elif standings:
            squares = np.square(estimates - np.array([[each.target] for each in standings]))
        else:
            squares = np.square(estimates - self._standing.target)
        if not standings:
            return ordered_sum(squares) / nodes
        up = np.array([each.up for each in standings])
        return np.asarray(ordered_sum(np.where(up, squares, 0)) / up.sum(axis=1))

    def _measure_batch(self) -> None:
        totals, estimates, _, weights = self._split(b"".join(self._readings))
        rounds = np.arange(self.round + 1 - len(totals), self.round + 1)
        keeper = self._keeper
        if self._estimating:
            traced = estimates[:, keeper.traced]
        else:
            traced = np.full((len(rounds), len(keeper.traced)), np.nan)
        imbalance, mse = self._measure(estimates, weights, self._standings)
        if self._standings:
            traced[~np.array([each.up for each in self._standings])[:, keeper.traced]] = np.nan
            self._standings.clear()
        keeper.add(rounds, imbalance, mse, totals[:, 2], traced)
        if (tolerance := self._setup.scenario.tolerance) and not self._criterion:
            errors = mse if self._estimating else imbalance
            is_above = ~(errors < tolerance)
            self.last_above = int(rounds[is_above].max(initial=self.last_above))
        self._readings.clear()

    def figures(self) -> tuple[float, float]:
        """The imbalance and MSE now; NaN for one that the protocol does not have."""
        _, estimates, _, weights = self._split(self._latest)
        standings = None if self._standings is None else [self._standing]
        imbalance, mse = self._measure(estimates, weights, standings)
        return float(imbalance[0]), float(mse[0])

    def error(self) -> float:
        """What the tolerance applies to: any criterion, or the MSE, or else the imbalance."""
        if self._criterion:
            return self._metering.value_of(self._criterion, self.round)
        imbalance, mse = self.figures()
        return mse if self._estimating else imbalance

    def outcome(self, *, is_whole: bool) -> Outcome:
        """The state after the last whole round, even if a later one has failed half-way."""
        if self._readings:
            self._measure_batch()
        totals, estimates, beliefs, weights = self._split(self._latest)
        last_estimates = balances = last_weights = None
        if self._shape:
            last_estimates = self._vectors
        elif self._estimating:
            last_estimates = estimates[0]
        if last_estimates is not None and not self._standing.up.all():
            last_estimates = last_estimates.copy()
            last_estimates[~self._standing.up] = np.nan
        if self._weighing:
            balances = true_balances(self._setup.network, weights)[0]
            last_weights = weights[0, self._setup.network.by_source]
        trajectory = self._keeper.trajectory()
        if self.keeps_metrics:
            metrics = self._metering.columns(trajectory.round, is_whole=is_whole)
            trajectory = replace(trajectory, metrics=metrics)
        mishaps = {fate: self._mishaps.get(fate, 0) for fate in self._counted}
        mishaps["lost"] += mishaps.get("collided", 0)
        return Outcome(
            rounds=self.round,
            time=float(totals[0, 0]),
            frames=int(totals[0, 1]),
            estimates=last_estimates,
            balances=beliefs[0] if self._believing else balances,
            true_balances=balances,
            weights=last_weights,
            trajectory=trajectory,
            traces=self._keeper.traces(),
            mishaps=mishaps,
            iterations=min(self.iterations, default=None),
            most_iterations=max(self.iterations, default=None),
        )
