"""A variance from few replicates, under a prior that is learnt from all the pairs.

A pair has the statistic z by its rows alone. Its `ratio` s^2 is its variance between replicates,
over the variance that its rows alone would give, and has `df` degrees of freedom. Given the true
ratio sigma^2, s^2 is sigma^2 chi^2_df / df, and z is normal with the variance sigma^2.

The whole distribution of sigma^2 is learnt, as by Ignatiadis and Sen (arXiv:2303.02887). The
inverse chi-square of limma has too light a tail for a few pairs that vary greatly.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, special

from zidep._core.numerics.arrays import positions_by_key
from zidep._typing import Array

FEWEST_PAIRS = 100

_N_POINTS, _EM_STEPS, _ADDED_PAIRS = 64, 500, 10
_LEAST_RATIO, _MOST_RATIO = 1e-3, 1e12
# The histogram has 8 bins for each unit of log s^2, and 4 for each of log df from df = 1/4 on.
_SHAPE = 280, 96
# P-values are interpolated in a table with these steps of log(1 + s^2) and of log(1 + |z|).
_RATIO_STEP, _Z_STEP = 0.02, 0.01
_LEAST_P = 1e-300


class Prior(NamedTuple):
    """The share of the pairs that has each value of sigma^2."""

    variances: Array
    shares: Array


def histogram(ratio: Array, df: Array) -> Array:
    """Return all that `fit_prior` needs of some pairs. Several such histograms can be added up.

    For each bin it has the number of pairs, and the sums of their s^2 and of their df.
    """
    ratio = ratio.clip(_LEAST_RATIO, _MOST_RATIO)
    row = (8 * np.log(ratio / _LEAST_RATIO)).astype(np.intp)
    cell = row * _SHAPE[1] + (4 * np.log(4 * df)).astype(np.intp).clip(0, _SHAPE[1] - 1)
    size = _SHAPE[0] * _SHAPE[1]
    return np.array([np.bincount(cell, weights, size) for weights in (None, ratio, df)], float)


def fit_prior(sums: Array) -> Prior | None:
    """Fit the shares by EM, with ten more pairs spread evenly. None means too few pairs."""
    count, ratio, df = sums[:, sums[0] > 0]
    if count.sum() < FEWEST_PAIRS:
        return None
    ratio, df = ratio / count, df / count
    variances = np.geomspace(1, 100 * max(ratio.max(), 100), _N_POINTS)
    likelihood = _likelihood(ratio[:, np.newaxis], df[:, np.newaxis], variances)

    shares = np.full(_N_POINTS, 1 / _N_POINTS)
    for _ in range(_EM_STEPS):
        expected = shares * ((count / (likelihood @ shares)) @ likelihood)
        shares = (expected + _ADDED_PAIRS / _N_POINTS) / (count.sum() + _ADDED_PAIRS)
    return Prior(variances, shares)


def _likelihood(ratio: Array, df: Array | float, variances: Array) -> Array:
    """Each row is scaled so that its largest value is 1."""
    logs = -df / 2 * (np.log(variances) + ratio / variances)
    with np.errstate(under="ignore"):
        return np.exp(logs - logs.max(axis=1, keepdims=True))


def least_z_for(z: Array, ratio: Array) -> Array:
    """Return a size whose normal tail is a lower bound of the p-value: |z| / max(s, 1)."""
    return np.abs(z) / np.sqrt(np.maximum(ratio, 1))


def log_pvalue_between(z: Array, ratio: Array, df: Array, prior: Prior | None) -> Array:
    """Return the mean of 2 Phi(-|z| / sigma) over the posterior, or without a prior the t test's.

    It is never below the normal p-value of z, or of z / s. The first guards rare columns, whose z
    is nearly the same in every replicate, and the second pairs that vary more than all others.
    """
    bound = special.log_ndtr(-least_z_for(z, ratio)) + np.log(2)
    if prior is None:
        with np.errstate(divide="ignore"):
            by_t = np.log(2 * special.stdtr(df, -np.abs(z) / np.sqrt(ratio + 1e-300)))
        return np.maximum(bound, by_t).clip(max=0)

    # The degrees of freedom are rounded to two digits, so that few tables are needed.
    power = np.floor(np.log10(df * (1 + 1e-6))) - 1
    digits = np.rint(df * np.exp(-np.log(10) * power))
    log_p = np.empty(len(z))
    for pairs in positions_by_key((100 * power + digits).astype(np.int16)):
        rounded = digits[pairs[0]] * 10 ** power[pairs[0]]
        log_p[pairs] = _averaged(z[pairs], ratio[pairs], rounded, prior)
    # Where the mean underflows, the bound still keeps the pairs in order.
    return np.where(log_p < 0.99 * np.log(_LEAST_P), bound, np.maximum(bound, log_p)).clip(max=0)


def _averaged(z: Array, ratio: Array, df: float, prior: Prior) -> Array:
    rows = np.log1p(ratio.clip(max=_MOST_RATIO)) / _RATIO_STEP
    columns = np.log1p(np.abs(z)) / _Z_STEP
    first_row, first_column = np.floor(rows.min()), np.floor(columns.min())
    ratios = np.expm1(_RATIO_STEP * np.arange(first_row, rows.max() + 1))
    sizes = np.expm1(_Z_STEP * np.arange(first_column, columns.max() + 1))

    with np.errstate(under="ignore"):
        posterior = _likelihood(ratios[:, np.newaxis], df, prior.variances) * prior.shares
        posterior /= posterior.sum(axis=1, keepdims=True)
        tails = 2 * special.ndtr(-np.outer(prior.variances**-0.5, sizes))
        table = np.log(np.maximum(posterior @ tails, _LEAST_P))
    places = rows - first_row, columns - first_column
    return ndimage.map_coordinates(table, places, order=1, mode="nearest")


def half_width(between: Array, df: Array | float, within: Array, level: float) -> Array:
    """Return that of the plain t interval, or that of the rows alone if it is wider.

    The variance `between` is not moderated: a pair with an effect varies more than most pairs do.
    """
    place, distinct = pd.factorize(np.round(np.atleast_1d(df), 2), use_na_sentinel=False)
    quantile = special.stdtrit(distinct, (1 + level) / 2)[place]
    return np.maximum(quantile * np.sqrt(between), special.ndtri((1 + level) / 2) * np.sqrt(within))
