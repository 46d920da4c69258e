"""Find one pair's shared rows by looking them up, and take out the rows with a missing value.

A column of Y marks its level in each of its rows, and columns of X then walk past those marks.
"""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import Entries, clear, span
from zidep._pairwise.compiled.kernels.compiler import helper, inlined
from zidep._pairwise.compiled.kernels.shared import SharedRows, first_rows
from zidep._typing import Array

UNMARKED = 2**32 - 1
# Numba would compile a function once for a literal True, and again for False.
MARK, WIPE = np.bool_(True), np.bool_(False)


class Weights(NamedTuple):
    """The mass of each row, if the rows are weighted, of each stratum, and of all rows."""

    is_weighted: bool
    of_row: Array
    of_stratum: Array
    total: float


class Marks(NamedTuple):
    """One column of Y, spread out. All other places hold `UNMARKED`."""

    level: Array  # For each row
    margin: Array  # For each stratum


def empty_marks(n_rows: int, n_strata: int) -> Marks:
    return Marks(np.full(n_rows, UNMARKED, np.uint32), np.full(n_strata, UNMARKED, np.int64))


@inlined
def mark_strata(y: Entries, column: int, marks: Marks, is_on: np.bool_) -> None:
    """Write a column's marks for the strata, or wipe them again."""
    for margin in range(y.first_margin[column], y.first_margin[column + 1]):
        marks.margin[y.stratum[margin]] = margin if is_on else UNMARKED


@helper
def mark_rows(y: Entries, column: int, marks: Marks, is_on: np.bool_) -> None:
    """Write a column's marks for the rows, or wipe them again."""
    for margin in range(y.first_margin[column], y.first_margin[column + 1]):
        zero = y.first_level[margin]
        for level in range(zero, y.first_level[margin + 1]):
            mark = level - zero if is_on else UNMARKED
            for entry in range(*span(y.first_entry, level)):
                marks.level[y.rows[entry]] = mark


@inlined
def entries_of(block: Entries, margin: int) -> range:
    zero, end = span(block.first_level, margin)
    return range(np.uint64(block.first_entry[zero]), np.uint64(block.first_entry[end]))


@inlined
def gather(
    x: Entries, x_levels: Array, margin: int, marks: Marks, weights: Weights, room: SharedRows
) -> SharedRows:
    """List the rows of a margin of X that have a mark. `x_levels` has each entry's level."""
    x_entries = entries_of(x, margin)
    return first_rows(room, _copy_marked(x_entries, x.rows, x_levels, marks.level, weights, room))


@helper
def _copy_marked(
    entries: range, rows: Array, levels: Array, marks: Array, weights: Weights, room: SharedRows
) -> Any:
    count = np.uint64(0)
    for entry in entries:
        # A place is overwritten until a row is shared, since a branch would be mispredicted.
        row = rows[entry]
        mark = marks[row]
        room.x[count] = levels[entry]
        room.y[count] = mark
        if weights.is_weighted:
            room.weight[count] = weights.of_row[row]
        count += np.uint64(mark != UNMARKED)
    return np.int64(count)


@helper
def drop_missing(
    rows: SharedRows, F: Array, G: Array, total: float, room: Array
) -> tuple[int, Array, Array, float]:
    """Take out the rows where either column is missing, which is its level 0.

    Gives the number of shared rows that are left at the front, both margins on the complete rows,
    and the mass that is missing in both columns. `total` is the mass of the stratum.
    """
    x_lost, y_lost = room[0, : len(F)], room[1, : len(G)]
    clear(x_lost, len(F))
    clear(y_lost, len(G))
    count = 0
    for k in range(np.uint64(len(rows.x))):
        x, y, weight = rows.x[k], rows.y[k], rows.weight[k]
        if y == 0:
            x_lost[x] += weight
        elif x == 0:
            y_lost[y] += weight
        else:
            place = np.uint64(count)
            rows.x[place], rows.y[place], rows.weight[place] = x, y, weight
            count += 1
    both_missing = x_lost[0]
    y_missing = total - G[-1]
    n = F[-1] - y_missing + both_missing
    _subtract(F, x_lost, n)
    _subtract(G, y_lost, n)
    return count, x_lost, y_lost, both_missing


@inlined
def _subtract(F: Array, lost: Array, n: float) -> None:
    """Turn `lost`, in place, into the cumulative masses that remain. They add up to n."""
    reached = n
    for level in range(len(F) - 1, 0, -1):
        remaining = F[level] - F[level - 1] - lost[level]
        lost[level] = reached
        reached -= remaining
    lost[0] = reached
