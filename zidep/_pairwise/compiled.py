"""Measure one tile with the kernels that suit its two blocks."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from zidep._core.significance import SHAPE_PARTS
from zidep._pairwise.blocks import Block
from zidep._pairwise.dense import cheapest_product, dense_lift_products, half_dense_lift_products
from zidep._pairwise.job import Job
from zidep._pairwise.kernels import ranks
from zidep._pairwise.kernels.excess import fill_excess_by_level
from zidep._pairwise.kernels.incomplete import Measures, Side, measure_incomplete
from zidep._pairwise.kernels.margins import fill_bounds
from zidep._pairwise.kernels.products import add_lift_products
from zidep._pairwise.kernels.tables import count_cells, sum_cells
from zidep._pairwise.tile import Needs, Tile
from zidep._typing import Array

# Python sees Ctrl-C only between kernel calls, so no call takes more steps than this.
_CALL_STEPS = 10**8
# All joint tables of a tile are counted at once only if they have at most this many cells.
_MAX_CELLS = 2**21


def compiled_tile(x: Block, y: Block, job: Job, needs: Needs) -> Tile:
    """Measure all pairs as if they were complete, then redo those with missing values."""
    work = _TileWork(x, y, job)
    total = work.total
    arends = job.method == "arends"
    if needs.rho or needs.test:
        plugin, excess = work.sums(with_excess=needs.rho and arends)
        # A score is its lift less the column's positive mass, which leaves a rank-one term.
        plugin -= np.outer(total * x.positive_mass, y.positive_mass)
        plugin *= 3 / total**3
    else:
        plugin, excess = work.zeros(), None

    n: Array = np.full((1, 1), total)
    x_shape, y_shape = x.null_shapes[:, :, np.newaxis], y.null_shapes[:, np.newaxis, :]
    incomplete = len(x.missing.rows) + len(y.missing.rows) > 0
    if incomplete:
        n = np.full(plugin.shape, total)
        own_bounds, shapes = work.zeros(2 * needs.bounds), work.zeros(2 * SHAPE_PARTS * needs.test)
        if needs.test:
            shapes[:SHAPE_PARTS], shapes[SHAPE_PARTS:] = x_shape, y_shape
            x_shape, y_shape = shapes[:SHAPE_PARTS], shapes[SHAPE_PARTS:]
        work.redo_incomplete(arends, Measures(n, plugin, own_bounds, shapes))

    rho = plugin
    if excess is not None:
        rho = np.divide(excess, np.maximum(n, 1) ** 3, out=excess)
        rho += plugin

    def bound(side: Array) -> Array:
        bounds = np.where(side > 0, own_bounds[1], own_bounds[0]) if incomplete else work.zeros()
        fill_bounds(x.margins, y.margins, arends, side * (n == total), bounds)
        return bounds

    return Tile(n, plugin, rho, x_shape, y_shape, bound, job.min_periods)


class _TileWork:
    """The kernel calls of one tile."""

    def __init__(self, x: Block, y: Block, job: Job) -> None:
        self.x, self.y, self.weights = x, y, job.kernel_weights
        self.total = float(self.weights.sum() if len(self.weights) else x.n_rows)
        # Not a cached_property: before Python 3.12, all threads would share its lock.
        self.by_level = functools.cache(Block.rows_by_level)

    def zeros(self, *layers: int) -> Array:
        return np.zeros((*layers, self.x.width, self.y.width))

    def sums(self, *, with_excess: bool) -> tuple[Array, Array | None]:
        """Give the sums of lift products and, if wanted, n^3 (arends - plugin)."""
        x, y, weighted = self.x, self.y, len(self.weights) > 0
        product = "sparse" if weighted else cheapest_product(x, y)
        if self._suits_tables() and (with_excess or product == "sparse"):
            products, excess = self._from_tables()
            return products, excess if with_excess else None
        if product == "dense":
            products = dense_lift_products(x, y)
        elif product == "half dense":
            products = half_dense_lift_products(x, self.by_level(x), y)
        else:
            products = self._walk(add_lift_products, self.weights)
        if not with_excess:
            return products, None
        if not weighted and self._suits_ranks():
            return products, self._walk(ranks.fill_excess_by_rank, self.by_level(y))
        return products, self._walk(fill_excess_by_level, self.weights)

    def redo_incomplete(self, relaxed: bool, out: Measures) -> None:
        x, y = (Side(b.margins, b.rows, self.by_level(b), b.missing) for b in (self.x, self.y))
        for anchors in self._anchor_runs():
            measure_incomplete(x, y, self.weights, relaxed, anchors, out)

    def _suits_tables(self) -> bool:
        x, y = self.x, self.y
        return x.n_levels * y.n_levels <= min(_MAX_CELLS, x.n_entries * y.n_entries / x.n_rows)

    def _suits_ranks(self) -> bool:
        y = self.y
        return y.n_levels - y.width > y.n_entries / 4 and y.n_rows <= ranks.MAX_ROWS

    def _walk(self, walker: Callable[..., None], extra: Any) -> Array:
        x, y, out = self.x, self.y, self.zeros()
        for anchors in self._anchor_runs():
            walker(x.margins, self.by_level(x), y.margins, y.rows, extra, anchors, out)
        return out

    def _from_tables(self) -> tuple[Array, Array]:
        x, y = self.x, self.y
        cells = np.zeros((x.n_levels, y.n_levels))
        for rows in _runs(x.n_rows, x.width * y.width):
            count_cells(x.rows, y.rows, self.weights, y is x, rows, cells)
        products, excess = self.zeros(2)
        sum_cells(x.margins, y.margins, cells, products, excess)
        return products, excess

    def _anchor_runs(self) -> Iterator[tuple[int, int]]:
        x, y = self.x, self.y
        most_levels = int(np.diff(x.margins.first).max())
        # A visit to a row far from the last one costs some tens of steps.
        steps = y.n_entries + len(y.missing.rows) + y.width * most_levels + 20 * x.n_rows
        return _runs(x.width, steps)


def _runs(count: int, steps_each: int) -> Iterator[tuple[int, int]]:
    size = max(_CALL_STEPS // steps_each, 1)
    return ((start, min(start + size, count)) for start in range(0, count, size))
