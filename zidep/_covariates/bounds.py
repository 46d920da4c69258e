"""Pairs' bounds: the mean over the rows of the sharp bounds of their two fitted distributions."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from zidep._batches import cached_batches
from zidep._core.numerics.arrays import dot_rows
from zidep._covariates.basis import Basis
from zidep._covariates.distributions import padded, rough_sigmoid
from zidep._covariates.fitted import FittedColumn, grid_of, levels_of
from zidep._covariates.levels import sums_by_bin
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread

# Rows with like distributions are pooled on a grid. A bound changes slowly with the sum of the two
# etas, and has kinks in their difference, so the grid is finer along that. A kink's error is about
# the squared width over the difference's standard deviation.
_SUM_WIDTH = 1.0
_NARROWEST, _WIDEST = 0.01, 0.25
_NARROW_LEVEL = 0.25


class Predictions(NamedTuple):
    """Some columns' thresholds, and each row's eta, expected squared score and weight.

    Thresholds and eta are measured from the mean eta. A missing value has the weight 0.
    """

    thresholds: Array
    eta: Array
    squares: Array
    weights: Array

    @classmethod
    def of(
        cls, columns: Sequence[FittedColumn], basis: Basis, weights: Array, squares: Array | None
    ) -> Self:
        coefficients = np.array([column.model.coefficients for column in columns])
        centre = (coefficients * basis.mean).sum(axis=1, keepdims=True)
        # Single precision is plenty, and forgets how BLAS has ordered its sums.
        eta = (basis.times(coefficients) - centre).astype(np.float32)
        if squares is None:
            tables = np.array([column.calibration * column.moments[0] for column in columns])
            squares = grid_of(columns).locate(eta + centre).read(tables)
        thresholds = (
            _without_narrow_levels(padded([column.model.thresholds for column in columns])) - centre
        )
        weights = levels_of(columns, basis.n_rows).without_missing(weights)
        return cls(thresholds, eta, squares, weights)


@one_blas_thread()
def n_times_bounds(
    columns: Sequence[FittedColumn],
    x: Array,
    y: Array,
    sign: Array,
    basis: Basis,
    weights: Array,
    squares: Array | None = None,
) -> Array:
    """Return the bounds of rho times the complete rows, for the columns `x[k]` and `y[k]`.

    The `sign` is 1 for an upper bound and -1 for a lower one. A bound is the extreme correlation of
    the scores, times their spreads. So a column reaches its own bound exactly, and most of the
    grid's error cancels. `weights` has one row for all columns, or a row for each, which the two
    columns of a pair share. The rows' observed `squares` of the scores may replace the expected.
    """
    predicted = Predictions.of(columns, basis, weights, squares)
    totals = dot_rows(predicted.weights, predicted.squares)
    is_plain = bool((predicted.weights == 1).all())
    # The work is least if X has the fewer thresholds, and if neighbours have about as many.
    n_thresholds = np.isfinite(predicted.thresholds).sum(axis=1)
    is_turned = n_thresholds[x] > n_thresholds[y]
    x, y = np.where(is_turned, y, x), np.where(is_turned, x, y)
    order = np.lexsort((n_thresholds[x], n_thresholds[y]))
    widths = _cell_widths(columns, x, y, sign, basis)

    bounds = np.empty(len(x))
    parts = cached_batches(len(order), basis.n_rows)
    ones = np.ones((parts[0].stop if parts else 0, basis.n_rows))
    for part in parts:
        pairs = order[part]
        i, j, pair_sign = x[pairs], y[pairs], sign[pairs, np.newaxis]
        pair_weights, variances = ones[: len(pairs)], totals[i] * totals[j]
        if not is_plain:
            pair_weights = np.minimum(predicted.weights[i], predicted.weights[j])
            variances = dot_rows(pair_weights, predicted.squares[i])
            variances *= dot_rows(pair_weights, predicted.squares[j])
        # The lower bound is minus the upper one with X's order turned round.
        x_thresholds = np.sort(pair_sign * predicted.thresholds[i, : n_thresholds[i].max()], axis=1)
        y_thresholds = predicted.thresholds[j, : n_thresholds[j].max() + 1]
        cells = _pool(pair_sign * predicted.eta[i], predicted.eta[j], pair_weights, widths[pairs])
        correlation = _greatest_correlation(x_thresholds, y_thresholds, *cells)
        bounds[pairs] = 3 * np.sqrt(variances) * correlation
    return sign * bounds + 0.0  # No bound is -0.


def _without_narrow_levels(thresholds: Array) -> Array:
    """Merge levels that are too narrow to matter. A wide level keeps both its thresholds."""
    with np.errstate(invalid="ignore"):
        is_first = np.diff((thresholds - thresholds[:, :1]) // _NARROW_LEVEL, prepend=-np.inf) > 0
        is_before_wide = np.diff(thresholds, append=np.inf) > _NARROW_LEVEL
    return np.sort(np.where(is_first | is_before_wide, thresholds, np.inf), axis=1)


def _cell_widths(
    columns: Sequence[FittedColumn], x: Array, y: Array, sign: Array, basis: Basis
) -> Array:
    """Return each pair's width of the grid along the difference of its etas."""
    coefficients = np.array([column.model.coefficients for column in columns])
    covariance = coefficients @ basis.covariance @ coefficients.T
    variance = covariance[x, x] + covariance[y, y] - 2 * sign * covariance[x, y]
    return np.clip(_WIDEST * np.abs(variance) ** 0.25, _NARROWEST, _WIDEST).astype(np.float32)


