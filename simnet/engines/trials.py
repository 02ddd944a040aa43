"""Trials on one network, side by side in the arrays that the compiled loops work on."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.consensus import Consensus
from agents.delta_push_sum import FIRST_STEP
from agents.quantizer import Quantizer
from agents.step_sizes import AlphaParameters, gamma
from simnet.engines import kernels
from simnet.errors import InputError
from simnet.network.network import Floats, Network, starts
from simnet.observers.trajectory import traced_nodes
from simnet.scenario.resolved import Setup, average_of

_NODES_IN_CACHE = 1 << 17
_FRAMES_PER_CALL = 2 * 10**8  # a fraction of a second, so that Ctrl-C is noticed
_MOST_ROUNDS_PER_CALL = 1 << 15


def _aligned(array: NDArray[Any]) -> NDArray[Any]:
    copy = kernels.aligned(*array.shape).view(array.dtype)
    copy[:] = array
    return copy


def _links_of(network: Network) -> kernels.Links:
    # Links into one block of nodes come together, so that scattered writes stay in the cache.
    order = np.argsort((network.targets // _NODES_IN_CACHE).astype(np.uint8), kind="stable")
    return kernels.Links(
        starts(network.in_degrees).view(np.uint32),
        network.sources[network.by_target].view(np.uint32),
        network.sources[order].view(np.uint32),
        network.targets[order].view(np.uint32),
        network.out_degrees.astype(np.float64),
    )


class Trials(ABC):
    """A column for each trial. The last is repeated up to a multiple of the processor's vector."""

    weights: Floats | None = None

    def __init__(self, setup: Setup, numbers: Sequence[int], values: Floats | None = None) -> None:
        network, self.setup, self.round = setup.network, setup, 0
        spare = -len(numbers) % kernels.VECTOR_WIDTH if len(numbers) > 1 else 0
        self.numbers = [*numbers, *[numbers[-1]] * spare]
        self.links = _links_of(network)
        self.estimates = _aligned(setup.values_in(self.numbers) if values is None else values)
        self.averages = np.array([*map(average_of, self.estimates.T)])
        self.balances = np.zeros(0)
        self.stops = np.full((4, len(self.numbers)), np.nan)
        self._traced = np.array(traced_nodes(network.node_count), np.uint32)
        work = max(1, network.link_count * len(self.numbers))
        self.stride = min(max(1, _FRAMES_PER_CALL // work), _MOST_ROUNDS_PER_CALL)
        self._start()

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _run(self, count: int, watch: kernels.Watch) -> int: ...

    @abstractmethod
    def _state(self) -> list[Floats]:
        """The arrays that rounds change, apart from the estimates."""

    @contextlib.contextmanager
    def undone_on_error(self) -> Iterator[None]:
        """Rounds change the arrays in place, so an error would leave them ahead of `round`."""
        arrays, k = [self.estimates, self.stops, *self._state()], self.round
        copies = [array.copy() for array in arrays]
        try:
            yield
        except BaseException:
            for array, copy in zip(arrays, copies, strict=True):
                array[:] = copy
            self.round = k
            raise

    @property
    def all_stopped(self) -> bool:
        return not (self.setup.runs_on or np.isnan(self.stops[0]).any())

    def _watch(self, wanted: NDArray[np.bool_]) -> kernels.Watch:
        tolerance, count = self.setup.scenario.tolerance or 0.0, int(wanted.sum())
        # The tolerance is tested in every round; unwanted figures go to a spare last row.
        rows = np.where(wanted, np.cumsum(wanted) - 1, count if tolerance else -1)
        return kernels.Watch(
            self.averages,
            tolerance,
            self._traced,
            self.stops,
            self.setup.runs_on,
            rows,
            np.full(count + 1, np.nan),
            np.full((count + 1, len(self.numbers)), np.nan),
            np.full((count + 1, len(self._traced)), np.nan),
        )

    def _figures(self, watch: kernels.Watch, rows: int) -> tuple[Floats, Floats, Floats]:
        if self.weights is None:
            watch.imbalance[:] = self.stops[1] = np.nan
        return watch.imbalance[:rows], watch.mse[:rows], watch.traces[:rows]

    def look(self) -> tuple[Floats, Floats, Floats]:
        """The imbalance, each trial's MSE and the first trial's traced estimates, as one row."""
        watch = self._watch(np.array([True]))
        kernels.observe(watch, 0, self.round, self.balances, self.estimates)
        return self._figures(watch, 1)

    def advance(self, wanted: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
        """Run a round for each flag, or until all trials stop; `look` after the flagged ones."""
        watch = self._watch(wanted)
        done = self._run(len(wanted), watch)
        self.round += done
        return self._figures(watch, int(wanted[:done].sum()))


@lru_cache(16)
def _gammas(first: int, count: int, hold: int) -> Floats:
    rounds = np.arange(first, first + count)
    return np.asarray(np.ldexp(1.0, 1 - np.frexp(rounds // hold + 1.0)[1]))


@lru_cache(16)
def _alphas(first: int, count: int, parameters: AlphaParameters) -> Floats:
    if parameters.alpha_power == 1:
        return parameters.alpha_scale / (np.arange(first, first + count) + parameters.alpha_offset)
    # NumPy's power may differ from Python's in the last bit.
    return np.fromiter(map(parameters.alpha, range(first, first + count)), np.float64)


class PaperTrials(Trials):
    """`balance` and `consensus`."""

    weights: Floats

    def _start(self) -> None:
        setup, network, parameters = self.setup, self.setup.network, self.setup.parameters
        self.weights = np.ones(network.node_count)
        self.balances = (network.in_degrees - network.out_degrees).astype(np.float64)
        self._levels = kernels.Levels(0.0, 0.0, 1.0, 0.0, 0.0)
        if setup.protocol is Consensus:
            self._keys = _aligned(setup.node_keys("node", self.numbers))
            quantizer = Quantizer(*setup.range, parameters.value_bits)
            self._levels = kernels.Levels(
                quantizer.low,
                quantizer.levels_per_unit,
                float(quantizer.top),
                quantizer.spacing,
                parameters.lowest_x(*setup.range),
            )
        else:
            self.estimates = np.zeros((0, len(self.numbers)))
            self._keys = self.estimates.astype(np.uint64)

    def _state(self) -> list[Floats]:
        return [self.weights, self.balances]

    def _run(self, count: int, watch: kernels.Watch) -> int:
        parameters = self.setup.parameters
        gammas = _gammas(self.round, count, parameters.hold)
        done = kernels.paper_rounds(
            self.links,
            self.weights,
            self.balances,
            self.estimates,
            self._keys,
            self._levels,
            2.0**parameters.balance_bits - 1,
            self.round,
            gammas,
            _alphas(self.round, count, parameters) if len(self.estimates) else gammas,
            watch,
        )
        largest_flow = (self.weights * self.links.out_degrees + np.abs(self.balances)).max()
        if 2 * largest_flow * self._levels.top / gamma(self.round + done, parameters.hold) > 2**53:
            raise InputError(
                f"by round {self.round + done:,} the sums no longer fit float64 exactly, so the "
                "engines could differ; use fewer value_bits, balance_bits or rounds"
            )
        return done


class DeltaTrials(Trials):
    """`delta-push-sum`."""

    def _start(self) -> None:
        self._masses = _aligned(np.hstack((self.estimates, np.ones_like(self.estimates))))
        self._copies, self._steps, self._streaks = (
            _aligned(np.full_like(self._masses, start)) for start in (0, FIRST_STEP, 0)
        )

    def _state(self) -> list[Floats]:
        return [self._masses, self._copies, self._steps, self._streaks]

    def _run(self, count: int, watch: kernels.Watch) -> int:
        coders = self._copies, self._steps, self._streaks
        return kernels.delta_rounds(
            self.links, self._masses, *coders, self.estimates, self.round, watch
        )
