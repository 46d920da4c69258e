"""The difference D of two conditions' mean products of scores, and its p-value.

The steps are those of "Two conditions" in docs/method.md.
"""

import math
from collections import defaultdict

import numpy as np

from zidep._core.numerics.arrays import sum_products
from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.moderation import Prior, half_width, log_pvalue_between
from zidep._core.testing.significance import log_pvalue
from zidep._differences.blocks import ScoredColumns
from zidep._differences.clusters import degrees_of_freedom, variance_between_groups
from zidep._differences.design import Design
from zidep._differences.scores import SparseScores, in_chunks
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread

# D is as good as continuous, so its lattice has this step in standard units.
_STEP = 1e-4
# What single precision may take from a screened z: a share of the variance, and a constant.
_VARIANCE_MARGIN, _Z_MARGIN = 1e-3, 0.02


@one_blas_thread()
def largest_z(x: ScoredColumns, y: ScoredColumns, design: Design) -> Array:
    """Return an upper bound of |z| without matching, for X by Y, from two matrix products.

    It is D over the root of the conditions' own variances, which the test's variance never falls
    below.
    """
    # These weights average 1, which suits single precision.
    root_weights = np.sqrt(design.weights * design.n_rows)[:, np.newaxis]
    scale = (np.sqrt(design.squared_weights) / design.weights).astype(np.float32)[:, np.newaxis]
    means = np.zeros((2, len(x.columns), len(y.columns)), np.float32)
    variance = np.zeros_like(means[0])

    def weighted(side: ScoredColumns, rows: Array) -> tuple[Array, Array]:
        scores = (side.scores.dense(rows) * root_weights[rows]).astype(np.float32)
        return scores, scores * scores * scale[rows]

    for mean, condition in zip(means, design.conditions, strict=True):
        for rows in in_chunks(np.arange(condition.start, condition.stop), x.scores, y.scores):
            u, u_squared = weighted(x, rows)
            v, v_squared = (u, u_squared) if x is y else weighted(y, rows)
            mean += u.T @ v
            variance += u_squared.T @ v_squared
    variance *= 1 - _VARIANCE_MARGIN
    for mean, concentration in zip(means, design.concentration.tolist(), strict=True):
        variance -= concentration * mean * mean
    return np.abs(means[1] - means[0]) / np.sqrt(np.maximum(variance, 1e-30)) + _Z_MARGIN


def test_pairs(
    x: ScoredColumns,
    y: ScoredColumns,
    design: Design,
    i: Array,
    j: Array,
    is_matched: bool,
    prior: Prior | None,
) -> tuple[Array, Array, Array]:
    """Return each condition's rho, log p, and D's variances between the groups and by the rows."""
    means, null, between = measure_pairs(x, y, design, i, j, is_matched)
    difference = means[1] - means[0]
    log_p = np.nan_to_num(log_pvalue(difference, null, np.full(len(i), design.n.sum())))
    if design.group is not None:
        by_rows = np.where(null.variance > 0, null.variance, np.inf)
        z, ratio = difference / np.sqrt(by_rows), between / by_rows
        df = np.full(len(z), degrees_of_freedom(design))
        log_p = np.maximum(log_p, log_pvalue_between(z, ratio, df, prior))
    return 3 * means, log_p, np.array([between, null.variance])


@one_blas_thread()
def measure_pairs(
    x: ScoredColumns, y: ScoredColumns, design: Design, i: Array, j: Array, is_matched: bool
) -> tuple[Array, Cumulants, Array]:
    """Return the mean products in each condition, D's cumulants, and its variance between groups.

    The pairs are those at the places `i[k]` and `j[k]`.
    """
    u, i = _moments_of(x, i, design, is_matched)
    v, j = _moments_of(y, j, design, is_matched)
    sums = _sums_of_products(u, v, i, j, design)
    between = np.zeros(len(i))
    if design.group is not None:
        between = variance_between_groups(u[0], v[0], i, j, sums["means"], design)
    return sums["means"], _null_cumulants(sums, design), between


def half_width_of_interval(variances: Array, design: Design, level: float) -> Array:
    """Return half the width of the interval for 3 D, from the variances that `test_pairs` gives.

    Two rare columns that happened not to meet show next to no variance. So each condition gets that
    of one more row with the product 1, as in Agresti and Caffo's (2000) interval for two shares.
    """
    between, by_rows = variances[0], variances[1] + (design.concentration**2).sum()
    df = 1.0 if design.group is None else degrees_of_freedom(design)
    return 3 * half_width(between, df, by_rows, level)


