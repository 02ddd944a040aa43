"""The tuned loops. Each does a protocol's arithmetic in the protocol's order, to the last bit.

State is a row for each node and a column for each trial, so the innermost loops run over trials
and become vector instructions.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from agents.delta_push_sum import GAIN, GROW, SHRINK, SMALLEST_STEP
from channels.keyed import FIRST_MULTIPLIER, INCREMENT, SECOND_MULTIPLIER, StreamKeys
from simnet.engines.cohort import AWAITED, LAST_ABOVE
from simnet.engines.compiling import Cached, compiled
from simnet.network.network import Floats

Positions = NDArray[np.uint32]  # unsigned, so that Numba need not test for negative indices

#: Several trials come as a multiple of this.
VECTOR_WIDTH = 4
# Several vectors at once keep the processor busy while each waits for its last result.
# Widths that are not powers of two compile to much slower code.
_WIDE = 32


class Links(NamedTuple):
    """The links twice: grouped by target, and as pairs in an order that suits the cache."""

    in_starts: (
        Positions  # node i's in-neighbours are in_neighbours[in_starts[i] : in_starts[i + 1]]
    )
    in_neighbours: Positions
    sources: Positions
    targets: Positions
    out_degrees: Floats


class Watch(NamedTuple):
    """What the observer is told, and where it writes."""

    averages: Floats
    tolerance: float
    traced: Positions
    #: `Cohort.status`.
    status: NDArray[np.int64]
    #: For each trial, the round, imbalance and MSE at which it met the tolerance; NaN until then.
    stops: Floats
    #: For each round of this call, its row in the three arrays below, or −1.
    rows: NDArray[np.int64]
    imbalance: Floats
    mse: Floats
    traces: Floats


class Levels(NamedTuple):
    """The quantizer's constants. `lowest_x` is q_min as measured from the origin."""

    low: float
    per_unit: float
    top: float
    spacing: float
    lowest_x: float


@compiled
def _aligned(rows: int, columns: int) -> Floats:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    room = np.zeros(rows * columns + 8)
    start = -np.int64(room.ctypes.data) % 64 // 8
    return room[start : start + rows * columns].reshape((rows, columns))


@compiled
def _observe(watch: Watch, row: int, k: int, balances: Floats, estimates: Floats) -> bool:
    """Measure the state before round k; return whether the last awaited trial is now done."""
    imbalance = 0.0
    for balance in balances:
        imbalance += abs(balance)
    watch.imbalance[row] = imbalance
    (nodes, trials), mse, averages = estimates.shape, watch.mse, watch.averages
    if nodes:
        mse[row] = 0.0
        for i in range(nodes):
            for t in range(trials):
                error = estimates[i, t] - averages[t]
                mse[row, t] += error * error
        for t in range(trials):
            mse[row, t] /= nodes
        for column, i in enumerate(watch.traced):
            watch.traces[row, column] = estimates[i, 0]
    if not watch.tolerance:
        return False
    status, stops, is_awaited, is_pending = watch.status, watch.stops, False, False
    for t in range(status.shape[1]):
        figure = mse[row, t] if nodes else imbalance
        if not figure < watch.tolerance:
            status[LAST_ABOVE, t] = k
            is_pending |= np.isnan(stops[0, t])
        elif np.isnan(stops[0, t]):
            stops[0, t], stops[1, t], stops[2, t] = k, imbalance, mse[row, t]
        is_awaited |= status[AWAITED, t] != 0
    return is_awaited and not is_pending


aligned, observe = Cached(_aligned), Cached(_observe)


