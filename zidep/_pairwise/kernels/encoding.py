"""Number the distinct values of a block's columns, and regroup its entries."""

import numpy as np

from zidep._pairwise.kernels.compiler import kernel
from zidep._typing import Array


@kernel
def split_positions(positions: Array, width: int, offset: int, ends: Array, column: Array) -> None:
    """Turn positions in a flattened chunk into columns, and the ends of the rows that have any."""
    for k in range(len(positions)):
        row = np.uint32(positions[k]) // np.uint32(width)
        ends[row] = offset + k + 1
        column[k] = positions[k] - row * width


@kernel
def count_levels(column: Array, value: Array, slots: Array, first: Array, level: Array) -> None:
    """Number small whole values without a sort. `slots` is zeros, a column by a value."""
    for k in range(len(column)):
        slots[column[k], value[k]] = 1
    for c in range(slots.shape[0]):
        last = first[c]
        for v in range(1, slots.shape[1]):
            last += slots[c, v]
            slots[c, v] = last
        first[c + 1] = last + 1
    for k in range(len(column)):
        level[k] = slots[column[k], value[k]]


@kernel
def sort_levels(start: Array, value: Array, order: Array, first: Array, level: Array) -> None:
    """Number any positive values. They are grouped by column, and `order` sorts each group."""
    for c in range(len(start) - 1):
        last, previous = np.int64(first[c]), 0.0
        for k in order[start[c] : start[c + 1]]:
            last += value[start[c] + k] != previous
            level[start[c] + k], previous = last, value[start[c] + k]
        first[c + 1] = last + 1


@kernel
def add_by_group(row_start: Array, group: Array, weights: Array, mass: Array) -> None:
    if len(weights) == 0:
        for g in group:
            mass[g] += 1
    for row in range(len(weights)):
        for k in range(row_start[row], row_start[row + 1]):
            mass[group[k]] += weights[row]


@kernel
def group_rows(row_start: Array, group: Array, start: Array, rows: Array, place: Array) -> None:
    """Sort the entries by group, noting the `place` of each and the row in each place.

    `start` comes as zeros, two more than there are groups.
    """
    for g in group:
        start[g + 2] += 1
    for g in range(2, len(start)):
        start[g] += start[g - 1]
    for row in range(len(row_start) - 1):
        for k in range(row_start[row], row_start[row + 1]):
            place[k] = start[group[k] + 1]
            rows[place[k]] = row
            start[group[k] + 1] += 1
