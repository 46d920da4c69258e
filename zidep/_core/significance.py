"""The p-value of independence, from three moments of the permutation distribution."""

import numpy as np
from scipy import special, stats

from zidep._core.decomposition import plugin_rho
from zidep._core.margins import n_occupied, ratio, scores
from zidep._core.table import Table
from zidep._typing import Array

# With fewer rows the permutation distribution has no third moment.
MIN_ROWS = 3
SHAPE_PARTS = 4
# Below this skewness (times z), the gamma function loses more digits than a series does.
_NEARLY_NORMAL = 4e-4
# Tails below this leave the range of float64 and are evaluated as logarithms.
_UNDERFLOW = 1e-290


def null_shape(margin: Array) -> Array:
    """Give all that the test needs of one column, as `SHAPE_PARTS` rows along the first axis.

    These are the standard deviation of its scores (NaN for a constant column), their skewness,
    the gap between two neighbouring scores in standard deviations, and whether both tails are
    long. They are if a value in the middle dominates; the skewness is then that of the absolute
    scores, since two long tails would cancel in the signed one.
    """
    n, u = margin.sum(axis=-1), scores(margin)
    variance = ratio((margin * u**2).sum(axis=-1), n)
    spread = np.where(n_occupied(margin) > 1, np.sqrt(variance), np.nan)
    rank = (margin > 0).cumsum(axis=-1)
    middle = (rank > 1) & (rank < rank[..., -1:])
    two_tailed = 3 * np.where(middle, margin, 0).max(axis=-1) > 2 * n
    cubes = np.where(two_tailed[..., np.newaxis], np.abs(u), u) ** 3
    skewness = (margin * cubes).sum(axis=-1) / (n * spread**3)
    return np.array([spread / n, skewness, _gap(margin) / spread, two_tailed])


def z_score(rho_plugin: Array, n: Array, x_spread: Array, y_spread: Array) -> Array:
    """Scale the plug-in rho to unit variance under permutation; NaN where there is no test."""
    scale = np.sqrt(np.where(n >= MIN_ROWS, n - 1, np.nan)) / 3
    return rho_plugin * (scale / x_spread) / y_spread


def log_pvalue(rho_plugin: Array, n: Array, x_shape: Array, y_shape: Array) -> Array:
    """Give the natural logarithm of the two-sided p-value (docs/method.md has the recipe)."""
    z = z_score(rho_plugin, n, x_shape[0], y_shape[0])
    n = np.where(n >= MIN_ROWS, n, np.nan)
    skewness = x_shape[1] * y_shape[1] * np.sqrt(n - 1) / (n - 2)
    step = x_shape[2] * y_shape[2] * np.sqrt(n - 1) / n
    distance = np.abs(z) - step / 2

    log_p = np.where(np.isnan(z), np.nan, 0.0)
    beyond = distance > 0
    skewness = np.where(x_shape[3] + y_shape[3] > 0, np.abs(skewness), np.sign(z) * skewness)
    distance, skewness = distance[beyond], skewness[beyond]
    tail = np.maximum(special.log_ndtr(-distance), _log_pearson_tail(distance, skewness))
    log_p[beyond] = np.minimum(tail + np.log(2), 0)
    return log_p


def table_log_pvalue(table: Table) -> Array:
    shapes = null_shape(table.x_margin), null_shape(table.y_margin)
    return log_pvalue(plugin_rho(table), table.total, *shapes)


def least_z(log_p: float) -> float:
    """Give a |z| below which no p-value is as small as this: none is below the normal tail."""
    return float(-special.ndtri_exp(log_p - np.log(2))) * (1 - 1e-9)


def qvalues(pvalues: Array, n_tests: int | None = None) -> Array:
    """Give Benjamini-Hochberg q-values. NaN is no test, and stays NaN.

    If these are only the smallest p-values of `n_tests`, a q-value is exact where it is at most
    every p-value left out, and an upper bound otherwise.
    """
    adjusted = np.full(len(pvalues), np.nan)
    tested = ~np.isnan(pvalues)
    if tested.any():
        among_these = stats.false_discovery_control(pvalues[tested])
        scale = 1 if n_tests is None else n_tests / tested.sum()
        adjusted[tested] = np.minimum(among_these * scale, 1)
    return adjusted


def _gap(margin: Array) -> Array:
    """Give the gap between the two lowest scores, or the widest if one value has a majority.

    A majority value sets the lattice that the statistic moves on. Mostly it is zero, and the two
    rules agree.
    """
    occupied = margin > 0
    # Two neighbouring scores lie as far apart as their masses together.
    reached = np.maximum.accumulate(np.where(occupied, scores(margin), -np.inf), axis=-1)
    rank = occupied.cumsum(axis=-1)
    reached = np.where(rank > 0, reached, 0)
    gaps = np.where(rank > 1, np.diff(reached, axis=-1, prepend=0), 0)
    lowest = np.where(rank == 2, gaps, 0).max(axis=-1)
    return np.where(2 * margin.max(axis=-1) > margin.sum(axis=-1), gaps.max(axis=-1), lowest)


def _log_pearson_tail(z: Array, skewness: Array) -> Array:
    """Give log P(Z > z) for the standardized Pearson type III law, or -inf to defer to normal."""
    log_tail = np.full(z.shape, -np.inf)
    near = np.abs(skewness) * np.maximum(z, 1) < _NEARLY_NORMAL
    x, g = z[near], skewness[near]
    # The Cornish-Fisher expansion.
    log_tail[near] = special.log_ndtr(g * (x**2 - 1) / 6 - g**2 * (7 * x**3 - x) / 144 - x)
    long = ~near & (skewness > 0)
    log_tail[long] = _log_gamma_tail(4 / skewness[long] ** 2, z[long] * skewness[long] / 2)
    # On the bounded side the tail can pass the normal one only within one standard deviation.
    short = ~near & (skewness < 0) & (z < 1) & (z * skewness > -2)
    shape = 4 / skewness[short] ** 2
    log_tail[short] = np.log(special.gammainc(shape, shape * (1 + z[short] * skewness[short] / 2)))
    return log_tail


def _log_gamma_tail(shape: Array, excess: Array) -> Array:
    """Give log Q(a, a (1 + excess)), the upper tail of a gamma law beyond its mean a."""
    tail = special.gammaincc(shape, shape * (1 + excess))
    log_tail = np.log(np.maximum(tail, _UNDERFLOW))
    far = tail < _UNDERFLOW
    a, t = shape[far], excess[far]
    # Legendre's continued fraction; this far out, eight terms reach full precision.
    fraction = np.zeros_like(a)
    for k in range(8, 0, -1):
        fraction = k * (a - k) / (a * t + 2 * k + 1 + fraction)
    # log(a^a e^-a / Gamma(a)), by Stirling's series where the direct form cancels.
    front = np.where(
        a > 1e3, np.log(a / (2 * np.pi)) / 2 - 1 / (12 * a), a * np.log(a) - a - special.gammaln(a)
    )
    log_tail[far] = front + a * (np.log1p(t) - t) - np.log(a * t + 1 + fraction)
    return log_tail
