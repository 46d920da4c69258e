"""The listed pairs' mean rho over the replicates, with its interval."""

from collections.abc import Iterator

import numpy as np

from zidep._core.margins import ratio
from zidep._core.testing.moderation import half_width
from zidep._replicates.reading import Replicates
from zidep._replicates.residuals import Residuals, strips, sums_in_strips, sums_of_pairs
from zidep._typing import Array

# If the pairs fill less than this share of their columns' matrix, they are taken one by one.
_LEAST_FILLED = 0.01
# A smaller rho is rounding, and has no sign.
_ROUNDING = 1e-12


def estimate_pairs(
    replicates: Replicates, x: Array, y: Array, level: float, keeps_each: bool
) -> tuple[dict[str, Array], Array]:
    """Return the columns rho to n_replicates for some pairs, and each replicate's own rho.

    rho is the mean of 3 T / n with the weights w = sqrt(n). Over G replicates, its variance is
    sum(w^2 (rho - mean)^2) / (sum(w)^2 - sum(w^2)), and by the rows alone sum(9 V / n) / sum(w)^2.
    The t interval counts sum(w)^2 / sum(w^2) replicates, which is G if they are equally large.
    """
    each = np.full((len(replicates.labels) * keeps_each, len(x)), np.nan)
    count, n_positive, n_negative = np.zeros((3, len(x)), np.int64)
    weight, weighted, weight_2, weighted_2, squares, by_rows = np.zeros((6, len(x)))
    order = np.lexsort((y, x))  # Memory is then read in one direction.
    for k, n, rho, variance in _each_replicate(replicates, x[order], y[order]):
        counts = variance > 0
        count += counts
        n_positive += rho > _ROUNDING
        n_negative += rho < -_ROUNDING
        weight += np.sqrt(n) * counts
        weighted += np.sqrt(n) * rho
        weight_2 += n * counts
        weighted_2 += n * rho
        squares += n * rho * rho
        by_rows += n * variance
        if keeps_each:
            each[k, order] = np.where(counts, rho, np.nan)

    mean = ratio(weighted, weight)
    spread = np.maximum(squares - 2 * mean * weighted_2 + mean**2 * weight_2, 0)
    between = ratio(spread, np.where(count > 1, weight**2 - weight_2, 0))
    freedom = np.fmax(ratio(weight**2, weight_2).round(2) - 1, 1)
    reach = half_width(between, freedom, ratio(by_rows, weight**2), level)
    columns = {
        "rho": mean,
        "rho_low": np.maximum(mean - reach, -1),
        "rho_high": np.minimum(mean + reach, 1),
        "n_agree": np.where(mean > _ROUNDING, n_positive, n_negative * (mean < -_ROUNDING)),
        "n_replicates": count,
    }
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return {name: values[place] for name, values in columns.items()}, each


def _each_replicate(
    replicates: Replicates, x: Array, y: Array
) -> Iterator[tuple[int, float, Array, Array]]:
    """Yield each replicate's number and rows, and the pairs' rho and its variance by those rows."""
    if len(x) == 0:
        return
    if replicates.is_symmetric:
        columns = [np.flatnonzero(np.bincount(np.append(x, y)))]
    else:
        columns = [np.flatnonzero(np.bincount(side)) for side in (x, y)]
    i, j = columns[0].searchsorted(x), columns[-1].searchsorted(y)
    for k, n, sums in replicates.map("estimating", _sums_of_listed, (i, j), 2 * len(x), columns):
        if sums is not None:
            statistic, variance = sums
            yield k, n, np.where(variance > 0, statistic * (3 / n), 0), variance * (3 / n) ** 2


def _sums_of_listed(x: Residuals, y: Residuals, i: Array, j: Array) -> tuple[Array, Array]:
    """Return T and V for pairs that are sorted by `i`."""
    n_x, n_y = x.shifted.shape[1], y.shifted.shape[1]
    if len(i) < _LEAST_FILLED * n_x * n_y:
        return sums_of_pairs(x, y, i, j)
    statistic, variance = np.empty((2, len(i)))
    for (a, b), sums in zip(strips(n_x, n_y, x is y), sums_in_strips(x, y), strict=True):
        own = slice(*i.searchsorted([a.start, a.stop]))
        cells = (i[own] - a.start) * (b.stop - b.start) + (j[own] - b.start)
        statistic[own], variance[own] = (values.take(cells) for values in sums)
    return statistic, variance
