"""Count pairs of codes: on a grid if that is small, and otherwise by sorting."""

import numpy as np

from zidep._batches import cached_batches
from zidep._typing import Array

# A range of keys this small is counted rather than sorted, however few the rows.
SMALL_RANGE = 2**12
# Up to this many cells for each row, marking them on a grid is faster than sorting.
_CELLS_PER_ROW = 12


def add_up(
    x: Array, y: Array, height: int, width: int, weights: Array | None
) -> tuple[Array, Array, Array]:
    """Return both codes and the mass of each pair that occurs, in order."""
    size = height * width
    is_long = len(x) >= 4 * size**2  # Beside a grid of all the pairs of cells.
    if weights is None and is_long:
        mass = _count_in_twos(x, y, height, width)
    elif size <= len(x) + SMALL_RANGE:
        mass = np.bincount(_keys(x, y, height, width).astype(np.intp), weights)
    elif weights is None:
        # The rows where both are zero are most, and need no sorting.
        rows = np.flatnonzero(np.logical_or(x, y))
        keys, mass = np.unique(_keys(x[rows], y[rows], height, width), return_counts=True)
        if len(rows) < len(x):
            keys, mass = np.insert(keys, 0, 0), np.insert(mass, 0, len(x) - len(rows))
        return *_codes(keys, width), mass.astype(float)
    else:
        x, y, pair = number_pairs(x, y, height, width)
        return x, y, np.bincount(pair, weights).astype(float)
    keys = np.flatnonzero(mass)
    return *_codes(keys, width), mass[keys].astype(float)


def sort_with_order(values: Array) -> tuple[Array, Array]:
    """Return the order of positive values, and the values in that order.

    The bits of positive floats sort as the floats do, and NumPy's sort is several times as fast as
    its argsort. So the last bits of each value give way to its place.
    """
    if values.dtype != float or len(values) < SMALL_RANGE:
        order = values.argsort()
        return order, values[order]
    mask = np.uint64(2 ** len(values).bit_length() - 1)
    packed = values.view(np.uint64) & ~mask
    packed |= np.arange(len(values), dtype=np.uint64)
    packed.sort()
    packed &= mask
    order = packed.view(np.int64)
    rising = values[order]

    # Only values that differ in those bits alone can be out of order.
    if (rising[1:] < rising[:-1]).any():
        kept_bits = rising.view(np.uint64) & ~mask
        ties_next = np.append(kept_bits[1:] == kept_bits[:-1], False)
        near = np.flatnonzero(ties_next | np.roll(ties_next, 1))
        mended = near[rising[near].argsort()]
        order[near], rising[near] = order[mended], rising[mended]
    return order, rising


def number_pairs(x: Array, y: Array, height: int, width: int) -> tuple[Array, Array, Array]:
    """Return both codes of each pair that occurs, in order, and each row's place among them."""
    keys = _keys(x, y, height, width).astype(np.intp)
    if height * width > _CELLS_PER_ROW * len(x) + SMALL_RANGE:
        used, place = np.unique(keys, return_inverse=True)
        return *_codes(used, width), place
    occurs = np.zeros(height * width, bool)
    occurs[keys] = True
    used = np.flatnonzero(occurs)
    places = np.empty(height * width, np.intp)
    places[used] = np.arange(len(used))
    return *_codes(used, width), places[keys]


def _keys(x: Array, y: Array, height: int, width: int) -> Array:
    """Number the cells of a grid, in the narrowest dtype that holds its size."""
    keys = x.astype(np.min_scalar_type(height * width))
    keys *= width
    keys += y.astype(keys.dtype, copy=False)
    return keys


def _codes(keys: Array, width: int) -> tuple[Array, Array]:
    keys = keys.astype(np.intp, copy=False)
    x = keys // width
    return x, keys - x * width


def _count_in_twos(x: Array, y: Array, height: int, width: int) -> Array:
    """Count two rows with each increment, which halves the slowest step on long columns."""
    size = height * width
    twos, singles = np.zeros((size, size)), np.zeros(size)
    for rows in cached_batches(len(x)):
        keys = _keys(x[rows], y[rows], height, width)
        half = len(keys) // 2
        joined = _keys(keys[:half], keys[half : 2 * half], size, size)
        np.add.at(twos.reshape(-1), joined.astype(np.intp), 1.0)
        singles[keys[2 * half :]] += 1  # An odd row is left over.
    return twos.sum(axis=0) + twos.sum(axis=1) + singles
