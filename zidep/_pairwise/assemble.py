"""Put the tiles' results together: as whole matrices, or for a list of pairs."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from zidep._core.arrays import positions_by_key
from zidep._pairwise.comparison import Comparison, Reducer, TileName
from zidep._pairwise.quantities import Quantity, measure
from zidep._typing import Array

# Cells reordered at a time: they stay in the processor's cache.
_CHUNK = 2**15
# The threads share out this many bands of a matrix's rows.
_BANDS = 16


def matrices(comparison: Comparison, *quantities: Quantity) -> dict[Quantity, Array]:
    """Return each quantity for X's columns by Y's. A symmetric comparison gives exact symmetry."""
    x_parts, y_parts = comparison.x_parts, comparison.y_parts
    results = _empty(quantities, (comparison.x.n_columns, comparison.y.n_columns))
    # A block's columns lie all over a row. Writing them side by side, and putting each row in
    # order at the end, is much faster.
    ends = np.cumsum([0, *map(len, y_parts)])
    reducer = partial(measure, quantities, None)
    for (a, b), found in comparison.map(lambda _: reducer):
        for name, matrix in results.items():
            part = found[name]
            if comparison.is_symmetric and a == b:
                below = np.tri(len(part), dtype=bool)
                part = np.where(below, part.T, part)
            elif comparison.is_symmetric:
                matrix[y_parts[b], ends[a] : ends[a + 1]] = part.T
            matrix[x_parts[a], ends[b] : ends[b + 1]] = part

    if len(y_parts) > 1 or (np.diff(y_parts[0]) < 0).any():
        reorder = partial(_reorder, np.concatenate(y_parts).argsort())
        with ThreadPoolExecutor(comparison.scheduler.n_local_threads) as threads:
            for matrix in results.values():
                list(threads.map(reorder, np.array_split(matrix, _BANDS)))
    return results


def listed_pairs(
    comparison: Comparison, x: Array, y: Array, *quantities: Quantity
) -> dict[Quantity, Array]:
    """Return each quantity for the columns `x[k]` and `y[k]`. Other pairs cost little."""
    x_block, x_place = _locate(comparison.x_parts, x)
    y_block, y_place = _locate(comparison.y_parts, y)
    if comparison.is_symmetric:
        below = (x_block > y_block) | ((x_block == y_block) & (x_place > y_place))
        x_block[below], y_block[below] = y_block[below], x_block[below]
        x_place[below], y_place[below] = y_place[below], x_place[below]
    members = _members_of_tiles(x_block, y_block)

    def reducer_for(name: TileName) -> Reducer:
        pairs = members[name]
        return partial(measure, quantities, (x_place[pairs], y_place[pairs]))

    results = _empty(quantities, (len(x),))
    for name, found in comparison.map(reducer_for, only=sorted(members, reverse=True)):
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
        chunk.copy().take(places, axis=1, out=chunk, mode="clip")  # "clip" spares a buffer.


def _locate(parts: list[Array], columns: Array) -> tuple[Array, Array]:
    """Return the block of each column, and its place in that block."""
    starts = np.cumsum([0, *map(len, parts)])
    place = np.concatenate(parts).argsort()[columns]
    block = starts.searchsorted(place, "right") - 1
    return block.astype(np.int32), (place - starts[block]).astype(np.int32)


def _members_of_tiles(x_block: Array, y_block: Array) -> dict[TileName, Array]:
    """Return the numbers of the listed pairs that lie in each tile."""
    if len(x_block) == 0:
        return {}
    tile = x_block * (y_block.max() + 1) + y_block
    return {(int(x_block[k[0]]), int(y_block[k[0]])): k for k in positions_by_key(tile)}