@compiled
def _uniform(counter: Any) -> Any:
    word = (counter ^ (counter >> np.uint64(30))) * FIRST_MULTIPLIER
    word = (word ^ (word >> np.uint64(27))) * SECOND_MULTIPLIER
    return np.float64(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@compiled
def _dithered_level(estimate: float, counter: Any, low: float, per_unit: float, top: float) -> Any:
    level = np.floor((estimate - low) * per_unit + _uniform(counter))
    level = level if level > 0.0 else 0.0
    return level if level < top else top


class _Block:
    """Emits LLVM's portable vector code for `width` numbers in a row, with no alias checks."""

    def __init__(self, context: Any, builder: Any, kinds: dict[Any, Any], width: int) -> None:
        self._context, self._builder, self._kinds, self.width = context, builder, kinds, width

    def repeated(self, number: Any) -> Any:
        """A vector with this number in every lane."""
        if type(number) is float:
            number = ir.DoubleType()(number)
        elif not isinstance(number, ir.Value):
            number = ir.IntType(64)(int(number))
        places = ir.VectorType(ir.IntType(32), self.width)(None)
        empty = ir.VectorType(number.type, self.width)(None)
        first = self._builder.insert_element(empty, number, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, empty, places)

    def item(self, array: Any, *index: Any) -> Any:
        """The address of one item of an array."""
        context, builder, kind = self._context, self._builder, self._kinds[array]
        fields, check = (
            context.make_array(kind)(context, builder, array),
            context.enable_boundscheck,
        )
        return cgutils.get_item_pointer(context, builder, kind, fields, index, boundscheck=check)

    def at(self, array: Any, *index: Any) -> Any:
        """The address of the vector that begins at that item."""
        last = self._builder.add(index[-1], index[-1].type(self.width - 1))
        self.item(array, *index[:-1], last)  # for the bounds check, if that is on
        element = self._context.get_data_type(self._kinds[array].dtype)
        vector = ir.VectorType(element, self.width)
        return self._builder.bitcast(self.item(array, *index), vector.as_pointer())

    def load(self, array: Any, *index: Any) -> Any:
        return self._builder.load(self.at(array, *index), align=8)

    def pick(self, a: Any, comparison: str, b: Any) -> Any:
        """In each lane, a if the comparison holds, else b."""
        return self._builder.select(self._builder.fcmp_ordered(comparison, a, b), a, b)


def _emit_draws(block: _Block, code: Any, *arguments: Any) -> None:
    """`_dithered_level` for a block of the flat arrays."""
    n, sent, estimates, keys, offset, levels = arguments
    low, per_unit, top, *_ = map(block.repeated, cgutils.unpack_tuple(code, levels))
    word = code.add(block.load(keys, n), block.repeated(offset))
    for shift, multiplier in (30, FIRST_MULTIPLIER), (27, SECOND_MULTIPLIER), (31, 1):
        word = code.mul(
            code.xor(word, code.lshr(word, block.repeated(shift))), block.repeated(multiplier)
        )
    # AVX2 cannot convert 64-bit integers. With the exponent of 0.5 laid over them, the 53 bits of
    # a draw u read as u + 0.5 if u < 0.5, and otherwise as 2u. Both are undone exactly.
    bits = code.or_(code.lshr(word, block.repeated(11)), block.repeated(0x3FE << 52))
    half = block.repeated(0.5)
    read = code.bitcast(bits, half.type)
    draw = block.pick(code.fsub(read, half), "<", code.fmul(read, half))
    dithered = code.fadd(code.fmul(code.fsub(block.load(estimates, n), low), per_unit), draw)
    unary = ir.FunctionType(half.type, [half.type])
    floor = cgutils.get_or_insert_function(code.module, unary, f"llvm.floor.v{block.width}f64")
    level = block.pick(block.pick(code.call(floor, [dithered]), ">", block.repeated(0.0)), "<", top)
    code.store(level, block.at(sent, n), align=8)


def _emit_moves(block: _Block, code: Any, *arguments: Any) -> None:
    """Node i's update for a block of trials from t. The sum stays in registers."""
    i, t, sent, estimates, weights, neighbours, span, factors = arguments
    own_weight, spacing, shift, alpha = map(block.repeated, cgutils.unpack_tuple(code, factors))
    start, end = cgutils.unpack_tuple(code, span)
    total = cgutils.alloca_once_value(code, code.fmul(own_weight, block.load(sent, i, t)))
    with cgutils.for_range(code, end, start) as link:
        j = code.zext(code.load(block.item(neighbours, link.index)), i.type)
        share = code.fmul(block.repeated(code.load(block.item(weights, j))), block.load(sent, j, t))
        code.store(code.fadd(code.load(total), share), total)
    change = code.fmul(alpha, code.fadd(code.fmul(spacing, code.load(total)), shift))
    code.store(code.fadd(block.load(estimates, i, t), change), block.at(estimates, i, t), align=8)


def _inlined(emit: Any) -> Any:
    """For compiled code to call with a constant width and a tuple of the other arguments."""

    def typed(_: Any, width: Any, rest: Any) -> Any:
        def unpacked(context: Any, code: Any, _: Any, arguments: Any) -> None:
            values = cgutils.unpack_tuple(code, arguments[1])
            kinds = dict(zip(values, rest, strict=True))
            emit(_Block(context, code, kinds, width.literal_value), code, *values)

        return types.none(width, rest), unpacked

    return intrinsic(prefer_literal=True)(typed)


_draw, _move = _inlined(_emit_draws), _inlined(_emit_moves)


@Cached
def paper_rounds(
    links: Links,
    weights: Floats,
    balances: Floats,
    estimates: Floats,
    keys: StreamKeys,
    levels: Levels,
    largest_n: float,
    first: int,
    gammas: Floats,
    alphas: Floats,
    watch: Watch,
) -> int:
    """Algorithm 2, or Algorithm 1 if `estimates` has no rows. Returns the number of rounds done.

    Without loss all of a node's out-links have one weight, so `weights` is by node. With
    s_j = w_j·m_j, the exact inner sum Σ_j a_ij·(m_j − m_i) + b_i·m_i is Σ_j s_j − d_i·s_i.
    """
    in_starts, others, sources, targets, degrees = links
    low, per_unit, top, spacing, lowest_x = levels
    nodes, trials = estimates.shape
    sent = _aligned(nodes, trials)  # m_j, or s_j if there is only one trial
    flat_sent, flat_estimates, flat_keys = sent.ravel(), estimates.ravel(), keys.ravel()
    totals, amounts = np.empty(nodes), np.empty(len(weights))
    drawn_wide = sent.size - sent.size % _WIDE
    moved_wide = trials - trials % _WIDE
    rows = watch.rows
    for step in range(len(gammas)):
        gamma, alpha = gammas[step], alphas[step]
        offset = np.uint64(first + step + 1) * INCREMENT
        if nodes and trials == 1:  # with one trial, the innermost loops run over nodes
            for i in range(nodes):
                flat_sent[i] = weights[i] * _dithered_level(
                    flat_estimates[i], flat_keys[i] + offset, low, per_unit, top
                )
                totals[i] = -degrees[i] * flat_sent[i]
            for link in range(len(targets)):  # one flat loop keeps many cache misses in flight
                totals[targets[link]] += flat_sent[sources[link]]
            for i in range(nodes):
                flat_estimates[i] += alpha * (spacing * totals[i] + lowest_x * balances[i])
        else:
            for n in range(0, drawn_wide, _WIDE):
                _draw(_WIDE, (n, flat_sent, flat_estimates, flat_keys, offset, levels))
            for n in range(drawn_wide, sent.size, VECTOR_WIDTH):
                _draw(VECTOR_WIDTH, (n, flat_sent, flat_estimates, flat_keys, offset, levels))
            for i in range(nodes):
                span = np.intp(in_starts[i]), np.intp(in_starts[i + 1])
                factors = -degrees[i] * weights[i], spacing, lowest_x * balances[i], alpha
                for t in range(0, moved_wide, _WIDE):
                    _move(_WIDE, (i, t, sent, estimates, weights, others, span, factors))
                for t in range(moved_wide, trials, VECTOR_WIDTH):
                    _move(VECTOR_WIDTH, (i, t, sent, estimates, weights, others, span, factors))

        # Balancing draws nothing, so one copy serves every trial.
        senders = 0
        for i in range(len(weights)):
            threshold = degrees[i] * gamma
            is_sending = (balances[i] >= threshold) & (threshold > 0)
            amounts[i] = gamma if is_sending else 0.0
            if is_sending:
                senders += 1
        if senders:
            if largest_n > 1:
                for i in range(len(weights)):
                    if amounts[i]:
                        amounts[i] *= min(balances[i] // (degrees[i] * gamma), largest_n)
            for i in range(len(weights)):
                weights[i] += amounts[i]
                balances[i] -= degrees[i] * amounts[i]
            for link in range(len(targets)):
                balances[targets[link]] += amounts[sources[link]]

        if rows[step] >= 0 and _observe(watch, rows[step], first + step + 1, balances, estimates):
            return step + 1
    return len(gammas)


@Cached
def delta_rounds(
    links: Links,
    masses: Floats,
    copies: Floats,
    steps: Floats,
    streaks: Floats,
    estimates: Floats,
    first: int,
    watch: Watch,
) -> int:
    """`delta-push-sum`. A row of the first four arrays is every trial's s, then every trial's z.

    Without loss each replica equals its sender's coder, so one coder for each node and mass serves.
    A streak is the number of equal bits in a row, up to 3, negative for zeros.
    """
    in_starts, in_neighbours, _, _, degrees = links
    nodes, trials = estimates.shape
    inflow, no_balances, rows = np.empty(2 * trials), np.empty(0), watch.rows
    for k in range(len(rows)):
        for i in range(nodes):
            degree = max(degrees[i], 1.0)
            for t in range(2 * trials):
                sign = 1.0 if masses[i, t] / degree >= copies[i, t] else -1.0
                agreeing, step = streaks[i, t] * sign, steps[i, t]
                if agreeing < 0:
                    step = max(SHRINK * step, SMALLEST_STEP)
                if agreeing >= 2:
                    step = GROW * step
                steps[i, t] = step
                streaks[i, t] = sign * min(max(agreeing, 0.0) + 1, 3.0)
                copies[i, t] += sign * step
        for i in range(nodes):
            inflow[:] = 0.0
            for link in range(in_starts[i], in_starts[i + 1]):
                j = in_neighbours[link]
                for t in range(2 * trials):
                    inflow[t] += copies[j, t]
            for t in range(2 * trials):
                masses[i, t] += GAIN * (inflow[t] - degrees[i] * copies[i, t])
            for t in range(trials):
                if masses[i, trials + t] > 0:
                    estimates[i, t] = masses[i, t] / masses[i, trials + t]
        if rows[k] >= 0 and _observe(watch, rows[k], first + k + 1, no_balances, estimates):
            return k + 1
    return len(rows)
