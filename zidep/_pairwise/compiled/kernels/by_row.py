"""The pairs of sparse columns, at the cost of their shared rows alone.

Y is indexed by row. A margin of X lists the entries of Y that it meets in its rows, and then deals
them out to their margins. Those are numbered within their stratum, as lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import (
    KENDALL,
    Encoded,
    Entries,
    Selection,
    Totals,
    level_range,
    of_stratum,
    span,
)
from zidep._pairwise.compiled.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.compiled.kernels.lookup import Weights
from zidep._pairwise.compiled.kernels.pairs import Request, Workspace, add_pair
from zidep._pairwise.compiled.kernels.shared import SharedRows, excess, first_rows
from zidep._pairwise.compiled.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

# Up to this many shared rows, comparing every two of them is faster than ranking them.
FEW_ROWS = 32


class RowIndex(NamedTuple):
    """Y's entries by row: row r has those from `start[r]`, each with its lane and level.

    Here and in `Dealt`, Y's levels are counted through the whole block.
    """

    start: Array
    lane: Array
    level: Array


class Met(NamedTuple):
    """The entries of Y that one margin of X meets in its rows, in the order of X's levels."""

    x_level: Array
    y_level: Array
    lane: Array
    row: Array  # Only if the rows are weighted


class Dealt(NamedTuple):
    """What one margin of X shares with each lane.

    A lane's k-th row is at the place `k * width + lane` of `rows`, so that a vector can hold the
    k-th rows of neighbouring lanes.
    """

    width: int
    rows: SharedRows
    n_rows: Array
    lift_products: Array
    excess: Array  # Right only for a lane with few rows
    left: Array  # The lanes whose pairs are still to be added


@kernel
def add_pairs_by_row(
    x: Encoded,
    x_columns: Array,
    y: Encoded,
    y_margins: Selection,
    index: RowIndex,
    met: Met,
    dealt: Dealt,
    weights: Weights,
    request: Request,
    work: Workspace,
    out: Totals,
) -> None:
    """Add the totals of the wanted pairs of some columns of X.

    Most sparse pairs share only a few rows, and loops of such uneven lengths are slow. So these
    pairs are finished with vectors, and only the others go through `add_pair`.
    """
    has_shortcut = not (weights.is_weighted or request.counts_positives)
    has_shortcut &= request.method != KENDALL
    for i in x_columns:
        for a in range(x.entries.first_margin[i], x.entries.first_margin[i + 1]):
            partners = y_margins.margins[of_stratum(y_margins, x.entries.stratum[a])]
            n_met = _meet(x.entries, a, index, weights.is_weighted, met)
            x_lift = x.masses.lift[level_range(x.entries, a)]
            _deal_out(met, n_met, x_lift, y.masses.lift, weights, dealt)
            n_left = _list_wanted(y.entries, partners, request.wanted[i], dealt.left)
            if has_shortcut and x.masses.missing[i] == 0:
                _excess_of_few_rows(dealt, len(partners))
                n_left = _add_few_rows(x, a, y, partners, n_left, dealt, weights, out)
            for lane in dealt.left[:n_left]:
                b = partners[lane]
                rows = _rows_of_lane(dealt, lane, y.entries.first_level[b], weights, work.shared)
                add_pair(x, a, y, b, rows, weights, request, work, out)
            _wipe(dealt, len(partners))


@helper
def _meet(x: Entries, margin: int, index: RowIndex, is_weighted: bool, met: Met) -> Any:
    """List Y's entries in the rows of a margin of X, and give their number.

    A row's entries are copied as whole vectors, and the next row overwrites what was too much. A
    loop over so few entries would end at a place that the processor cannot predict.
    """
    count = np.int64(0)
    zero, end = span(x.first_level, margin)
    for level in range(zero, end):
        for entry in range(*span(x.first_entry, level)):
            row = x.rows[entry]
            start = np.int64(index.start[row])
            size = np.int64(index.start[row + 1]) - start
            for k in range(0, size, LANES):
                store(met.x_level, count + k, repeat(np.uint32(level - zero)))
                store(met.y_level, count + k, load(index.level, start + k))
                store(met.lane, count + k, load(index.lane, start + k))
                if is_weighted:
                    store(met.row, count + k, repeat(row))
            count += size
    return count


