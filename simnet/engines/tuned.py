"""Cohorts for the tuned loops, which `kernels` has for three built-in protocols on sound links."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.delta_push_sum import FIRST_STEP
from agents.quantizer import Quantizer
from agents.step_sizes import AlphaParameters, gamma
from agents.traits import traits_of
from channels.channel import Meter
from channels.medium import MISHAPS
from channels.timing import Timing
from simnet.engines import kernels
from simnet.engines.cohort import FRAMES, IMBALANCE, MSE, Cohort
from simnet.engines.links import build_links
from simnet.errors import InputError
from simnet.network.network import Floats, Network, starts
from simnet.observers.trajectory import traced_nodes
from simnet.scenario.resolved import Setup, average_of

_NODES_IN_CACHE = 1 << 17
_FRAMES_PER_CALL = 2 * 10**8  # a fraction of a second, so that Ctrl-C is noticed
_MOST_ROUNDS_PER_CALL = 1 << 15


def _aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that begins on a cache line."""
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


class TunedCohort(Cohort):
    """Its arrays have a row for each node and a column for each trial.

    The last trial is repeated until the columns fill the processor's vectors. `values`, if given,
    stand in place of the trials' own.
    """

    weights: Floats | None = None

    def __init__(
        self, setup: Setup, numbers: Sequence[int], values: Floats | None, *, single_run: bool
    ) -> None:
        super().__init__(setup, len(numbers), single_run=single_run)
        self.numbers = list(numbers)
        if len(numbers) > 1:  # copies of the last trial fill the last vector
            spare = -len(numbers) % kernels.VECTOR_WIDTH
            self.numbers += [numbers[-1]] * spare
        self.links = _links_of(setup.network)
        if values is None:
            values = setup.values_in(self.numbers)
        self.estimates = _aligned(values)
        self.averages = np.array([*map(average_of, self.estimates.T)])
        self.balances = np.zeros(0)
        self._stops = np.full((3, len(numbers)), np.nan)
        self._traced = np.array(traced_nodes(setup.network.node_count), np.uint32)
        self._seconds = _round_seconds(setup) if single_run else None
        self._start()
        self.has_estimates = bool(len(self.estimates))

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _run(self, count: int, watch: kernels.Watch) -> int:
        """Returns the number of rounds done."""

    def room(self, most: int) -> int:
        work = max(1, self.setup.network.link_count * len(self.numbers))
        return min(most, max(1, _FRAMES_PER_CALL // work), _MOST_ROUNDS_PER_CALL)

    def _watch(self, wanted: NDArray[np.bool_]) -> kernels.Watch:
        tolerance, count = self.setup.scenario.tolerance or 0.0, int(wanted.sum())
        # The tolerance is tested in every round; unwanted figures go to a spare last row.
        rows = np.where(wanted, np.cumsum(wanted) - 1, count if tolerance else -1)
        return kernels.Watch(
            *(self.averages, tolerance, self._traced, self.status, self._stops, rows),
            np.full(count + 1, np.nan),
            np.full((count + 1, len(self.numbers)), np.nan),
            np.full((count + 1, len(self._traced)), np.nan),
        )

    def _figures(self, watch: kernels.Watch, rounds: Any) -> tuple[Floats, Floats]:
        count, trials = len(rounds), self.status.shape[1]
        figures = np.empty((count, 3, trials))
        figures[:, IMBALANCE] = np.nan if self.weights is None else watch.imbalance[:count, None]
        figures[:, MSE] = watch.mse[:count, :trials]
        figures[:, FRAMES] = rounds[:, None] * self.setup.network.link_count
        return figures, watch.traces[:count]

    def look(self) -> tuple[Floats, Floats]:
        watch = self._watch(np.array([True]))
        kernels.observe(watch, 0, self.round, self.balances, self.estimates)
        figures, traces = self._figures(watch, np.array([self.round]))
        return figures[0], traces[0]

    def advance(self, wanted: Any) -> tuple[Floats, Floats, bool]:
        watch, first = self._watch(wanted), self.round
        self.round += self._run(len(wanted), watch)
        rounds = first + 1 + np.flatnonzero(wanted[: self.round - first])
        return *self._figures(watch, rounds), bool(watch.tolerance)

    def stopping_points(self) -> tuple[Any, Floats]:
        rounds, figures = super().stopping_points()
        met = np.flatnonzero(~np.isnan(self._stops[0]))
        rounds[met], figures[MSE, met] = self._stops[0, met], self._stops[2, met]
        figures[IMBALANCE, met] = np.nan if self.weights is None else self._stops[1, met]
        figures[FRAMES] = rounds * self.setup.network.link_count
        return rounds, figures

    def ending(self) -> dict[str, Any]:
        network, weights = self.setup.network, self.weights
        balances = link_weights = None
        if weights is not None:
            balances, link_weights = self.balances.copy(), weights[network.sources]
        return {
            "time": None if self._seconds is None else self.round * self._seconds,
            "frames": self.round * network.link_count,
            "estimates": self.estimates[:, 0].copy() if self.has_estimates else None,
            "balances": balances,
            "true_balances": balances,
            "weights": link_weights,
            "mishaps": dict.fromkeys(MISHAPS, 0),
        }


def tuned_cohort(
    setup: Setup, numbers: Sequence[int], values: Floats | None = None, *, single_run: bool = False
) -> TunedCohort:
    """The trials with these numbers, for a setup that `has_tuned_loop`."""
    kind = _PaperCohort if traits_of(setup.protocol).runs_algorithm_1 else _DeltaCohort
    return kind(setup, numbers, values, single_run=single_run)


def _round_seconds(setup: Setup) -> float | None:
    """None with jitter, which would need a draw for each frame."""
    scenario = setup.scenario
    timings = [Timing(scenario.rate, scenario.latency, scenario.jitter)]
    if scenario.link or not setup.network.link_count:
        timings = [link.timing for link in build_links(setup, Meter())]
    if any(timing.jitter for timing in timings):
        return None
    return max((timing.seconds(setup.layout.bit_count, 0) for timing in timings), default=0.0)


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


class _PaperCohort(TunedCohort):
    """`balance` and `consensus`."""

    weights: Floats

    def _start(self) -> None:
        setup, network, parameters = self.setup, self.setup.network, self.setup.parameters
        self.weights = np.ones(network.node_count)
        self.balances = (network.in_degrees - network.out_degrees).astype(np.float64)
        self._levels = kernels.Levels(0.0, 0.0, 1.0, 0.0, 0.0)
        if traits_of(setup.protocol).runs_algorithm_2:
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

    def advance(self, wanted: Any) -> tuple[Floats, Floats, bool]:
        """A single run goes on up to the very round that cannot be exact, for its record's sake."""
        if not self.single_run:
            return super().advance(wanted)
        arrays = [self.estimates, self.weights, self.balances]
        copies = [array.copy() for array in arrays]
        try:
            return super().advance(wanted)
        except BaseException as error:
            for array, copy in zip(arrays, copies, strict=True):
                array[:] = copy
            if isinstance(error, InputError) and len(wanted) > 1:
                return self.advance(wanted[: len(wanted) // 2])
            raise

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


class _DeltaCohort(TunedCohort):
    """`delta-push-sum`."""

    def _start(self) -> None:
        self._masses = _aligned(np.hstack((self.estimates, np.ones_like(self.estimates))))
        self._copies, self._steps, self._streaks = (
            _aligned(np.full_like(self._masses, start)) for start in (0, FIRST_STEP, 0)
        )

    def _run(self, count: int, watch: kernels.Watch) -> int:
        coders = self._copies, self._steps, self._streaks
        return kernels.delta_rounds(
            self.links, self._masses, *coders, self.estimates, self.round, watch
        )
