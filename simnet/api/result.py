"""`Result`, which is how a user reads a finished run, and `simnet.load`."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

from simnet.debugging.history import history_of
from simnet.errors import InputError
from simnet.observers.finished_run import FinishedRun
from simnet.observers.trajectory import Trajectory
from simnet.output_folder import OutputFolder, locked, refuse_to_replace
from simnet.records.export import weighted_graph, write_graphml
from simnet.records.folder import PLOT, RECORD, RecordPath, foreign_inputs
from simnet.records.reading import read_record
from simnet.records.report import Report
from simnet.records.writing import write_record, write_summary
from simnet.scenario.model import Scenario
from simnet.scenario.stored_parameters import storable_parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from simnet.api.page import Page


class Result:
    """A finished run, as `run`, `load`, `Simulation.result` and `Sweep.replay` return it.

    Dictionaries by node are keyed by your graph's own nodes. In a result that was loaded from a
    record, the keys are those nodes' labels as text.

    >>> result = simnet.run("ring:3", values=[1, 2, 6], rounds=100)
    >>> result.average, result.rounds, result.stop
    (3.0, 100, 'rounds')
    >>> result.mse == float(result.trajectory.mse[-1])
    True
    """

    def __init__(self, _run: FinishedRun) -> None:
        self._run = _run

    @property
    def scenario(self) -> Scenario:
        """The `Scenario`, with all settings filled in. Running it gives this result again."""
        return self._run.scenario

    @property
    def stop(self) -> str:
        """Why the run ended.

        - "rounds": it ran all its rounds.
        - "tolerance": the error fell below the scenario's `tolerance`.
        - "finished": every node called `finish`.
        - "iterations": every node did the scenario's `iterations`.
        - "interrupted": Ctrl-C or SIGTERM stopped it.
        - "error": a protocol or one of your functions failed. The notes say how.
        """
        return self._run.stop

    @property
    def notes(self) -> list[str]:
        """Sentences about the run: how its files were read, what was repaired, and warnings."""
        return self._run.notes

    @cached_property
    def values(self) -> dict[Any, Any]:
        """The value with which each node began, by node. Each is a number, or an array."""
        return self._run.by_node(self._run.values)

    @cached_property
    def estimates(self) -> dict[Any, Any]:
        """Each node's last estimate, by node. Nodes that are down are left out.

        It is empty if the protocol has no estimates.
        """
        return self._run.estimates_by_node()

    @cached_property
    def balances(self) -> dict[Any, float]:
        """What each node believes its balance to be, by node. Empty if the protocol keeps none.

        A balance is the weight of a node's in-links less that of its out-links. After a lost
        frame, the belief can differ from the balance that `weights` gives.
        """
        return self._run.by_node(self._run.outcome.balances)

    @cached_property
    def weights(self) -> dict[tuple[Any, Any], float]:
        """Each link's last weight, by (source, target). Empty if the protocol has no weights."""
        return self._run.weights_by_link()

    @property
    def trajectory(self) -> Trajectory:
        """The imbalance, MSE, bits sent and any metrics, round by round.

        For example, `trajectory.mse` is an array, and `trajectory[0]` is the row before round 0.
        """
        return self._run.outcome.trajectory

    @property
    def rounds(self) -> int:
        """The number of rounds that were run. `stop` says why there were no more."""
        return self._run.outcome.rounds

    @property
    def iterations(self) -> int | None:
        """The fewest iterations that any node has done, or None if each round is an iteration."""
        return self._run.outcome.iterations

    @property
    def average(self) -> Any:
        """The mean of `values`, a number or an array. None if the protocol has no estimates."""
        return self._run.average

    @property
    def target(self) -> Any:
        """What the MSE is measured against: the scenario's `target`, or else the average."""
        return self._run.target

    @cached_property
    def data(self) -> dict[Any, Any]:
        """What the scenario's `data` gave each node, by node. Empty if there was none."""
        given = self._run.data or {}
        return {self._run.originals.get(label, label): item for label, item in given.items()}

    @property
    def metrics(self) -> dict[str, float]:
        """The last value of each metric, by name. `trajectory[name]` has the earlier ones."""
        return self._run.metrics

    @property
    def imbalance(self) -> float | None:
        """The sum of the magnitudes of the nodes' true balances at the end.

        It is 0 if the weights are balanced, and None if the protocol has no weights.
        """
        return self._run.imbalance

    @property
    def mse(self) -> float | None:
        """The mean over nodes of the squared distance from the last estimate to `target`.

        It is None if the protocol has no estimates.
        """
        return self._run.mse

    @property
    def summary(self) -> dict[str, Any]:
        """The main figures as a dictionary. It is the object in a record's `summary.json`.

        A figure is None if it has no meaning for this run, or is not finite.
        """
        return self._run.summary

    def history(self, name: str, **code: Any) -> Any:
        """Return every node's attribute `name` in every round, as a NumPy array.

        It has a row for the start and one after each round. It has a column for each node, in the
        order of `estimates`. A vector adds a further axis. A node that lacks the attribute has NaN.

        The run is made again in SimPy to get this, so keep the array rather than ask twice. If the
        result was loaded from a record of your own code, pass that again, as in `protocol=Mine`.

        >>> result = simnet.run("ring:3", values=[1, 2, 6], rounds=10)
        >>> estimates = result.history("estimate")
        >>> estimates.shape, estimates[0].tolist()
        ((11, 3), [1.0, 2.0, 6.0])
        """
        for key in code:
            if key not in ("protocol", "roles", "programs", "devices", "medium"):
                raise InputError(
                    f"a history is that of the run as it was, so it cannot take {key!r}"
                )
        return history_of(self._run, name, **code)

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run record in the folder `out`, for `simnet.load` to open. It has no frame log.

        Raises `InputError` if the folder is not empty, unless you pass `overwrite`. For a log,
        pass `out` and `log=True` to `simnet.run` instead.

        >>> simnet.run("ring:3", rounds=10).save("record")
        >>> simnet.load("record").rounds
        10
        """
        storable_parameters(self.scenario)
        with locked(Path(out), RECORD) as output:
            refuse_to_replace(foreign_inputs(self.scenario), RECORD.files_in(output.folder))
            output.begin(overwrite)
            publish_record(self._run, output)

    def to_networkx(self) -> "nx.DiGraph[Any]":
        """Return the network as a new `networkx.DiGraph`.

        Links have a `weight`, and nodes a `value`, `estimate` and `balance`, if the protocol has
        those. A vector becomes `value[0]`, `value[1]` and so on. Known positions are `x` and `y`.

        >>> simnet.run([("a", "b"), ("b", "a")], rounds=10).to_networkx().edges["a", "b"]
        {'weight': 1.0}
        """
        return weighted_graph(self._run, self._run.nodes())

    def to_graphml(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the graph of `to_networkx` to the GraphML file `path`, with its labels as text.

        Raises `InputError` if the protocol has no weights, or if the file exists and you do not
        pass `overwrite`.

        >>> simnet.run("ring:3", rounds=10).to_graphml("weights.graphml")
        """
        write_graphml(self._run, Path(path), overwrite)

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        x: str | None = None,
        y: str | None = None,
        xscale: str | None = None,
        yscale: str | None = None,
    ) -> "Figure":
        """Plot the estimates, imbalance and MSE against rounds. Returns the Matplotlib figure.

        With any argument, it draws one curve in one panel instead.

        Args:
            y: "mse", "imbalance", "bits" or a metric's name. The default is any criterion, or
                else the MSE, or the imbalance if the protocol has no estimates.
            x: "round", which is the default, or any of those, such as "transmissions".
            xscale: "log", which is the default, or "linear".
            yscale: "log" or "linear". The default is "log", unless a figure is negative.
            ax: Your own axes to draw in. Without it, the figure is pyplot's new current one.

        >>> simnet.run("ring:3", rounds=100).plot(y="mse", x="bits").savefig("mse.png")
        """
        from simnet.pictures.convergence import convergence_figure, run_panel
        from simnet.pictures.pyplot import in_pyplot

        if ax or x or y or xscale or yscale:
            return in_pyplot(run_panel(self._run, ax, x or "round", y, xscale, yscale))
        return in_pyplot(convergence_figure(self._run))

    def view(self, rounds: int | tuple[int, int] | None = None) -> "Page":
        """Return a `Page` that shows this run frame by frame. `rounds` is as for `simnet.view`.

        >>> simnet.run("ring:3", rounds=100).view(rounds=20).save("first-rounds.html")
        """
        from simnet.api.page import Page
        from simnet.viewer.showing import show_run

        return Page(show_run(self._run, rounds))

    def _repr_html_(self) -> str:
        """A notebook shows a result as a table and a plot."""
        from simnet.pictures.convergence import convergence_figure
        from simnet.pictures.style import own_settings, png_of

        with own_settings():
            return Report(self._run).html(png_of(convergence_figure(self._run)))

    def __repr__(self) -> str:
        return (
            f"<Result of {self._run.protocol_name} on {self._run.network.node_count} nodes after "
            f"{self.rounds} rounds: imbalance {self.imbalance}, MSE {self.mse}>"
        )


def load(record: RecordPath) -> Result:
    """Open the run record in the folder `record`, and return its `Result`.

    Nothing in the record is imported or executed. Raises `InputError` if the folder is not a
    record, or if the record is damaged or unfinished.

    >>> result = simnet.run("ring:3", rounds=10, out="record")
    >>> simnet.load("record").mse == result.mse
    True
    """
    return Result(read_record(record))


def report_on(result: Result) -> Report:
    """The lines that the command line prints about a result."""
    return Report(result._run)


def publish_record(run: FinishedRun, output: OutputFolder) -> None:
    """Write a run's record and plot, and then let them replace any older ones in the folder."""
    write_record(run, output.place)
    from simnet.pictures.convergence import convergence_figure
    from simnet.pictures.style import save_plot

    if problems := save_plot(lambda: convergence_figure(run), output.place / PLOT):
        run.notes.extend(problems)
        write_summary(run, output.place)
    output.publish()
