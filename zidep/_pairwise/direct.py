"""Small jobs, through the one-pair formulas: no import of Numba and no wait for a compiler."""

import itertools

import numpy as np

from zidep._core.bounds import method_bounds
from zidep._core.decomposition import decompose, plugin_rho
from zidep._core.significance import SHAPE_PARTS, null_shape
from zidep._core.table import Levels, Table, batches, encode, tabulate
from zidep._input import Columns
from zidep._pairwise.job import Job
from zidep._pairwise.tile import Needs, Tile
from zidep._typing import Array

_MAX_PAIRS = 1500
_MAX_PAIR_ROWS = 2_000_000
# Up to two columns against themselves, counting cells is the fastest way at any length.
_ALWAYS_PAIRS = 3


def is_small(x: Columns, y: Columns) -> bool:
    n_pairs = x.n_columns * (x.n_columns + 1) // 2 if y is x else x.n_columns * y.n_columns
    return n_pairs <= max(_ALWAYS_PAIRS, min(_MAX_PAIRS, _MAX_PAIR_ROWS // x.n_rows))


def direct_tile(x: Columns, y: Columns, job: Job, needs: Needs) -> Tile:
    """Measure all pairs as one tile."""
    x_levels = [_encode(column) for column in x.each_column()]
    y_levels = x_levels if y is x else [_encode(column) for column in y.each_column()]
    shape = (x.n_columns, y.n_columns)
    everything = itertools.product(*map(range, shape))
    pairs = np.array([(i, j) for i, j in everything if i <= j or y is not x])

    n, plugin, rho, lower, upper = np.zeros((5, *shape))
    x_shape, y_shape = np.ones((2, SHAPE_PARTS, *shape))
    done = 0
    for batch in batches(_tabulate(x_levels[i], y_levels[j], job.weights) for i, j in pairs):
        i, j = pairs[done : done + len(batch.mass)].T
        done += len(batch.mass)
        n[i, j] = batch.total
        if needs.rho:
            rho[i, j] = decompose(batch, job.method).rho
        if needs.bounds:
            lower[i, j], upper[i, j] = method_bounds(batch.x_margin, batch.y_margin, job.method)
        if needs.test:
            plugin[i, j] = plugin_rho(batch)
            x_shape[:, i, j] = null_shape(batch.x_margin)
            y_shape[:, i, j] = null_shape(batch.y_margin)

    def bound(side: Array) -> Array:
        return np.where(side > 0, upper, lower)

    return Tile(n, plugin, rho, x_shape, y_shape, bound, job.min_periods)


def _encode(values: Array) -> tuple[Levels, Array]:
    """Give a column's levels, and the rows where it is missing."""
    missing = np.flatnonzero(np.isnan(values))
    return encode(np.nan_to_num(values) if len(missing) else values), missing


def _tabulate(
    first: tuple[Levels, Array], second: tuple[Levels, Array], weights: Array | None
) -> Table:
    (x, x_missing), (y, y_missing) = first, second
    if len(x_missing) == len(y_missing) == 0:
        return tabulate(x, y, weights)
    complete = np.ones(len(x.codes), dtype=bool)
    complete[x_missing] = complete[y_missing] = False
    weights = None if weights is None else weights[complete]
    return tabulate(x.take(complete), y.take(complete), weights)
