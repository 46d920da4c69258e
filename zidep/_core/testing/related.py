"""Rows of one group resemble each other in every column, which widens the law of the statistic.

docs/method.md derives the formulas. A whole weight counts as that many rows of its group.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._core.testing.cumulants import Cumulants
from zidep._typing import Array


class Grouping(NamedTuple):
    """Each row's group, and what the design leaves of the differences between the groups.

    If rows were independent, the squares of a column's group sums would add up to `chance` times
    its squared scores. `scale` turns what they have beyond that into a `Resemblance`.
    """

    group: Array
    sizes: Array
    chance: float
    scale: float


class Resemblance(NamedTuple):
    """For each column: how two rows of a group covary, and how many such mates a row has."""

    covariance: Any
    mates: Any


def group_within_strata(group: Array, weights: Array | None, strata: Array | None) -> Grouping:
    """Describe groups whose scores add up to 0 in each stratum."""
    weights = np.ones(len(group)) if weights is None else weights
    strata = np.zeros(len(group), np.intp) if strata is None else strata
    totals = np.bincount(strata, weights)
    absorbed = sparse.csr_array((weights / np.sqrt(totals[strata]), (group, strata)))
    return make_grouping(group, weights, absorbed, int(np.count_nonzero(totals)))


def make_grouping(group: Array, weights: Array, absorbed: Any, n_absorbed: float) -> Grouping:
    """Describe groups whose scores have been made orthogonal to `n_absorbed` directions.

    `absorbed` has each group's sums of those directions, scaled to unit length. With the groups'
    sizes m, the group sums of independent scores then have the covariance Q = diag(m) - A A'.
    """
    sizes = np.bincount(group, weights, absorbed.shape[0])
    lost = (absorbed * absorbed).sum(axis=1)
    is_tall = absorbed.shape[0] >= absorbed.shape[1]
    overlap = absorbed.T @ absorbed if is_tall else absorbed @ absorbed.T
    trace = (sizes - lost).sum()
    squares = sizes @ (sizes - 2 * lost) + (overlap * overlap).sum()

    chance = trace / max(sizes.sum() - n_absorbed, 1)
    spread = squares - chance * trace
    n_mates = sizes @ (sizes - 1)
    # Groups that the strata absorb whole, or that have one row, leave nothing to measure.
    scale = np.sqrt(n_mates / spread) if spread > 1e-9 * (sizes @ sizes) and n_mates > 0 else 0.0
    return Grouping(group, sizes, float(chance), float(scale))


def resemblance(scores: Array, weights: Array, grouping: Grouping) -> Resemblance:
    """Measure one column. Where it is missing, its weight is 0.

    The twin, for blocks of entries, is in `_pairwise/compiled/resemblance.py`.
    """
    sums = np.bincount(grouping.group, weights * scores)
    sizes = np.bincount(grouping.group, weights)
    squares = weights @ scores**2
    return resemblance_from_sums(sums @ sums, squares, sizes @ sizes, sizes.sum(), grouping)


def resemblance_from_sums(
    squared_sums: Any, squared_scores: Any, squared_sizes: Any, n: Any, grouping: Grouping
) -> Resemblance:
    """The sums and the sizes are those of the groups, on a column's own n rows."""
    n_mates = squared_sizes - n
    beyond_chance = squared_sums - grouping.chance * squared_scores
    covariance = np.where(n_mates > 0, beyond_chance / np.maximum(n_mates, 1), 0)
    return Resemblance(grouping.scale * covariance, n_mates / np.maximum(n, 1))


def extra_variance(x: Resemblance, y: Resemblance, n: Array) -> Array:
    """Give what the groups add to the statistic's variance, for pairs with n complete rows."""
    extra = np.asarray(np.minimum(x.mates, y.mates))
    # In place, since a search does this for every pair.
    for factor in (n, x.covariance, y.covariance):
        extra *= factor
    return np.maximum(extra, 0, out=extra)


def allow_for_groups(null: Cumulants, extra: Array) -> Cumulants:
    """Widen the law as if each row had been copied so often that its variance grows by `extra`."""
    copies = 1 + extra / np.where(null.variance > 0, null.variance, np.inf)
    squared = copies * copies
    return Cumulants(
        variance=null.variance * copies,
        third=null.third * squared,
        third_either_way=null.third_either_way * squared,
        fourth=null.fourth * squared * copies,
        weighted_step=null.weighted_step * squared,
    )


def effective_count(sizes: Array, copies: Array | float = 1.0) -> float:
    """Give the number of equal groups that would be worth as much as these."""
    return float((copies * sizes).sum() ** 2 / (copies * sizes**2).sum())
