"""Assemble whole matrices from tiles."""

from functools import partial

import numpy as np

from zidep._input import Columns
from zidep._pairwise.job import Job
from zidep._pairwise.schedule import map_tiles
from zidep._pairwise.tile import Needs, Tile
from zidep._typing import Array


def compute_matrices(x: Columns, y: Columns, job: Job, *statistics: str) -> list[Array]:
    """Give each statistic for X's columns by Y's. If `y` is `x`, they are exactly symmetric."""
    shape = (x.n_columns, y.n_columns)
    matrices = [np.empty(shape, np.int64 if name == "n" else float) for name in statistics]
    reducer = partial(_statistics, statistics)
    for rows, columns, parts in map_tiles(x, y, job, Needs.of(statistics), lambda *_: reducer):
        for matrix, part in zip(matrices, parts, strict=True):
            if y is x and rows == columns:
                part = np.where(np.tri(len(part), dtype=bool), part.T, part)
            elif y is x:
                matrix[columns, rows] = part.T
            matrix[rows, columns] = part
    return matrices


def _statistics(names: tuple[str, ...], tile: Tile) -> list[Array]:
    return [tile.statistic(name) for name in names]
