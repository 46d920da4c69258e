"""Put the tiles' results together: as whole matrices, or for a list of pairs."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from zidep._batches import cached_batches
from zidep._core.search.tiling import TileName
from zidep._pairwise.comparison import Comparison, Reducer
from zidep._pairwise.quantities import Quantity, measure
from zidep._typing import Array

# The threads share out this many bands of a matrix's rows.
_BANDS = 16


def matrices(comparison: Comparison, *quantities: Quantity) -> dict[Quantity, Array]:
    """Return each quantity for X's columns by Y's. A symmetric comparison gives exact symmetry."""
    x_parts, y_parts = comparison.tiling.x, comparison.tiling.y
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
    listed = comparison.tiling.locate(x, y)

    def reducer_for(name: TileName) -> Reducer:
        return partial(measure, quantities, (listed[name].i, listed[name].j))

    results = _empty(quantities, (len(x),))
    for name, found in comparison.map(reducer_for, only=sorted(listed, reverse=True)):
        for quantity, values in found.items():
            results[quantity][listed[name].numbers] = values
    return results


def _empty(quantities: tuple[Quantity, ...], shape: tuple[int, ...]) -> dict[Quantity, Array]:
    return {
        name: np.empty(shape, np.int64 if name in ("n", "n_both") else float) for name in quantities
    }


def _reorder(places: Array, rows: Array) -> None:
    for part in cached_batches(len(rows), 4 * len(places)):
        chunk = rows[part]
        chunk.copy().take(places, axis=1, out=chunk, mode="clip")  # "clip" spares a buffer.
