"""Put the tiles' results together: as whole matrices, or for a list of pairs."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from zidep._pairwise.comparison import Comparison
from zidep._pairwise.tile import Quantity, measure
from zidep._typing import Array

# Cells reordered at a time: they stay in the processor's cache.
_CHUNK = 2**15


def matrices(comparison: Comparison, *quantities: Quantity) -> dict[Quantity, Array]:
    """Give each quantity for X's columns by Y's. If `y` is `x`, they are exactly symmetric."""
    x_parts, y_parts = comparison.x_parts, comparison.y_parts
    results = _empty(quantities, (comparison.x.n_columns, comparison.y.n_columns))
    # A block's columns lie all over a row. Writing them side by side, and putting each row in
    # order at the end, is much faster.
    ends = np.cumsum([0, *map(len, y_parts)])
    reducer = partial(measure, quantities, None)
    for (a, b), found in comparison.map(lambda _: reducer):
        for name, matrix in results.items():
            part = found[name]
            if comparison.y is comparison.x and a == b:
                part = np.where(np.tri(len(part), dtype=bool), part.T, part)
            elif comparison.y is comparison.x:
                matrix[y_parts[b], ends[a] : ends[a + 1]] = part.T
            matrix[x_parts[a], ends[b] : ends[b + 1]] = part

    places = np.concatenate(y_parts).argsort()
    with ThreadPoolExecutor(comparison.n_local_threads) as threads:
        for matrix in results.values():
            list(threads.map(partial(_reorder, places), np.array_split(matrix, 16)))
    return results


def listed_pairs(
    comparison: Comparison, x: Array, y: Array, *quantities: Quantity
) -> dict[Quantity, Array]:
    """Give each quantity for the columns `x[k]` and `y[k]`. Other pairs cost little or nothing."""
    (a, i), (b, j) = _locate(comparison.x_parts, x), _locate(comparison.y_parts, y)
    if comparison.y is comparison.x:
        below = (a > b) | ((a == b) & (i > j))
        a, i, b, j = np.where(below, (b, j, a, i), (a, i, b, j))
    tile = a * len(comparison.y_parts) + b
    order = tile.argsort(kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)
    members = {(int(a[k[0]]), int(b[k[0]])): k for k in reversed(parts) if len(k)}

    results = _empty(quantities, (len(x),))
    for name, found in comparison.map(
        lambda name: partial(measure, quantities, (i[members[name]], j[members[name]])),
        only=list(members),
    ):
        for quantity, values in found.items():
            results[quantity][members[name]] = values
    return results


def _empty(quantities: tuple[Quantity, ...], shape: tuple[int, ...]) -> dict[Quantity, Array]:
    return {
        name: np.empty(shape, np.int64 if name in ("n", "n_both") else float) for name in quantities
    }


def _reorder(places: Array, rows: Array) -> None:
    step = max(_CHUNK // len(places), 1)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        chunk.copy().take(places, axis=1, out=chunk, mode="clip")


def _locate(parts: list[Array], columns: Array) -> tuple[Array, Array]:
    """Give the block of each column, and its place in that block."""
    starts = np.cumsum([0, *map(len, parts)])
    place = np.concatenate(parts).argsort()[columns]
    block = starts.searchsorted(place, "right") - 1
    return block.astype(np.int32), (place - starts[block]).astype(np.int32)
