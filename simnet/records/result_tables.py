"""A record's four tables of results. Rows and columns are read by name, so they may be sorted."""

import csv
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simnet.errors import shortened, some
from simnet.inputs.cells import label_cell, unguarded
from simnet.inputs.exact import damaged, exact_rows
from simnet.network.network import Floats, Network
from simnet.observers.finished_run import FinishedRun
from simnet.observers.trajectory import traced_nodes
from simnet.records.folder import NODES, TRACES, TRAJECTORY, WEIGHTS
from simnet.records.tables import number_cells, picked, spread_out, write_table

_STATE = ("value", "estimate", "balance")
_FIGURES = ("imbalance", "mse", "bits")
_KEYS = {NODES: ["node"], WEIGHTS: ["source", "target"], TRAJECTORY: ["round"], TRACES: ["round"]}


@dataclass(frozen=True, eq=False)
class ResultTable:
    """A table's numbers. Rows follow the network's nodes or links, or else `rounds`."""

    #: NaN is an empty cell.
    columns: dict[str, Floats]
    rounds: NDArray[np.int64] | None = None


def tables_of(run: FinishedRun) -> dict[str, ResultTable]:
    """The four tables that a record of this run holds, by the name of each one's file."""
    network, outcome = run.network, run.outcome
    trajectory, traces = outcome.trajectory, outcome.traces

    def filled(column: Floats | None, rows: int) -> Floats:
        if column is None:
            return np.broadcast_to(np.nan, rows)
        return column

    state = {"value": run.values, "estimate": outcome.estimates, "balance": outcome.balances}
    by_node: dict[str, Floats] = {}
    for name, rows in state.items():
        by_node |= spread_out(name, filled(rows, network.node_count))
    traced = (network.labels[i] for i in traces.nodes)
    return {
        NODES: ResultTable(by_node),
        WEIGHTS: ResultTable({"weight": filled(outcome.weights, network.link_count)}),
        TRAJECTORY: ResultTable(
            {name: trajectory[name] for name in (*_FIGURES, *trajectory.metrics)}, trajectory.round
        ),
        TRACES: ResultTable(dict(zip(traced, traces.estimates.T, strict=True)), traces.rounds),
    }


def write_tables(run: FinishedRun, folder: Path) -> None:
    network, labels = run.network, list(map(label_cell, run.network.labels))
    for name, table in tables_of(run).items():
        keys: list[Iterable[str]] = [labels]
        if table.rounds is not None:
            keys = [number_cells(table.rounds)]
        elif name == WEIGHTS:
            keys = [picked(labels, network.sources), picked(labels, network.targets)]
        rows = zip(*keys, *map(number_cells, table.columns.values()), strict=True)
        write_table(folder / name, [*_KEYS[name], *table.columns], rows)


def gathered(name: str, columns: dict[str, Floats]) -> Floats:
    """The column `name`, or the columns name[0], name[1], … as an array. Undoes `spread_out`."""
    if name in columns:
        return columns[name]
    return np.column_stack([c for key, c in columns.items() if key.startswith(f"{name}[")])


def _names_in(path: Path, own: Sequence[str]) -> list[str]:
    """These columns' names in a file, where a vector's are name[0], name[1], …"""
    try:
        header = set(next(exact_rows(path), []))
    except (OSError, ValueError, csv.Error) as error:
        raise damaged(path, error) from None
    names = []
    for name in own:
        names += [*takewhile(header.__contains__, map(f"{name}[{{}}]".format, count()))] or [name]
    return names


def read_tables(folder: Path, network: Network, metrics: Iterable[str]) -> dict[str, ResultTable]:
    """Read what `write_tables` wrote, in the form that `tables_of` gives."""
    index, size = network.index, network.node_count

    def node(label: str) -> int:
        return index[unguarded(label)]

    def link(source: str, target: str) -> int:
        return node(source) * size + node(target)

    links = network.sources.astype(np.int64) * size + network.targets
    traced = [network.labels[i] for i in traced_nodes(size)]
    return {
        NODES: _read(folder / NODES, _names_in(folder / NODES, _STATE), node, np.arange(size)),
        WEIGHTS: _read(folder / WEIGHTS, ["weight"], link, links),
        TRAJECTORY: _read(folder / TRAJECTORY, [*_FIGURES, *metrics], int, None),
        TRACES: _read(folder / TRACES, traced, int, None),
    }


def _read(
    path: Path, names: list[str], code_of: Callable[..., int], wanted: NDArray[np.int64] | None
) -> ResultTable:
    """Read the columns `names`, and put the rows in order.

    `code_of` turns the cells that identify a row into a number to sort by. Those numbers must be
    exactly the ones `wanted`. If that is None, they are rounds.
    """
    key_count, codes, numbers = len(_KEYS[path.name]), array("q"), array("d")
    try:
        for cells in _picked_cells(path, [*_KEYS[path.name], *names]):
            codes.append(code_of(*cells[:key_count]))
            numbers.extend([float(cell or "nan") for cell in cells[key_count:]])
    except KeyError as error:
        raise damaged(path, f"the graph has no node {shortened(str(error))}") from None
    except (OSError, ValueError, OverflowError, csv.Error) as error:
        raise damaged(path, error) from None
    order = np.argsort(codes)
    found = np.asarray(codes)[order]
    if wanted is not None and not np.array_equal(found, wanted):
        raise damaged(path, "its rows are not the graph's, each once")
    if wanted is None and (found[:1].tolist() != [0] or not np.diff(found).all()):
        raise damaged(path, "its rounds do not begin at 0, or one is repeated")
    columns = np.asarray(numbers).reshape(-1, len(names))[order].T
    rounds = found if wanted is None else None
    return ResultTable(dict(zip(names, columns, strict=True)), rounds)


def _picked_cells(path: Path, names: list[str]) -> Iterator[list[str]]:
    """Each row's cells under these headings, in this order."""
    rows = exact_rows(path)
    header: list[str | None] = [*map(unguarded, next(rows, []))]
    places = []
    for name in names:
        if name not in header:
            raise ValueError(f"it lacks the column {shortened(name)!r} of {some(names)}")
        places.append(header.index(name))
        header[places[-1]] = None  # a node may be called "round"
    for row in rows:
        if len(row) != len(header):
            raise ValueError(f"the row {shortened(','.join(row))!r} does not fit the header")
        yield [row[place] for place in places]
