"""The variance of a difference between the groups, such as donors, that its rows come from."""

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._core.numerics.arrays import positions_by_key, sum_products
from zidep._differences.design import Design
from zidep._differences.scores import SparseScores, in_chunks
from zidep._typing import Array


def degrees_of_freedom(design: Design) -> float:
    """Return Welch's, which is G - 2 for G equal groups in two halves, and never above G - 1."""
    variances = (design.leverage**2).sum(axis=1)
    by_welch = variances.sum() ** 2 / (variances**3 / (1 - variances)).sum()
    return min(by_welch, design.leverage.shape[1] - 1)


def variance_between_groups(
    u: SparseScores, v: SparseScores, i: Array, j: Array, means: Array, design: Design
) -> Array:
    """Return the cluster-robust variance of D, corrected for leverage (Bell and McCaffrey 2002).

    It is the sum over the groups of (e_b - e_a)^2. In a condition whose mean product is M, a group
    with the share h of the weight has e = (sum of w u v - h M) / sqrt(1 - h).
    """
    assert design.group is not None
    members = positions_by_key(design.group)
    variance = np.zeros(len(i))
    for batch in batches(len(members), 2 * len(i) * np.bincount(design.group)):
        rows = np.sort(np.concatenate(members[batch]))
        groups = np.unique(design.group[rows])
        sums = sum(_sums_by_group(u, v, i, j, k, groups, design) for k in in_chunks(rows, u, v))
        leverage = design.leverage[:, groups, np.newaxis]
        a, b = (sums - leverage * means[:, np.newaxis]) / np.sqrt(1 - leverage)
        variance += ((b - a) ** 2).sum(axis=0)
    return variance


def _sums_by_group(
    u: SparseScores, v: SparseScores, i: Array, j: Array, rows: Array, groups: Array, design: Design
) -> Array:
    """Return the sum of w u v over some rows, as conditions by groups by pairs."""
    assert design.group is not None
    is_second = rows >= design.conditions[1].start
    place = is_second * len(groups) + groups.searchsorted(design.group[rows])
    places, shape = (place, np.arange(len(rows))), (2 * len(groups), len(rows))
    weights = sparse.csr_array((design.weights[rows], places), shape)
    return sum_products(u.dense(rows), v.dense(rows), i, j, weights).reshape(2, len(groups), -1)