@helper
def _deal_out(
    met: Met, n_met: int, x_lift: Array, y_lift: Array, weights: Weights, dealt: Dealt
) -> None:
    """Put each row that was met into the next free place of its lane."""
    for k in range(np.uint64(n_met)):
        lane, x_level, y_level = met.lane[k], met.x_level[k], met.y_level[k]
        place = np.uint64(dealt.n_rows[lane] * dealt.width + lane)
        dealt.n_rows[lane] += 1
        dealt.lift_products[lane] += x_lift[x_level] * y_lift[y_level]
        dealt.rows.x[place] = x_level
        dealt.rows.y[place] = y_level
        if weights.is_weighted:
            dealt.rows.weight[place] = weights.of_row[met.row[k]]


@helper
def _list_wanted(y: Entries, partners: Array, is_wanted: Array, lanes: Array) -> Any:
    """Write the lanes of the wanted pairs into `lanes`, without a branch, and give their number."""
    count = np.uint64(0)
    for lane in range(np.uint64(len(partners))):
        lanes[count] = lane
        count += np.uint64(is_wanted[y.column[np.uint64(partners[lane])]])
    return np.int64(count)


@helper
def _add_few_rows(
    x: Encoded,
    a: int,
    y: Encoded,
    partners: Array,
    n_left: int,
    dealt: Dealt,
    weights: Weights,
    out: Totals,
) -> int:
    """Finish the complete pairs with few rows, and keep only the other lanes in `dealt.left`."""
    i = x.entries.column[a]
    n, x_mean = weights.of_stratum[x.entries.stratum[a]], x.masses.mean_lift[a]
    scale = (weights.total / n) ** 2
    count = 0
    for lane in dealt.left[:n_left]:
        b = np.uint64(partners[lane])
        j = y.entries.column[b]
        mean_product = x_mean * y.masses.mean_lift[b]
        if dealt.n_rows[lane] > FEW_ROWS or y.masses.missing[j] > 0:
            dealt.left[count] = lane
            count += 1
        elif mean_product > 0:  # Otherwise a margin is constant.
            out.n2_statistic[i, j] += scale * (dealt.lift_products[lane] - n * mean_product)
            out.n2_excess[i, j] += scale * dealt.excess[lane]
    return count


@helper
def _excess_of_few_rows(dealt: Dealt, n_lanes: int) -> None:
    """Score the rows of each lane that has few, by comparing every two of them.

    A vector's lanes are all taken to be as long as its longest. The unused places hold level 0.
    They lie below the rows and tie with each other, which adds a known amount to each sum.
    """
    x, y, _ = dealt.rows
    width = dealt.width
    zero = repeat(np.int32(0))
    for left in range(0, n_lanes, LANES):
        count = load(dealt.n_rows, left)
        size = _most_rows(dealt, left)
        products = x_spread = y_spread = count * (count - size) * size
        for row in range(size):
            own_x, own_y = load(x, row * width + left), load(y, row * width + left)
            u = v = zero
            for other in range(size):
                u += _sign(own_x, load(x, other * width + left))
                v += _sign(own_y, load(y, other * width + left))
            products += u * v
            x_spread += u * u
            y_spread += v * v
        own = excess(floats(count), floats(products), floats(x_spread), floats(y_spread))
        store(dealt.excess, left, own)


@inlined
def _most_rows(dealt: Dealt, left: int) -> int:
    """Give the rows of the longest of `LANES` lanes, but at most `FEW_ROWS`."""
    most = 0
    for lane in range(LANES):
        most = max(most, dealt.n_rows[np.uint64(left + lane)])
    return min(most, FEW_ROWS)


@inlined
def _sign(first: Array, second: Array) -> Array:
    """Give the sign of a difference. A shift by 31 bits makes a negative lane -1, and others 0."""
    return ((first - second) >> 31) - ((second - first) >> 31)


@inlined
def _rows_of_lane(
    dealt: Dealt, lane: int, y_zero: int, weights: Weights, room: SharedRows
) -> SharedRows:
    count = dealt.n_rows[lane]
    for k in range(np.uint64(count)):
        place = np.uint64(np.int64(k) * dealt.width + lane)
        room.x[k] = dealt.rows.x[place]
        room.y[k] = dealt.rows.y[place] - y_zero
        if weights.is_weighted:
            room.weight[k] = dealt.rows.weight[place]
    return first_rows(room, count)


@helper
def _wipe(dealt: Dealt, n_lanes: int) -> None:
    """Rows past the first `FEW_ROWS` may stay, since only those that were just dealt are read."""
    zero = repeat(np.int32(0))
    for left in range(0, n_lanes, LANES):
        for row in range(_most_rows(dealt, left)):
            store(dealt.rows.x, row * dealt.width + left, zero)
            store(dealt.rows.y, row * dealt.width + left, zero)
        store(dealt.n_rows, left, zero)
        store(dealt.lift_products, left, repeat(0.0))
