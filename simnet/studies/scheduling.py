"""Cutting a sweep's unfinished trials into batches, and keeping the workers fed with them."""

from bisect import bisect_left
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from numbers import Integral

from simnet.engines.driving import Progress
from simnet.errors import InputError
from simnet.scenario.resolved import Setup
from simnet.scenario.topology import is_drawn
from simnet.studies.batches import Batch, run_batch
from simnet.studies.cluster import cluster_pool
from simnet.studies.measurements import Measurements
from simnet.studies.packing import may_differ_on_workers
from simnet.studies.plan import Setting
from simnet.studies.store import BatchStore
from simnet.studies.workers import Pool, local_pool, usable_cores

_MOST_TRIALS = 10_000_000
#: With --sample-every: the most rows in the curves, and the most numbers kept of all trials.
_MOST_CURVE_ROWS, _MOST_SAMPLED_NUMBERS = 500_000, 50_000_000
_MOST_SIDE_BY_SIDE = 128
_MOST_NUMBERS_SIDE_BY_SIDE = 4_000_000
_SIMPY_FRAMES_PER_BATCH = 300_000


def whole_from_one(name: str, number: object) -> int:
    """As Python's own integer: NumPy's can overflow, and JSON cannot hold them."""
    if not isinstance(number, Integral) or int(number) < 1:
        raise InputError(f"--{name} cannot be {number!r}: it must be a whole number from 1")
    return int(number)


def refuse_too_many(settings: int, graphs: int, trials: int) -> None:
    if (
        settings * whole_from_one("graphs", graphs) * whole_from_one("trials", trials)
        > _MOST_TRIALS
    ):
        raise InputError(f"a sweep has at most {_MOST_TRIALS:,} trials in all; ask for fewer")


def _refuse_too_many_samples(settings: list[Setting], trials: int) -> None:
    """`trials` is the number in each setting. Every sample of every trial is held in memory."""
    asked, lengths = settings[0].first.sample_every, [s.scenario.rounds for s in settings]
    numbers_in_row = trials * (3 + len(settings[0].first.metrics))
    most_rows = min(_MOST_CURVE_ROWS, _MOST_SAMPLED_NUMBERS // numbers_in_row)

    def fits(every: int) -> bool:
        return sum(len(range(0, rounds, every)) + 1 for rounds in lengths) <= most_rows

    if asked is None or fits(asked):
        return
    remedy, longest = "ask for fewer trials", max(1, *lengths)
    if fits(longest):
        least = 1 + bisect_left(range(1, longest), True, key=fits)
        remedy = f"use --sample-every {least} or more, or ask for fewer trials or rounds"
    raise InputError(
        f"--sample-every {asked} would take too much memory: the limits are "
        f"{_MOST_CURVE_ROWS:,} rows of curves, and {_MOST_SAMPLED_NUMBERS:,} numbers from all "
        f"trials; {remedy}"
    )


def _refuse_other_figures(setup: Setup, trial: range, from_worker: Measurements) -> None:
    here = run_batch(setup, trial).digest(0)
    # A protocol with randomness of its own differs from itself too, and is let be.
    if here != from_worker.digest(0) and here == run_batch(setup, trial).digest(0):
        cause = from_worker.errors[0] or "a module that it imports was set up differently there"
        raise InputError(
            f"{setup.protocol_name} gives other figures on a worker than here ({cause}); import "
            "modules at the top of its file, or use --workers 1 with no --scheduler"
        )


@dataclass
class Study:
    """The trials that a sweep or a comparison is to run, and where."""

    settings: list[Setting]
    graphs: int
    trials: int
    workers: int
    scheduler: str | None

    @classmethod
    def of(
        cls,
        settings: list[Setting],
        graphs: int | None,
        trials: int,
        workers: int | None,
        scheduler: str | None = None,
    ) -> "Study":
        """With the defaults filled in, and the counts checked."""
        if graphs is None:
            drawn = (g for s in settings for g in s.scenario.schedule or [s.scenario.graph])
            graphs = 10 if any(map(is_drawn, drawn)) else 1
        workers = usable_cores() if workers is None else whole_from_one("workers", workers)
        refuse_too_many(len(settings), graphs, trials)
        _refuse_too_many_samples(settings, int(graphs) * int(trials))
        return cls(settings, int(graphs), int(trials), workers, scheduler)

    @property
    def size(self) -> int:
        return len(self.settings) * self.graphs * self.trials

    def with_true_engine(self, notes: list[str], given_up: int) -> list[str]:
        """The notes, with the engine's corrected for the trials that compiled code gave up."""
        if not given_up:
            return notes
        settings = sum(setting.scenario.engine == "fast" for setting in self.settings)
        begun = settings * self.graphs * self.trials
        truth = f"Engine: fast, but {given_up:,} of its {begun:,} trials ran in SimPy."
        if given_up == begun:
            truth = "Engine: simpy, because compiled code gave up every trial that it began."
        return [truth, *(note for note in notes if note != "Engine: fast.")]

    def run(self, store: BatchStore, progress: Progress | None) -> None:
        """Runs the trials that the store lacks, and adds them to it."""
        all_fast = all(setting.scenario.engine == "fast" for setting in self.settings)
        under_way: dict[Future[Measurements], tuple[Batch, Setup]] = {}
        unproved = set()
        if self.scheduler or self.workers > 1:
            code = {tuple(map(id, s.first.user_code)): s.first for s in self.settings}
            unproved = {setup.protocol for setup in code.values() if may_differ_on_workers(setup)}

        def collect() -> None:
            for future in pool.some_done(under_way):
                (batch, setup), measured = under_way.pop(future), future.result()
                if setup.protocol in unproved:
                    _refuse_other_figures(setup, batch.trials[:1], measured)
                    unproved.remove(setup.protocol)
                store.add(batch, measured)
            if progress:
                progress(store.trials_done, self.size)

        if self.scheduler:
            place = cluster_pool(self.scheduler)
        else:
            place = local_pool(self.workers, all_fast)
        with place as pool:
            for batch, setup in self._batches(store, pool):
                under_way[pool.submit(setup, batch.trials)] = batch, setup
                while len(under_way) >= pool.depth:
                    collect()
            while under_way:
                collect()

    def _batches(self, store: BatchStore, pool: Pool) -> Iterator[tuple[Batch, Setup]]:
        for index, setting in enumerate(self.settings):
            for graph in range(self.graphs):
                for gap in store.missing(index, graph, self.trials):
                    try:
                        setup = setting.setup_for(graph)
                    except InputError as error:  # such as a random graph that is not connected
                        failed = Measurements.blank(len(gap), setting.first, error.args[0])
                        store.add(Batch(index, graph, gap), failed)
                        continue
                    size = self._batch_size(setup, pool.shares)
                    for start in range(0, len(gap), size):
                        yield Batch(index, graph, gap[start : start + size]), setup

    def _batch_size(self, setup: Setup, shares: int) -> int:
        network = setup.network
        if setup.scenario.engine == "fast":
            size = min(_MOST_SIDE_BY_SIDE, _MOST_NUMBERS_SIDE_BY_SIDE // network.node_count)
        else:
            size = _SIMPY_FRAMES_PER_BATCH // (1 + network.link_count * setup.scenario.rounds)
        fair_share = -(-self.size // shares)
        return max(1, min(size, fair_share))
