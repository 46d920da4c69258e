"""The difference D of two conditions' mean products of scores, and its p-value."""

from typing import NamedTuple

import numpy as np
from scipy import special

from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.significance import log_pvalue
from zidep._differences.blocks import Block
from zidep._differences.design import Clusters, Design
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread

# D is as good as continuous, so its lattice has this step in standard units.
_STEP = 1e-4
# Pairs times rows whose products are held at a time: they stay in the processor's cache.
_CHUNK_VALUES = 2**16
# If the pairs fill this share of their columns' matrix, whole matrix products are faster.
_LEAST_FILLED = 0.1
# What single precision may take from a screened z: a share of the variance, and a constant.
_VARIANCE_MARGIN, _Z_MARGIN = 1e-3, 0.02


class Tested(NamedTuple):
    """Some pairs' rho in each of the two conditions, and log p of their difference."""

    rho: Array
    log_p: Array


@one_blas_thread()
def largest_z(x: Block, y: Block, design: Design) -> Array:
    """Return an upper bound of |z| without matching, for X by Y, from two matrix products."""
    u = x.screening_scores(design)
    v = u if x is y else y.screening_scores(design)
    a, b = (u[:, rows] @ v[:, rows].T for rows in design.conditions)
    scale = (np.sqrt(design.squared_weights) / design.weights).astype(np.float32)
    u_squared = u * u * scale
    variance = u_squared @ (u_squared if x is y else v * v * scale).T
    variance *= 1 - _VARIANCE_MARGIN
    for mean, concentration in zip((a, b), design.concentration.tolist(), strict=True):
        variance -= concentration * mean * mean
    return np.abs(b - a) / np.sqrt(np.maximum(variance, 1e-30)) + _Z_MARGIN


@one_blas_thread()
def test_pairs(x: Block, y: Block, design: Design, i: Array, j: Array, is_matched: bool) -> Tested:
    """Test the pairs at the places `i[k]` and `j[k]` of two blocks."""
    (x_used, i), (y_used, j) = (np.unique(places, return_inverse=True) for places in (i, j))
    if is_matched:
        u, v = x.matched(x_used, design), y.matched(y_used, design)
    else:
        u, v = _powers(x.scores(x_used, design)), _powers(y.scores(y_used, design))

    in_condition = np.zeros((2, design.n_rows))
    for weights, rows in zip(in_condition, design.conditions, strict=True):
        weights[rows] = design.weights[rows]
    pooled, squared = design.pooled_weights, design.squared_weights[np.newaxis]
    a, b, *first = _sums(u[0], v[0], i, j, np.vstack([in_condition, pooled]))
    with_noise, *second = _sums(u[1], v[1], i, j, np.vstack([squared, pooled]))
    third = _sums(u[2], v[2], i, j, pooled[1:])
    fourth = _sums(u[3], v[3], i, j, pooled[2:])
    squares = _sums(u[0] ** 2, v[0] ** 2, i, j, squared)[0] if is_matched else with_noise

    # These are the products' central moments, with the coefficients that D gives them.
    mean, total = np.average([a, b], axis=0, weights=design.n), pooled.sum(axis=1)
    m2 = second[0] - 2 * mean * first[0] + mean**2 * total[0]
    m3 = third[0] - 3 * mean * second[1] + 3 * mean**2 * first[1] - mean**3 * total[1]
    m4 = fourth[0] - 4 * mean * third[1] + 6 * mean**2 * second[2]
    m4 += mean**4 * total[2] - 4 * mean**3 * first[2]
    k4 = m4 - 3 * m2**2 * total[2] / total[0] ** 2

    # The expected scores have none of the noise that a random thinning would add.
    separate = squares - design.concentration @ np.array([a, b]) ** 2
    variance = np.maximum(m2 - (with_noise - squares), separate).clip(min=0)
    ratio = variance / np.where(m2 > 0, m2, np.inf)
    null = Cumulants(variance, m3 * ratio**1.5, 0 * m3, k4 * ratio**2, _STEP * variance**1.5)
    log_p = np.nan_to_num(log_pvalue(b - a, null, np.full(len(i), design.n.sum())))
    if design.clusters is not None:
        log_p = np.maximum(log_p, _cluster_robust(u[0], v[0], i, j, design.clusters))
    return Tested(3 * np.array([a, b]), log_p)


def _powers(scores: Array) -> Array:
    powers = np.empty((4, *scores.shape))
    powers[0] = scores
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], scores, out=powers[k])
    return powers


def _chunks(n_pairs: int, n_rows: int) -> list[slice]:
    step = max(_CHUNK_VALUES // n_rows, 1)
    return [slice(start, start + step) for start in range(0, n_pairs, step)]


def _sums(u: Array, v: Array, i: Array, j: Array, coefficients: Array) -> Array:
    """Add up u[i] v[j] over the rows, with each line of coefficients."""
    if len(i) >= _LEAST_FILLED * len(u) * len(v):
        return np.array([((u * line) @ v.T)[i, j] for line in coefficients])
    return np.hstack([coefficients @ (u[i[k]] * v[j[k]]).T for k in _chunks(len(i), u.shape[1])])


def _cluster_robust(u: Array, v: Array, i: Array, j: Array, clusters: Clusters) -> Array:
    """Return log p of a t test with the groups as clusters, corrected for their leverage."""
    t = np.empty(len(i))
    for pairs in _chunks(len(i), u.shape[1]):
        products = (u[i[pairs]] * v[j[pairs]]).T
        means, residuals = [], []
        for weights, leverage in zip(clusters.weights, clusters.leverage, strict=True):
            sums = (weights.T @ products).T
            means.append(sums.sum(axis=1))
            residuals.append((sums - np.outer(means[-1], leverage)) / np.sqrt(1 - leverage))
        variance = ((residuals[1] - residuals[0]) ** 2).sum(axis=1)
        t[pairs] = (means[1] - means[0]) / np.sqrt(variance + 1e-300)
    with np.errstate(divide="ignore"):
        return np.log(2 * special.stdtr(clusters.freedom, -np.abs(t)))
