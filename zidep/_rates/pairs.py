"""The rate correlation of some pairs of fitted columns, and its interval."""

import numpy as np
from scipy import sparse, stats

from zidep._batches import batch_values, batches
from zidep._core.numerics.arrays import dot_rows, sum_products
from zidep._core.numerics.series import evaluate, invert
from zidep._rates.columns import ColumnRates
from zidep._rates.profiles import Profiles
from zidep._typing import Array

# Each residual needs so many values on the way.
_ARRAYS = 8
_MOST_INTERVALS = 512
# Columns that are found in different strata reach a lower ratio even at r = 1, which says too
# little about r.
_LEAST_AT_ONE = 0.1


def correlate(
    x: ColumnRates,
    y: ColumnRates,
    i: Array,
    j: Array,
    profiles: Profiles,
    confidence_level: float | None,
) -> Array:
    """Return a row of r for the pairs x[i], y[j], and with a level two more for the ends.

    The two columns of a pair must have the same rows, and rates that vary. Then r solves
    sum_k r^k c_k = ratio, where ratio = sum e_x e_y / sqrt(sum s_x sum s_y).
    """
    x, y, i, j = _needed(x, y, i, j)
    ratio = _products(x, y, i, j, profiles) / np.sqrt(x.signal[i] * y.signal[j])
    series = _series(x, y, i, j, profiles)
    targets = [ratio]
    if confidence_level is not None:
        margin = _margin_of_error(x, y, i, j, ratio, profiles, confidence_level)
        targets += [ratio - margin, ratio + margin]
    return np.array([_solve(series, target) for target in targets])


def _needed(
    x: ColumnRates, y: ColumnRates, i: Array, j: Array
) -> tuple[ColumnRates, ColumnRates, Array, Array]:
    """Keep only the columns of these pairs, and number them anew."""
    x_used, y_used = np.zeros(len(x.n), dtype=bool), np.zeros(len(y.n), dtype=bool)
    if y is x:
        y_used = x_used
    x_used[i], y_used[j] = True, True
    taken = x.take(np.flatnonzero(x_used))
    others = taken if y is x else y.take(np.flatnonzero(y_used))
    return taken, others, (x_used.cumsum() - 1)[i], (y_used.cumsum() - 1)[j]


def _products(x: ColumnRates, y: ColumnRates, i: Array, j: Array, profiles: Profiles) -> Array:
    sums = np.zeros(len(i))
    for rows in batches(profiles.n_rows, _ARRAYS * max(len(x.n), len(y.n))):
        u, _ = x.residuals(profiles, rows)
        v = u if y is x else y.residuals(profiles, rows)[0]
        sums += sum_products(u.T, v.T, i, j, profiles.copies[np.newaxis, rows])[0]
    return sums


def _series(x: ColumnRates, y: ColumnRates, i: Array, j: Array, profiles: Profiles) -> Array:
    """Return c_k = sum a_k(x) a_k(y) / sqrt(sum a(x)^2 sum a(y)^2), by Mehler's formula."""
    series = np.zeros((x.hermite_curves.shape[1], len(i)))
    x_total, y_total = np.zeros(len(x.n)), np.zeros(len(y.n))
    for part in batches(profiles.count, _ARRAYS * max(len(x.n), len(y.n))):
        y_terms = y.hermite_terms(profiles, part)
        for k, u in enumerate(x.hermite_terms(profiles, part)):
            v = u if y is x else next(y_terms)
            series[k] += sum_products(u.T, v.T, i, j, np.ones((1, u.shape[1])))[0]
            x_total += dot_rows(u, u)
            y_total += dot_rows(v, v)
    return series / np.sqrt(x_total[i] * y_total[j])


def _solve(series: Array, target: Array) -> Array:
    """A target beyond the series' range gives -1 or 1."""
    has_answer = (series.sum(axis=0) >= _LEAST_AT_ONE) & ~np.isnan(target)
    sign, size = np.where(target < 0, -1.0, 1.0), np.abs(target)
    rising = series.copy()
    rising[1::2] *= sign
    r = np.ones(len(target))
    within = has_answer & (size < evaluate(rising, r)[0])
    r[within] = invert(rising[:, within], size[within], 1.0)
    return np.where(has_answer, sign * r, np.nan)


def _margin_of_error(
    x: ColumnRates,
    y: ColumnRates,
    i: Array,
    j: Array,
    ratio: Array,
    profiles: Profiles,
    confidence_level: float,
) -> Array:
    """Return half the width of the ratio's interval.

    With several columns of groups, each adds what its own variance has beyond that of the combined
    labels (Cameron, Gelbach and Miller 2011).
    """
    upper = (1 + confidence_level) / 2
    sizes = [np.bincount(labels, profiles.copies) for labels in profiles.groups]
    factors = [_few_groups_factor(each, upper) for each in sizes] or [stats.norm.ppf(upper) ** 2]
    n_groups = sum(map(len, sizes))
    parts = batches(len(i), max(n_groups, batch_values() / _MOST_INTERVALS))
    variances = [_variances(*_needed(x, y, i[k], j[k]), ratio[k], profiles) for k in parts]
    combined, *others = np.hstack(variances) * np.array(factors)[:, np.newaxis]
    return np.sqrt(combined + sum(np.fmax(each - combined, 0) for each in others))


def _few_groups_factor(sizes: Array, upper: float) -> float:
    """Return Student's t squared, times G / (G - 1), where G is the effective number of groups."""
    effective = sizes.sum() ** 2 / (sizes @ sizes)
    if len(sizes) < 2:
        return np.nan
    return stats.t.ppf(upper, max(effective - 1, 1)) ** 2 * effective / (effective - 1)


def _variances(
    x: ColumnRates, y: ColumnRates, i: Array, j: Array, ratio: Array, profiles: Profiles
) -> Array:
    """Add up the squared influences of the rows, or of each labelling's groups.

    A row's is e_x e_y / sqrt(S_x S_y) - ratio (s_x / S_x + s_y / S_y) / 2, where S is the sum of s.
    """
    of_rows = np.zeros((1, len(i)))
    of_groups = [np.zeros((labels.max() + 1, len(i))) for labels in profiles.groups]
    x_signal, y_signal = x.signal[i, np.newaxis], y.signal[j, np.newaxis]
    for rows in batches(profiles.n_rows, _ARRAYS * len(i)):
        e_x, s_x = x.residuals(profiles, rows)
        e_y, s_y = (e_x, s_x) if y is x else y.residuals(profiles, rows)
        influence = e_x[i] * e_y[j] / np.sqrt(x_signal * y_signal)
        influence -= ratio[:, np.newaxis] * (s_x[i] / x_signal + s_y[j] / y_signal) / 2
        copies = profiles.copies[rows]
        of_rows += influence**2 @ copies
        for sums, labels in zip(of_groups, profiles.groups, strict=True):
            groups, place = np.unique(labels[rows], return_inverse=True)
            sums[groups] += sparse.csr_array((copies, (place, np.arange(len(place))))) @ influence.T
    return np.array([(sums**2).sum(axis=0) for sums in of_groups]) if of_groups else of_rows
