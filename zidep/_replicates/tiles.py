"""Test, or estimate, the pairs of two blocks over all the replicates."""

from typing import Any, NamedTuple

import numpy as np

from zidep._batches import cached_batches
from zidep._core.numerics.arrays import dot_columns
from zidep._core.tables.margins import ratio
from zidep._replicates.combination import CellLayout, change_of_rho, fit_mean, fit_slope, mean_rho
from zidep._replicates.products import Margins, tile_products
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread


class TileRequest(NamedTuple):
    """The `wanted` pairs of the columns `x` by `y` of two blocks, and what is wanted of them.

    `x_counts` and `y_counts` say which replicates count in those columns' means. Estimates need a
    confidence `level`.
    """

    x: Array
    y: Array
    wanted: Array
    is_diagonal: bool
    x_counts: Array
    y_counts: Array
    level: float | None
    keeps_each: bool


@one_blas_thread()
def measure_tile(
    strata: list[Any],
    x_blocks: list[Any],
    y_blocks: list[Any],
    layout: tuple[Array, CellLayout],
    request: TileRequest,
    name: Any,
) -> tuple[Any, dict[str, Array]]:
    """Return the tile's name and its results, whose last axis has the wanted pairs, row by row.

    "z", "ratio" and "df" have a row for each scale. The `layout` has each stratum's cell.
    """
    cell, cells = layout
    sides = request.x, request.y, request.is_diagonal
    statistic, x, y = tile_products(strata, x_blocks, y_blocks, *sides, cell)
    variance = None
    if len(cell) > len(statistic):  # A cell has several strata.
        ends = np.flatnonzero(np.diff(cell)) + 1
        each = zip(np.split(x.spread, ends), np.split(y.spread, ends), strict=True)
        variance = np.empty_like(statistic)
        for out, (x_spread, y_spread) in zip(variance, each, strict=True):
            np.matmul(x_spread.T, y_spread, out=out)

    parts = []
    for rows in cached_batches(len(request.x), statistic[:, 0].size):
        strip = _Strip(rows, slice(rows.start if request.is_diagonal else 0, None), request.wanted)
        own = strip.outer(x.spread, y.spread) if variance is None else strip.of(variance)
        parts.append(_measure(strip, strip.of(statistic), own, x, y, cells, request))
    return name, {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}


class _Strip:
    """Some rows of a tile. If most of their pairs are wanted, whole rows are cheaper to take."""

    def __init__(self, x: slice, y: slice, wanted: Array) -> None:
        self._x, self._y, self._wanted = x, y, wanted[x, y]
        self._places = None if self._wanted.mean() > 0.5 else np.nonzero(self._wanted)

    def of(self, tile: Array) -> Array:
        strip = tile[:, self._x, self._y]
        if self._places is None:
            return strip.reshape(len(tile), -1)
        return strip[:, self._places[0], self._places[1]]

    def outer(self, x: Array, y: Array) -> Array:
        x, y = x[:, self._x], y[:, self._y]
        if self._places is None:
            return (x[:, :, np.newaxis] * y[:, np.newaxis]).reshape(len(x), -1)
        return x[:, self._places[0]] * y[:, self._places[1]]

    def wanted(self, values: Array) -> Array:
        if self._places is not None or self._wanted.all():
            return values
        return values.compress(self._wanted.ravel(), axis=-1)


def _measure(
    strip: _Strip,
    statistic: Array,
    variance: Array,
    x: Margins,
    y: Margins,
    cells: CellLayout,
    request: TileRequest,
) -> dict[str, Array]:
    varies, deviation = np.ones((len(variance), 1), dtype=bool), np.sqrt(variance)
    if (is_constant := variance == 0).any():
        statistic[is_constant], deviation[is_constant], varies = 0, np.inf, ~is_constant
    z = statistic / deviation

    found, to_rho = {}, []
    if cells.t is None:
        fits = [fit_mean(z, varies, cells)]
        # What is shown is the mean of rho, in which rare columns weigh less than in that of z.
        agrees = fits[0].coefficient * (cells.mass[:, 0] ** -0.5 @ statistic) > 0
    else:
        fits, weights = [], np.sqrt(cells.mass) * varies
        for scale in map(strip.outer, x.scales, y.scales):
            fits.append(fit_slope(z, scale / deviation, cells))
            if request.level is not None:
                to_rho.append(
                    ratio(dot_columns(3 * weights / cells.mass, scale), weights.sum(axis=0))
                )
        agrees = np.abs(np.sign([fit.coefficient for fit in fits]).sum(axis=0)) == len(fits)
    found["z"] = np.where(agrees, [fit.z for fit in fits], 0)
    found["ratio"] = np.array([fit.ratio for fit in fits])
    found["df"] = np.array([fit.df for fit in fits], np.float32)

    if request.level is not None:
        rho = cells.by_replicate(statistic) * (3 / cells.n)
        counts = np.ones((len(rho), 1), dtype=bool)
        if not (request.x_counts.all() and request.y_counts.all()):
            counts = strip.outer(request.x_counts, request.y_counts)
        found |= mean_rho(rho, cells.by_replicate(variance), counts, cells, request.level)
        if cells.t is not None:
            found |= change_of_rho(fits, np.array(to_rho), request.level)
        if request.keeps_each:
            found["each"] = np.where(counts, rho, np.nan)
    return {key: strip.wanted(values) for key, values in found.items()}
