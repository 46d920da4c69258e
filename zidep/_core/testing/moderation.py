"""A variance from few replicates, moderated by the other pairs as in limma (Smyth 2004).

A pair's `ratio` s^2 is its variance between replicates, over the variance that its rows alone would
give. See "A variance from few replicates" in docs/method.md.
"""

import numpy as np
from scipy import optimize, special

from zidep._typing import Array

# The degrees of freedom d0 and the variance s0^2.
Prior = tuple[Array | float, float]
NO_PRIOR: Prior = (0.0, 1.0)

# Rare columns that never meet have next to no variance, which says nothing about other pairs.
_LEAST_RATIO = 0.05
_FEWEST_PAIRS, _MOST_FREEDOM = 100, 50


def log_moments(ratio: Array, freedom: Array | float) -> Array:
    """Return the sums that `fit_prior` needs. Those of several sets of pairs can be added up.

    With d degrees of freedom, e = log s^2 - digamma(d / 2) + log(d / 2) is unbiased for the log of
    the true variance, and has the variance trigamma(d / 2).
    """
    is_used = ratio > _LEAST_RATIO
    distinct, place = np.unique(np.broadcast_to(freedom, ratio.shape)[is_used], return_inverse=True)
    half = distinct / 2
    e = np.log(ratio[is_used]) + (np.log(half) - special.digamma(half))[place]
    return np.array([len(e), e.sum(), e @ e, special.polygamma(1, half)[place].sum()])


def fit_prior(sums: Array) -> Prior:
    """Match the mean and variance of e: trigamma(d0 / 2) is what its variance has beyond noise."""
    count = sums[0]
    if count < _FEWEST_PAIRS:
        return NO_PRIOR
    mean, mean_square, noise = sums[1:] / count
    excess = mean_square - mean**2 - noise
    half = _MOST_FREEDOM / 2
    if excess > special.polygamma(1, half):
        half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, half)
    return 2 * half, max(1.0, float(np.exp(mean + special.digamma(half)) / half))


def moderated_t(
    z: Array, ratio: Array, freedom: Array | float, prior: Prior
) -> tuple[Array, Array]:
    """Return t and its d0 + d degrees of freedom, given z for the rows alone.

    t is z over the root of max(s^2, (d0 s0^2 + d s^2) / (d0 + d)). Without the maximum, pairs whose
    sign varies between replicates would pass.
    """
    d0, prior_ratio = prior
    total = np.broadcast_to(d0 + freedom, z.shape)
    moderated = np.maximum(ratio, (d0 * prior_ratio + freedom * ratio) / total)
    return z / np.sqrt(moderated + 1e-300), total


def log_pvalue_of_t(t: Array, freedom: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(2 * special.stdtr(freedom, -np.abs(t)))


def half_width(between: Array, freedom: Array | float, within: Array, level: float) -> Array:
    """Return that of the plain t interval, or that of the rows alone if it is wider.

    The variance `between` is not moderated: a pair with an effect varies more than most pairs do.
    """
    distinct, place = np.unique(np.broadcast_to(freedom, between.shape), return_inverse=True)
    by_t = special.stdtrit(distinct, (1 + level) / 2)[place] * np.sqrt(between)
    return np.maximum(by_t, special.ndtri((1 + level) / 2) * np.sqrt(within))
