"""The general loop's observer. It adds in the order of the SimPy engine's, to get the same bits."""

from typing import Any

from simnet.engines.cohort import IMBALANCE, MSE
from simnet.engines.compiling import compiled
from simnet.engines.general.attributes import ADDRESS_ROW, SHAPE_ROW
from simnet.engines.general.memory import call, cells, reals

#: `terms` begins with room for the partial sums of `pairwise_sum`.
SPARE_TERMS = 8


def mse_of_numbers(table: Any, row: int, _: int, __: int) -> int:
    """It also writes this row of the traces, unless that is −1."""
    trials, height = table.trials, table.node_height * table.trials
    mse, targets = reals(table.latest, MSE * trials), reals(table.targets, 0)
    first = table.node_cells + 8 * table.estimate_row * trials
    for t in range(trials):
        mse[t] = 0.0
    for i in range(table.nodes):
        wholes, estimates = cells(first, i * height), reals(first, i * height)
        is_whole = table.estimate_is_whole
        for t in range(trials):
            estimate = wholes[t] if is_whole else estimates[t]
            error = estimate - targets[t]
            mse[t] += error * error
    for t in range(trials):
        mse[t] /= table.nodes
    if row < 0:
        return 0
    for column in range(table.traced_count):
        place = cells(table.traced, column)[0] * height
        estimate = cells(first, place)[0] if table.estimate_is_whole else reals(first, place)[0]
        reals(table.traces, row * table.traced_count)[column] = estimate
    return 0


@compiled
def _coordinate(table: Any, i: int, t: int, j: int) -> Any:
    """Coordinate j of node i's estimate in trial t."""
    own = cells(table.node_cells, (i * table.node_height + table.estimate_row) * table.trials + t)
    address = own[ADDRESS_ROW * table.trials] + j * own[(SHAPE_ROW + 1) * table.trials]
    return cells(address, 0)[0] if table.estimate_is_whole else reals(address, 0)[0]


def mse_of_vectors(table: Any, row: int, _: int, __: int) -> int:
    """The same where each estimate is a vector."""
    trials, terms = table.trials, reals(table.terms, SPARE_TERMS)
    for t in range(trials):
        total = 0.0
        for i in range(table.nodes):
            for j in range(table.coordinates):
                error = _coordinate(table, i, t, j) - reals(table.targets, j * trials)[t]
                terms[j] = error * error
            call(table.sum, (table, 0, table.coordinates, 0))
            total += reals(table.terms, 0)[0]
        reals(table.latest, MSE * trials)[t] = total / table.nodes
    if row < 0:
        return 0
    for column in range(table.traced_count):
        estimate = _coordinate(table, cells(table.traced, column)[0], 0, 0)
        reals(table.traces, row * table.traced_count)[column] = estimate
    return 0


def imbalance(table: Any, _: int, __: int, ___: int) -> int:
    """The sum over nodes of |in-flow − out-flow|, for each trial."""
    trials, terms = table.trials, reals(table.terms, SPARE_TERMS)
    sides = 2 * table.nodes if table.links else 0  # each node's in-links, then its out-links
    for t in range(trials):
        weights, total, in_flow = reals(table.link_cells, table.weight_row * trials + t), 0.0, 0.0
        for side in range(sides):
            is_out = side & 1
            starts = cells(table.out_starts if is_out else table.in_starts, side >> 1)
            for link in range(starts[0], starts[1]):
                place = cells(table.as_in_link, link)[0] if is_out else link
                terms[link - starts[0]] = weights[place * table.link_height * trials]
            flow = 0.0
            if starts[1] > starts[0]:
                call(table.sum, (table, 1, starts[1] - starts[0] - 1, 0))  # as `reduceat` adds
                flow = terms[0] + reals(table.terms, 0)[0]
            if is_out:
                total += abs(in_flow - flow)
            in_flow = flow
        reals(table.latest, IMBALANCE * trials)[t] = total
    return 0


def pairwise_sum(table: Any, first: int, count: int, _: int) -> int:
    """NumPy's sum of these terms. It is left in the first spare term."""
    terms, sums, total = reals(table.terms, SPARE_TERMS + first), reals(table.terms, 0), 0.0
    if count > 128:
        half = count // 16 * 8
        call(table.sum, (table, first, half, 0))
        left = sums[0]
        call(table.sum, (table, first + half, count - half, 0))
        sums[0] += left
        return 0
    whole = count // 8 * 8
    for i in range(whole):
        so_far = sums[i & 7] if i >= 8 else 0.0
        sums[i & 7] = terms[i] + so_far
    if whole:
        total = (sums[0] + sums[1] + (sums[2] + sums[3])) + (
            sums[4] + sums[5] + (sums[6] + sums[7])
        )
    for i in range(whole, count):
        total += terms[i]
    sums[0] = total
    return 0
