"""Measure one tile with the kernels."""

import functools
from collections.abc import Iterator

import numpy as np

from zidep._pairwise.blocks import Block
from zidep._pairwise.dense import dense_is_faster, dense_lift_products
from zidep._pairwise.job import Job
from zidep._pairwise.kernels import walk
from zidep._pairwise.kernels.incomplete import Measures, Side, measure_incomplete
from zidep._pairwise.kernels.margins import fill_bounds
from zidep._pairwise.tile import Needs, Tile
from zidep._typing import Array

# Python sees Ctrl-C only between kernel calls, so no call takes more steps than this.
_CALL_STEPS = 10**8


def compiled_tile(x: Block, y: Block, job: Job, needs: Needs) -> Tile:
    """Measure all pairs as if complete, then redo those with missing values."""
    weights = np.zeros(0) if job.weights is None else job.weights
    total = x.n_rows * 1.0 if job.weights is None else weights.sum()
    shape, relaxed = (x.width, y.width), job.method == "arends"
    x_levels = functools.cache(x.rows_by_level)

    def walk_with(walker) -> Array:
        out = np.zeros(shape)
        for anchors in _anchor_runs(x, y):
            walker(x.margins, x_levels(), y.margins, y.rows, weights, anchors, out)
        return out

    if not (needs.rho or needs.test):
        plugin = np.zeros(shape)
    else:
        dense = job.weights is None and dense_is_faster(x, y)
        plugin = dense_lift_products(x, y) if dense else walk_with(walk.add_lift_products)
        # A score is its lift less the column's positive mass, which leaves a rank-one term.
        plugin -= np.outer(total * _positive_mass(x), _positive_mass(y))
        plugin *= 3 / total**3

    n = np.full((1, 1), total)
    x_shape, y_shape = x.null_shapes[:, :, np.newaxis], y.null_shapes[:, np.newaxis, :]
    own_bounds = None
    if len(x.missing.rows) or len(y.missing.rows):
        n = np.full(shape, total)
        own_bounds = np.full((2 * needs.bounds, *shape), np.nan)
        shapes = np.empty((6 * needs.test, *shape))
        if needs.test:
            shapes[:3], shapes[3:] = x_shape, y_shape
            x_shape, y_shape = shapes[:3], shapes[3:]
        sides = (
            Side(x.margins, x_levels(), x.missing),
            Side(y.margins, y.rows_by_level(), y.missing),
        )
        out = Measures(n, plugin, own_bounds, shapes)
        for anchors in _anchor_runs(x, y):
            measure_incomplete(*sides, x.n_rows, weights, relaxed, anchors, out)

    rho = plugin
    if needs.rho and relaxed:
        rho = walk_with(walk.fill_arends_excess)
        rho /= np.maximum(n, 1) ** 3
        rho += plugin

    def bound(side: Array) -> Array:
        bounds = np.zeros(shape)
        if own_bounds is not None:
            bounds = np.where(side > 0, own_bounds[1], own_bounds[0])
            side = side * (n == total)
        fill_bounds(x.margins, y.margins, relaxed, side, bounds)
        return bounds

    return Tile(n, plugin, rho, x_shape, y_shape, bound, job.min_periods)


def _positive_mass(block: Block) -> Array:
    first, cumulative, _ = block.margins
    return cumulative[first[1:] - 1] - cumulative[first[:-1]]


def _anchor_runs(x: Block, y: Block) -> Iterator[tuple[int, int]]:
    steps = y.n_entries + len(y.missing.rows) + y.width * int(np.diff(x.margins.first).max())
    size = max(_CALL_STEPS // steps, 1)
    return ((start, min(start + size, x.width)) for start in range(0, x.width, size))
