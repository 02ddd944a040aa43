"""`simnet.compare`, and the `Comparison` that it returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simnet.engines.driving import Progress
from simnet.errors import InputError
from simnet.interrupts import termination_as_interrupt
from simnet.output_folder import locked, refuse_occupied, refuse_to_replace
from simnet.records.folder import foreign_inputs
from simnet.scenario.files import scenario_from
from simnet.studies.comparing import (
    COMPARISON,
    ComparisonTables,
    plan_comparison,
    run_comparison,
    variants_in,
    write_comparison,
)
from simnet.studies.scheduling import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Comparison(ComparisonTables):
    """What `compare` found. Each table is a list of dictionaries.

    Attributes:
        tolerance: The error that the protocols had to get below.
        table: A row for each protocol. "metric" says whether its error is the MSE or the imbalance.
            Of its "trials", "reached" got below the tolerance and "stayed" ended below it. "rounds"
            and "bits" are the median cost of getting there, and are None unless most trials did.
            "frame_bits" is the mean size of the frames that were sent on the way, or the declared
            size if there were none.
        curves: A row for each protocol at about 20 rounds to a decade, until its median error is
            below the tolerance. "bits" and "error" are medians over trials.
        notes: Sentences about the comparison, with any warnings.
    """

    def __repr__(self) -> str:
        return f"<Comparison to {self.tolerance:g}: {self.table}>"

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        x: str | None = None,
        y: str | None = None,
        xscale: str | None = None,
        yscale: str | None = None,
    ) -> "Figure":
        """Plot each protocol's median error, and return the Matplotlib figure.

        A band around each curve spans 5% to 95% of trials. One panel is against rounds, and
        another against bits sent.

        Args:
            x: "round", "bits" or a metric, to draw only that panel.
            y: The name of one of the scenario's metrics, to plot in place of the error.
            xscale: "log", which is the default, or "linear".
            yscale: "log" or "linear". The default is "log", unless a figure is negative.
            ax: Your own axes, in which to draw one panel.

        >>> found = simnet.compare("ring:4", protocols=["consensus", "delta-push-sum"], rounds=100)
        >>> found.plot(x="bits").savefig("cost.png")
        """
        from simnet.pictures.curves import comparison_figure
        from simnet.pictures.pyplot import in_pyplot

        tables = self.table, self.curves
        return in_pyplot(comparison_figure(*tables, self.tolerance, ax, x, y, xscale, yscale))


def compare(
    source: Any = None,
    /,
    *,
    protocols: Sequence[Any] | Mapping[str, Any],
    graphs: int | None = None,
    trials: int = 3,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    check: bool = False,
    stay: bool = True,
    progress: Progress | None = None,
    **settings: Any,
) -> Comparison:
    """Count the rounds and bits that protocols need to bring their error below a tolerance.

    All of them get the same graphs, values and faults. Returns a `Comparison`.

    Args:
        source, settings: The scenario, as for `run`. Its `tolerance` is 1e-4 by default. Each of
            its `parameters`, and `tune`, applies to the protocols that have it.
        protocols: A list of names or classes. To compare variants of one protocol, give a mapping
            from labels to pairs, as in {"3 bits": ("consensus", {"value_bits": 3})}. Beside
            parameters, a variant may set `budget`, `iterations` and the keys of any layer.
        stay: Run all the rounds, to find the one from which the error stays below the tolerance. If
            it is false, a trial stops as soon as it gets below.
        out: A folder for the tables and the plot. If it is not empty, pass `overwrite` too.
        graphs, trials, workers, scheduler, check, progress: As for `sweep`.

    Bad input raises `InputError`. A trial that fails does not raise, but is counted in the table.

    >>> found = simnet.compare("ring:4", protocols=["consensus", "delta-push-sum"], tolerance=0.01)
    >>> [(row["protocol"], row["reached"]) for row in found.table]
    [('consensus', 3), ('delta-push-sum', 3)]
    """
    variants = variants_in(protocols)
    if "protocol" in settings:
        raise InputError("name the protocols with --protocols alone; leave --protocol out")
    if out is not None:
        refuse_occupied(Path(out), overwrite, COMPARISON)
    notes: list[str] = []
    base = scenario_from(source, settings | {"protocol": variants[0][1]}, notes=notes)
    study = Study.of(
        plan_comparison(base, variants, check=check, stay=stay), graphs, trials, workers, scheduler
    )
    with termination_as_interrupt():
        if out is None:
            tables = run_comparison(study, progress)
            tables.notes += notes
            return Comparison(**vars(tables))
        refuse_to_replace(foreign_inputs(base), COMPARISON.files_in(Path(out)))
        with locked(Path(out), COMPARISON) as output:
            refuse_occupied(output.folder, overwrite, COMPARISON)
            tables = run_comparison(study, progress)
            tables.notes += notes
            write_comparison(tables, output.begin(overwrite))
            output.publish()
    return Comparison(**vars(tables))
