"""Turn the caller's values into entries, column by column.

A table is read twice: once to count each column's entries, and once to put them in their places.
Both passes visit the caller's rows `order[begin:end]`, so threads can share the rows out.
"""

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import Entries, Masses, span
from zidep._pairwise.compiled.kernels.compiler import inlined, kernel
from zidep._typing import Array

# Rows of a dense table read at a time: they stay in the processor's cache.
_CHUNK_ROWS = 512


@kernel
def count_sparse(
    indptr: Array, indices: Array, data: Array, order: Array, begin: int, end: int, counts: Array
) -> bool:
    """Count each column's entries in a CSR matrix, and tell whether all are small counts."""
    are_small = True
    for row in range(begin, end):
        for k in range(*span(indptr, order[row])):
            are_small &= _is_small_count(data[k])
            counts[np.uint64(indices[k])] += 1
    return are_small


@kernel
def count_dense(data: Array, order: Array, begin: int, end: int, counts: Array) -> bool:
    """Count each column's entries in an array, and tell whether all are small counts."""
    are_small = True
    for row in order[begin:end]:
        for column in range(data.shape[1]):
            are_small &= _is_small_count(data[row, column])
            counts[column] += data[row, column] != 0  # A branch would be mispredicted.
    return are_small


@kernel
def read_sparse(
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    begin: int,
    end: int,
    place: Array,
    rows: Array,
    values: Array,
) -> None:
    """Copy a CSR matrix's entries to `rows` and `values`. Column c's go from `place[c]` on."""
    for row in range(begin, end):
        for k in range(*span(indptr, order[row])):
            column = np.uint64(indices[k])
            _put(row, data[k], place[column], rows, values)
            place[column] += 1


@kernel
def read_dense(
    data: Array, order: Array, begin: int, end: int, place: Array, rows: Array, values: Array
) -> None:
    """Copy an array's entries to `rows` and `values`. Column c's go from `place[c]` on.

    It takes some hundred rows at a time, so that it can go down each column within the cache.
    """
    for start in range(begin, end, _CHUNK_ROWS):
        chunk = order[start : min(start + _CHUNK_ROWS, end)]
        for column in range(data.shape[1]):
            # A zero is written too and then overwritten, which spares a branch. Those after the
            # last entry are left out, since their place is not ours.
            length = len(chunk)
            while length > 0 and data[chunk[length - 1], column] == 0:
                length -= 1
            here = np.int64(place[column])
            for k in range(length):
                value = data[chunk[k], column]
                _put(start + k, value, here, rows, values)
                here += value != 0
            place[column] = here


@inlined
def _put(row: int, value: float, place: int, rows: Array, values: Array) -> None:
    """Store an entry. No entry is 0, so that value is free to mean missing."""
    is_missing = value != value
    rows[np.uint64(place)] = row
    values[np.uint64(place)] = 0 if is_missing else value


@inlined
def _is_small_count(value: float) -> bool:
    is_missing = value != value
    return is_missing or (value < 2**16 and value == np.int64(value))


@kernel
def number_levels(block: Entries, out: Array) -> None:
    """Give each entry its level, counted from its margin's zero."""
    for margin in range(len(block.stratum)):
        zero, end = span(block.first_level, margin)
        for level in range(zero, end):
            for entry in range(*span(block.first_entry, level)):
                out[entry] = np.uint64(level) - zero


@kernel
def score_entries(block: Entries, masses: Masses, out: Array) -> None:
    """Give each entry its shifted score, or 0 in a constant margin."""
    for margin in range(len(block.stratum)):
        varies = masses.mean_shifted[margin] > 0
        for level in range(*span(block.first_level, margin)):
            for entry in range(*span(block.first_entry, level)):
                out[entry] = masses.shifted[level] * varies


@kernel
def count_cells(
    indptr: Array, indices: Array, data: Array, order: Array, levels: Array, cells: Array
) -> None:
    """Count one target's joint tables with all the columns of a CSR matrix of small counts.

    Each entry adds 1 to `cells[its row's level, its value, its column]`. The rows are taken as
    they are stored, so nothing has to be sorted.
    """
    for row in range(len(order)):
        table = cells[levels[row]]
        for k in range(*span(indptr, order[row])):
            table[data[k], np.uint64(indices[k])] += 1
