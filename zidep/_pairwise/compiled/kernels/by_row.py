"""The pairs of sparse columns, at the cost of their shared rows alone.

Y is indexed by row. A margin of X lists the entries of Y that it meets in its rows, and then sorts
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

    Here and in `MatchesByLane`, Y's levels are counted through the whole block.
    """

    start: Array
    lane: Array
    level: Array


class Matches(NamedTuple):
    """The entries of Y that one margin of X meets in its rows, in the order of X's levels."""

    x_level: Array
    y_level: Array
    lane: Array
    row: Array  # Only if the rows are weighted


class MatchesByLane(NamedTuple):
    """What one margin of X shares with each lane.

    A lane's k-th row is at the place `k * width + lane` of `rows`, so that a vector can hold the
    k-th rows of neighbouring lanes.
    """

    width: int
    rows: SharedRows
    n_rows: Array
    shifted_products: Array
    excess: Array  # Right only for a lane with few rows
    left: Array  # The lanes whose pairs are still to be added


@kernel
def add_pairs_by_row(
    x: Encoded,
    x_columns: Array,
    y: Encoded,
    y_margins: Selection,
    index: RowIndex,
    matches: Matches,
    by_lane: MatchesByLane,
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
            n_matches = _list_matches(x.entries, a, index, weights.is_weighted, matches)
            x_shifted = x.masses.shifted[level_range(x.entries, a)]
            _sort_into_lanes(matches, n_matches, x_shifted, y.masses.shifted, weights, by_lane)
            n_left = _list_wanted(y.entries, partners, request.wanted[i], by_lane.left)
            if has_shortcut and x.masses.missing[i] == 0:
                _excess_of_few_rows(by_lane, len(partners))
                n_left = _add_few_rows(x, a, y, partners, n_left, by_lane, weights, out)
            for lane in by_lane.left[:n_left]:
                b = partners[lane]
                rows = _rows_of_lane(by_lane, lane, y.entries.first_level[b], weights, work.shared)
                add_pair(x, a, y, b, rows, weights, request, work, out)
            _wipe(by_lane, len(partners))


@helper
def _list_matches(
    x: Entries, margin: int, index: RowIndex, is_weighted: bool, matches: Matches
) -> Any:
    """List Y's entries in the rows of a margin of X, and return their number.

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
                store(matches.x_level, count + k, repeat(np.uint32(level - zero)))
                store(matches.y_level, count + k, load(index.level, start + k))
                store(matches.lane, count + k, load(index.lane, start + k))
                if is_weighted:
                    store(matches.row, count + k, repeat(row))
            count += size
    return count


@helper
def _sort_into_lanes(
    matches: Matches,
    n_matches: int,
    x_shifted: Array,
    y_shifted: Array,
    weights: Weights,
    by_lane: MatchesByLane,
) -> None:
    """Put each row that was met into the next free place of its lane."""
    for k in range(np.uint64(n_matches)):
        lane, x_level, y_level = matches.lane[k], matches.x_level[k], matches.y_level[k]
        place = np.uint64(by_lane.n_rows[lane] * by_lane.width + lane)
        by_lane.n_rows[lane] += 1
        by_lane.shifted_products[lane] += x_shifted[x_level] * y_shifted[y_level]
        by_lane.rows.x[place] = x_level
        by_lane.rows.y[place] = y_level
        if weights.is_weighted:
            by_lane.rows.weight[place] = weights.of_row[matches.row[k]]


@helper
def _list_wanted(y: Entries, partners: Array, is_wanted: Array, lanes: Array) -> Any:
    """Write the wanted pairs' lanes into `lanes`, without a branch, and return their number."""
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
    by_lane: MatchesByLane,
    weights: Weights,
    out: Totals,
) -> int:
    """Finish the complete pairs with few rows, and keep only the other lanes in `sorted.left`."""
    i = x.entries.column[a]
    n, x_mean = weights.of_stratum[x.entries.stratum[a]], x.masses.mean_shifted[a]
    scale = (weights.total / n) ** 2
    count = 0
    for lane in by_lane.left[:n_left]:
        b = np.uint64(partners[lane])
        j = y.entries.column[b]
        mean_product = x_mean * y.masses.mean_shifted[b]
        if by_lane.n_rows[lane] > FEW_ROWS or y.masses.missing[j] > 0:
            by_lane.left[count] = lane
            count += 1
        elif mean_product > 0:  # Otherwise a margin is constant.
            out.n2_statistic[i, j] += scale * (by_lane.shifted_products[lane] - n * mean_product)
            out.n2_excess[i, j] += scale * by_lane.excess[lane]
    return count


@helper
def _excess_of_few_rows(by_lane: MatchesByLane, n_lanes: int) -> None:
    """Score the rows of each lane that has few, by comparing every two of them.

    A vector's lanes are all taken to be as long as its longest. The unused places hold level 0.
    They lie below the rows and tie with each other, which adds a known amount to each sum.
    """
    x, y, _ = by_lane.rows
    width = by_lane.width
    zero = repeat(np.int32(0))
    for left in range(0, n_lanes, LANES):
        count = load(by_lane.n_rows, left)
        size = _most_rows(by_lane, left)
        products = x_squares = y_squares = count * (count - size) * size
        for row in range(size):
            row_x, row_y = load(x, row * width + left), load(y, row * width + left)
            u = v = zero
            for other in range(size):
                u += _sign(row_x, load(x, other * width + left))
                v += _sign(row_y, load(y, other * width + left))
            products += u * v
            x_squares += u * u
            y_squares += v * v
        excesses = excess(floats(count), floats(products), floats(x_squares), floats(y_squares))
        store(by_lane.excess, left, excesses)


@inlined
def _most_rows(by_lane: MatchesByLane, left: int) -> int:
    """Return the rows of the longest of `LANES` lanes, but at most `FEW_ROWS`."""
    most = 0
    for lane in range(LANES):
        most = max(most, by_lane.n_rows[np.uint64(left + lane)])
    return min(most, FEW_ROWS)


@inlined
def _sign(first: Array, second: Array) -> Array:
    """Return the sign of a difference. A shift by 31 bits makes a negative lane -1, others 0."""
    return ((first - second) >> 31) - ((second - first) >> 31)


@inlined
def _rows_of_lane(
    by_lane: MatchesByLane, lane: int, y_zero: int, weights: Weights, room: SharedRows
) -> SharedRows:
    count = by_lane.n_rows[lane]
    for k in range(np.uint64(count)):
        place = np.uint64(np.int64(k) * by_lane.width + lane)
        room.x[k] = by_lane.rows.x[place]
        room.y[k] = by_lane.rows.y[place] - y_zero
        if weights.is_weighted:
            room.weight[k] = by_lane.rows.weight[place]
    return first_rows(room, count)


@helper
def _wipe(by_lane: MatchesByLane, n_lanes: int) -> None:
    """Rows past the first `FEW_ROWS` may stay, since only those that were just sorted are read."""
    zero = repeat(np.int32(0))
    for left in range(0, n_lanes, LANES):
        for row in range(_most_rows(by_lane, left)):
            store(by_lane.rows.x, row * by_lane.width + left, zero)
            store(by_lane.rows.y, row * by_lane.width + left, zero)
        store(by_lane.n_rows, left, zero)
        store(by_lane.shifted_products, left, repeat(0.0))
