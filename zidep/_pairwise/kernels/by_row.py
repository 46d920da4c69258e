"""The pairs of sparse columns, at the cost of their shared rows alone.

Y is indexed by row. A margin of X walks through its rows once, and deals each out to the margins
of Y that have an entry there. Those are numbered within their stratum, as lanes.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.arrays import (
    KENDALL,
    Selection,
    Side,
    Totals,
    of_stratum,
    span,
)
from zidep._pairwise.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.kernels.lookup import Weights, entries_of
from zidep._pairwise.kernels.pairs import Request, Workspace, add_pair
from zidep._pairwise.kernels.shared import SharedRows, excess, first_rows
from zidep._pairwise.kernels.vectors import LANES, floats, load, repeat, store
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


@kernel
def add_pairs_by_row(
    x: Side,
    x_levels: Array,
    x_columns: Array,
    y: Side,
    y_margins: Selection,
    index: RowIndex,
    dealt: Dealt,
    weights: Weights,
    request: Request,
    work: Workspace,
    out: Totals,
) -> None:
    """Add the totals of the wanted pairs of some columns of X. `x_levels` has each entry's level.

    Most sparse pairs share only a few rows, and loops of such uneven lengths are slow. So these
    pairs are finished with vectors, and only the others go through `add_pair`.
    """
    has_shortcut = not (weights.is_weighted or request.counts_positives)
    has_shortcut &= request.method != KENDALL
    for i in x_columns:
        for a in range(x.entries.first_margin[i], x.entries.first_margin[i + 1]):
            stratum = x.entries.stratum[a]
            partners = y_margins.margins[of_stratum(y_margins, stratum)]
            _deal_out(x, x_levels, a, y.masses.lift, index, weights, dealt)
            if has_shortcut:
                _excess_of_few_rows(dealt, len(partners))

            n, x_mean = weights.of_stratum[stratum], x.masses.mean_lift[a]
            scale = (weights.total / n) ** 2
            for lane in range(np.uint64(len(partners))):
                b = np.uint64(partners[lane])
                j = y.entries.column[b]
                if not request.wanted[i, j]:
                    continue
                is_complete = x.masses.missing[i] + y.masses.missing[j] == 0
                mean_product = x_mean * y.masses.mean_lift[b]
                if has_shortcut and is_complete and dealt.n_rows[lane] <= FEW_ROWS:
                    if mean_product > 0:  # Otherwise a margin is constant.
                        statistic = dealt.lift_products[lane] - n * mean_product
                        out.statistic[i, j] += scale * statistic
                        out.excess[i, j] += scale * dealt.excess[lane]
                else:
                    y_zero = y.entries.first_level[b]
                    rows = _rows_of_lane(dealt, np.int64(lane), y_zero, weights, work.shared)
                    add_pair(x, a, y, np.int64(b), rows, weights, request, work, out)
            _wipe(dealt, len(partners))


@helper
def _deal_out(
    x: Side,
    x_levels: Array,
    margin: int,
    y_lift: Array,
    index: RowIndex,
    weights: Weights,
    dealt: Dealt,
) -> None:
    zero = np.uint64(x.entries.first_level[margin])
    for entry in entries_of(x.entries, margin):
        row, level = x.entries.rows[entry], x_levels[entry]
        lift = x.masses.lift[zero + level]
        for k in range(*span(index.start, row)):
            lane = index.lane[k]
            place = np.uint64(dealt.n_rows[lane] * dealt.width + lane)
            dealt.n_rows[lane] += 1
            dealt.lift_products[lane] += lift * y_lift[index.level[k]]
            dealt.rows.x[place] = level
            dealt.rows.y[place] = index.level[k]
            if weights.is_weighted:
                dealt.rows.weight[place] = weights.of_row[row]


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
