"""One target against many sparse counts: a pass down the rows counts all their joint tables.

That is less work than encoding the features would be. The one-pair formulas do the rest.
"""

from collections.abc import Iterator

import numpy as np

from zidep._core.runs import Runs
from zidep._core.table import BATCH_CELLS, Axis, Table, encode
from zidep._pairwise.blocks import for_numba
from zidep._pairwise.direct import DirectTile
from zidep._pairwise.kernels.encoding import read_cells
from zidep._typing import Array


class CountedTile(DirectTile):
    def _stacked_tables(self) -> Iterator[tuple[Table, Runs]]:
        order, counts = self.layout.order, self.y.values
        levels = encode(self.x.column(0)[order]).codes.astype(np.intp)
        sizes = np.bincount(levels)
        cells = np.zeros((len(sizes), int(counts.data.max()) + 1, self.y.n_columns), np.int32)
        parts = map(for_numba, (counts.indptr, counts.indices, counts.data))
        read_cells(*parts, order, levels, cells)
        cells[:, 0] = sizes[:, np.newaxis] - cells.sum(axis=1, dtype=np.int32)
        step = max(BATCH_CELLS // cells[..., 0].size, 1)
        for start in range(0, self.y.n_columns, step):
            tables = cells[..., start : start + step].transpose(2, 0, 1).copy()
            yield _stack(tables), Runs(np.arange(len(tables)), len(tables))


def _stack(tables: Array) -> Table:
    """Turn an array of whole tables into the strata of one. Ranks stand in for the values."""
    count, height, width = tables.shape
    occupied = np.flatnonzero(tables > 0)
    x = occupied // width
    y = x // height * width + (occupied - x * width)
    x_axis, y_axis = (
        Axis(level, np.tile(np.arange(size), count), Runs.of_lengths(np.full(count, size)))
        for level, size in ((x, height), (y, width))
    )
    return Table(x_axis, y_axis, tables.ravel()[occupied].astype(float))