def _pool(x_eta: Array, y_eta: Array, weights: Array, widths: Array) -> tuple[Array, ...]:
    """Return the pooled rows' pair, in order, their mass, and their mean eta in both columns."""
    along = np.rint((x_eta + y_eta) / _SUM_WIDTH).astype(np.int32)
    across = np.rint((x_eta - y_eta) / widths[:, np.newaxis]).astype(np.int32)
    least_along, least_across = along.min(axis=1), across.min(axis=1)
    n_across = (across.max(axis=1) - least_across + 1).astype(np.intp)
    n_cells = (along.max(axis=1) - least_along + 1) * n_across
    first_cell = n_cells.cumsum() - n_cells
    is_empty = n_cells.sum() > 4 * along.size  # Outliers or huge effects stretch the grid.
    origins = first_cell - least_along * n_across - least_across
    index_type = np.int64 if is_empty else np.int32
    cell = along * n_across.astype(index_type)[:, np.newaxis]
    cell += across
    cell += origins.astype(index_type)[:, np.newaxis]
    cell, names = cell.ravel(), None
    if is_empty:
        names, cell = np.unique(cell, return_inverse=True)

    mass, x_sums, y_sums = sums_by_bin(cell, weights.ravel(), x_eta.ravel(), y_eta.ravel())
    used = np.flatnonzero(mass > 0)
    pair = first_cell.searchsorted(used if names is None else names[used], "right") - 1
    return pair, mass[used], x_sums[used] / mass[used], y_sums[used] / mass[used]


def _greatest_correlation(
    x_thresholds: Array, y_thresholds: Array, pairs: Array, mass: Array, x_eta: Array, y_eta: Array
) -> Array:
    sums = np.empty((3, len(pairs)))
    for part in cached_batches(len(pairs), y_thresholds.shape[1] + 2):
        pair = pairs[part]
        x = _Steps.of(x_thresholds, pair, x_eta[part])
        y = _Steps.of(y_thresholds, pair, y_eta[part])
        level = _levels_below(y_thresholds, pair, x.logits[1:-1] + y_eta[part])
        sums[:, part] = _comonotone_covariance(x, y, level), x.variance(), y.variance()
    covariance, x_variance, y_variance = (
        np.bincount(pairs, mass * values, len(x_thresholds)) for values in sums
    )
    deviations = np.sqrt(x_variance * y_variance)
    return covariance / np.where(deviations > 0, deviations, np.inf)


class _Steps(NamedTuple):
    """Arrays of edges by cells: the log odds and the chance of lying `below` each edge.

    The edges run from -inf to inf. At each one between, the score `jumps` by the masses on both
    sides of it.
    """

    logits: Array
    below: Array
    jumps: Array

    @classmethod
    def of(cls, thresholds: Array, pair: Array, eta: Array) -> Self:
        ends = np.full((1, len(thresholds)), np.inf)
        logits = np.vstack([-ends, thresholds.T, ends]).take(pair, axis=1)
        logits -= eta
        below = rough_sigmoid(logits)
        return cls(logits, below, below[2:] - below[:-2])

    def variance(self) -> Array:
        t = self.below[1:-1]
        return np.einsum("tc,tc,tc->c", self.jumps, t, 1 - t)


def _levels_below(thresholds: Array, pair: Array, values: Array) -> Array:
    """Count the thresholds of each cell's pair that lie below its values.

    The pairs' thresholds are moved apart, so that one search serves them all.
    """
    limit = np.abs(thresholds[np.isfinite(thresholds)]).max(initial=0) + 1
    shifts = 4 * limit * np.arange(len(thresholds))
    keys = np.minimum(thresholds, 2 * limit) + shifts[:, np.newaxis]
    # Unlike searchsorted, interp starts from its last answer, which is mostly near.
    counts = np.arange(1.0, keys.size + 1)
    found = np.interp(np.clip(values, -limit, limit) + shifts[pair], keys.ravel(), counts, left=0)
    return found.astype(np.intp) - pair * thresholds.shape[1]


def _comonotone_covariance(x: _Steps, y: _Steps, level: Array) -> Array:
    """Add up X's jumps, each times the sum of Y's scores above the quantile t of that jump.

    That sum is t (1 - t) at Y's own steps, and a straight line between them. At t, Y has its
    `level`.
    """
    n_cells = level.shape[1]
    place = level * n_cells + np.arange(n_cells)
    y_below, y_above = y.below.take(place), 1 - y.below.take(place + n_cells)
    t = x.below[1:-1]
    return np.einsum("tc,tc->c", x.jumps, y_below * (1 - t) + (t - y_below) * y_above)
