"""Turn the caller's values into entries, column by column."""

import numpy as np

from zidep._pairwise.kernels.common import span
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._typing import Array

# Rows of a dense table read at a time: they stay in the processor's cache.
_CHUNK_ROWS = 512

# The two readers visit the rows `order[begin:end]`, and advance `place[c]` for each entry of
# column c. With empty outputs they only count, and tell whether all values are small counts.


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
) -> bool:
    small = True
    for row in range(begin, end):
        for k in range(*span(indptr, order[row])):
            column = np.uint64(indices[k])
            if len(rows):
                _put(row, data[k], place[column], rows, values)
            else:
                small &= _is_small_count(data[k])
            place[column] += 1
    return small


@kernel
def read_dense(
    data: Array, order: Array, begin: int, end: int, place: Array, rows: Array, values: Array
) -> bool:
    small = True
    for start in range(begin, end, _CHUNK_ROWS):
        chunk = order[start : min(start + _CHUNK_ROWS, end)]
        if len(rows) == 0:
            for row in chunk:
                for column in range(data.shape[1]):
                    small &= _is_small_count(data[row, column])
                    place[column] += data[row, column] != 0
            continue
        for column in range(data.shape[1]):
            here, last = np.int64(place[column]), len(chunk)
            # A zero is written too, and then overwritten, which spares a branch.
            while last > 0 and data[chunk[last - 1], column] == 0:
                last -= 1
            for k in range(last):
                value = data[chunk[k], column]
                _put(start + k, value, here, rows, values)
                here += value != 0
            place[column] = here
    return small


@inlined
def _put(row: int, value: float, place: int, rows: Array, values: Array) -> None:
    rows[np.uint64(place)] = row
    values[np.uint64(place)] = value if value == value else 0  # No entry is 0, so that means NaN.


@inlined
def _is_small_count(value: float) -> bool:
    return value != value or (value < 2**16 and value == np.int64(value))


@kernel
def sort_entries(starts: Array, keys: Array, rows: Array, counts: Array, spare: Array) -> None:
    """Sort each column's rows and their small whole keys in place, keeping ties in order."""
    for column in range(len(starts) - 1):
        begin, end = span(starts, column)
        # Without compiling, NumPy would wrap `top + 1` and make a float of `k - begin`.
        top = np.int64(0)
        for k in range(begin, end):
            counts[keys[k]] += 1
            spare[np.uint64(k) - begin] = rows[k]
            top = max(top, np.int64(keys[k]))
        place = np.int64(begin)
        for key in range(top + 1):
            counts[key], place = place, place + counts[key]
        for k in range(begin, end):
            rows[counts[keys[k]]] = spare[np.uint64(k) - begin]
            counts[keys[k]] += 1
        for key in range(top + 1):
            keys[begin : counts[key]] = key
            begin, counts[key] = np.uint64(counts[key]), 0


@kernel
def read_cells(
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    levels: Array,
    cells: Array,
) -> None:
    """Add each entry of a CSR matrix to `cells[its row's level, its value, its column]`."""
    for row in range(len(order)):
        table = cells[levels[row]]
        for k in range(*span(indptr, order[row])):
            table[data[k], np.uint64(indices[k])] += 1
