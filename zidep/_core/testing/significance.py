"""The p-value of independence, and q-values for many of them."""

import numpy as np
from scipy import special

from zidep._batches import cached_batches
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import ratio
from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.tail import largest_deviate, least_distance, normal_deviate
from zidep._typing import Array

# Two rows cannot give evidence of anything.
MIN_ROWS = 3


def statistic_of(table: JointTable) -> Array:
    """Return T = sum(u v) in each stratum. It is n / 3 times the plug-in rho."""
    products = table.sum_products(table.x_margin.scores, table.y_margin.scores)
    return products / np.maximum(table.total, 1) ** 2


def z_score(statistic: Array, variance: Array, n: Array) -> Array:
    """Scale T to unit variance under permutation; NaN where there is no test."""
    return ratio(statistic, np.where(n >= MIN_ROWS, np.sqrt(variance), 0))


def log_pvalue(statistic: Array, null: Cumulants, n: Array) -> Array:
    """Return the natural logarithm of the two-sided p-value. The arrays have one shape."""
    log_p = np.empty(np.shape(statistic))
    columns = [np.ravel(part) for part in (statistic, n, *null)]
    for chunk in cached_batches(log_p.size, 2):
        T, rows, *cumulants = (column[chunk] for column in columns)
        log_p.reshape(-1)[chunk] = _log_pvalue(T, Cumulants(*cumulants), rows)
    return log_p


def pvalue_from_log(log_p: Array) -> Array:
    with np.errstate(under="ignore"):
        return np.exp(log_p)


def least_z(log_p: float) -> float:
    """Return a |z| below which no p-value is as small as this."""
    deviate = float(-special.ndtri_exp(log_p - np.log(2)))
    return least_distance(deviate) * (1 - 1e-9)  # Less a margin for rounding.


def least_log_pvalue(z: Array) -> Array:
    """Return a lower bound of log p, given |z| alone."""
    return special.log_ndtr(-largest_deviate(z)) + np.log(2)


def qvalues(pvalues: Array, n_tests: int | None = None) -> Array:
    """Return Benjamini-Hochberg q-values. NaN is no test, and stays NaN.

    If these are only the smallest p-values of `n_tests`, a q-value is exact where it is at most
    every p-value left out, and an upper bound otherwise. SciPy's function cannot take such a part.
    """
    n_tests = n_tests or int(np.count_nonzero(~np.isnan(pvalues)))
    # Most p-values of sparse pairs are 1, and so are their q-values: they need no sorting.
    adjusted = np.where(np.isnan(pvalues), np.nan, 1.0)
    order = np.flatnonzero(pvalues < 1)
    order = order[pvalues[order].argsort()]
    with np.errstate(under="ignore"):
        scaled = pvalues[order] * (n_tests / np.arange(1, len(order) + 1))
    least_from_here_on = np.minimum.accumulate(scaled[::-1])[::-1]
    adjusted[order] = np.minimum(least_from_here_on, 1)
    return adjusted


def _log_pvalue(statistic: Array, null: Cumulants, n: Array) -> Array:
    z = z_score(statistic, null.variance, n)
    unit_cubed = null.variance * np.sqrt(null.variance)
    step = ratio(null.weighted_step, unit_cubed)
    distance = np.abs(z) - step / 2

    log_p = np.where(np.isnan(z), np.nan, 0.0)
    i = np.flatnonzero(distance > 1e-6)  # Nearer than that, p is 1 to six digits.
    skewness = (np.sign(z[i]) * null.third[i] + null.third_either_way[i]) / unit_cubed[i]
    curvature = (null.fourth[i] / null.variance[i] ** 2 - skewness**2) / 2
    deviate = normal_deviate(distance[i], skewness, curvature, step[i])
    with np.errstate(under="ignore"):
        log_p[i] = np.minimum(special.log_ndtr(-deviate) + np.log(2), 0)
    return log_p
