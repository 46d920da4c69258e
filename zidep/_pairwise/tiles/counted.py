"""One target against many sparse counts: a pass down the rows counts all their joint tables.

That is less work than encoding the features would be. The one-pair formulas do the rest.
"""

from collections.abc import Iterator

import numpy as np

from zidep._batches import cached_batches
from zidep._core.numerics.segments import Segments
from zidep._core.tables.joint import Axis, JointTable, encode
from zidep._pairwise.compiled.entries import csr_for_numba
from zidep._pairwise.compiled.kernels.encoding import count_cells
from zidep._pairwise.tiles.direct import DirectTile
from zidep._typing import Array


class CountedTile(DirectTile):
    def _stacked_tables(self) -> Iterator[tuple[JointTable, Segments]]:
        order, features = self.rows.order, self.y.matrix()
        target_levels = encode(self.x.column(0)[order]).codes.astype(np.intp)
        level_sizes = np.bincount(target_levels)
        height, width = len(level_sizes), (self.y.largest_small_count or 0) + 1
        cells = np.zeros((height, width, self.y.n_columns), np.int32)
        count_cells(*csr_for_numba(features), order, target_levels, cells)
        # The rest of each level's rows have the value 0.
        cells[:, 0] = level_sizes[:, np.newaxis] - cells.sum(axis=1, dtype=np.int32)

        for part in cached_batches(self.y.n_columns, height * width):
            tables = cells[..., part].transpose(2, 0, 1).copy()
            one_stratum_each = Segments(np.arange(len(tables)), len(tables))
            yield _stack(tables), one_stratum_each


def _stack(tables: Array) -> JointTable:
    """Turn an array of whole tables into the strata of one. Ranks stand in for the values."""
    count, height, width = tables.shape
    occupied = np.flatnonzero(tables > 0)
    # Levels are numbered on from one table to the next.
    x_level = occupied // width
    table = x_level // height
    y_level = table * width + (occupied - x_level * width)

    def axis(level: Array, size: int) -> Axis:
        values = np.tile(np.arange(size), count)
        return Axis(level, values, Segments.of_lengths(np.full(count, size)))

    mass = tables.ravel()[occupied].astype(float)
    return JointTable(axis(x_level, height), axis(y_level, width), mass)