def within_one(rho: Array, design: Design) -> Array:
    """Bring each condition's rho within -1 and 1, and leave all but the largest as they are.

    With the factor g, m rows in one order reach 1 + 1 / m. Cutting that off would make unequal
    values equal, so what lies beyond 1 - 1 / m is halved.
    """
    overshoot = design.half_weights.sum(axis=1, keepdims=True)
    beyond = np.maximum(np.abs(rho) - (1 - overshoot), 0)
    return np.clip(rho - np.sign(rho) * beyond / 2, -1, 1)


def _moments_of(
    side: ScoredColumns, places: Array, design: Design, is_matched: bool
) -> tuple[list[SparseScores], Array]:
    """Return the moments of the columns that occur, and each one's place among those.

    Without matching a score is not random, so the first moment says all.
    """
    used, places = np.unique(places, return_inverse=True)
    return side.matched(used, design) if is_matched else [side.scores.take(used)], places


def _sums_of_products(
    x: list[SparseScores], y: list[SparseScores], i: Array, j: Array, design: Design
) -> dict[str, Array]:
    """Add up the powers of u v over the rows, with the coefficients that D gives them.

    "first" to "fourth" have a row for each of the `pooled_weights` that goes with that power.
    "squares" adds up g w^2 (u v)^2 of the expected scores, and "with_noise" of drawn ones.
    """
    sums: dict[str, Array] = defaultdict(lambda: np.zeros(1))
    for rows in in_chunks(np.arange(design.n_rows), x[0], y[0]):
        u, v = _four_moments(x, rows), _four_moments(y, rows)
        pooled, squared = design.pooled_weights[:, rows], design.squared_weights[np.newaxis, rows]
        with_first = np.vstack([design.weights_by_condition[:, rows], pooled])
        first = sum_products(u[0], v[0], i, j, with_first)
        second = sum_products(u[1], v[1], i, j, np.vstack([squared, pooled]))
        is_random = len(x) > 1
        squares = sum_products(u[0] ** 2, v[0] ** 2, i, j, squared) if is_random else second
        parts = {
            "means": first[:2],
            "first": first[2:],
            "with_noise": second[0],
            "squares": squares[0],
            "second": second[1:],
            "third": sum_products(u[2], v[2], i, j, pooled[1:]),
            "fourth": sum_products(u[3], v[3], i, j, pooled[2:]),
        }
        for name, part in parts.items():
            sums[name] = sums[name] + part
    return sums


def _four_moments(moments: list[SparseScores], rows: Array) -> list[Array]:
    dense = [moment.dense(rows) for moment in moments]
    while len(dense) < 4:
        dense.append(dense[-1] * dense[0])
    return dense


def _null_cumulants(sums: dict[str, Array], design: Design) -> Cumulants:
    """Return D's cumulants if u v has one distribution in both halves of each cell.

    With d = u v - (its mean in both conditions), and sums over all rows,

        k2 = sum g w^2 d^2,  k3 = sum (+-w)^3 d^3,  k4 = sum w^4 (d^4 - 3 (mean d^2)^2).

    Those hold for drawn scores. The expected scores have a smaller variance, and the same shape.
    """
    mean = np.average(sums["means"], axis=0, weights=design.n)
    totals = design.pooled_weights.sum(axis=1)

    def central_sum(order: int) -> Array:
        """Expand (u v - mean)^order. Each power's sums end with those for the order 4."""
        total = totals[order - 2] * (-mean) ** order
        for power, name in enumerate(["first", "second", "third", "fourth"][:order], start=1):
            total += math.comb(order, power) * sums[name][order - 5] * (-mean) ** (order - power)
        return total

    k2, k3 = central_sum(2), central_sum(3)
    k4 = central_sum(4) - 3 * totals[2] * (k2 / totals[0]) ** 2

    noise_of_thinning = sums["with_noise"] - sums["squares"]
    own_variances = sums["squares"] - design.concentration @ sums["means"] ** 2
    variance = np.maximum(k2 - noise_of_thinning, own_variances).clip(min=0)

    shrinkage = variance / np.where(k2 > 0, k2, np.inf)
    third, fourth = k3 * shrinkage**1.5, k4 * shrinkage**2
    return Cumulants(variance, third, np.zeros_like(third), fourth, _STEP * variance**1.5)
