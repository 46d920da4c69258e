"""The prior for a difference's variance between groups, from a few thousand pairs."""

import numpy as np

from zidep._core.testing.moderation import Prior, fit_prior, histogram
from zidep._differences.blocks import ScoredColumns, score_columns
from zidep._differences.clusters import degrees_of_freedom
from zidep._differences.design import Design
from zidep._differences.statistic import measure_pairs
from zidep._input import Columns, Overlap
from zidep._typing import Array

# The groups' means count as association here, and three tumours against three gave false
# discoveries. So three are enough only if the median pair varies hardly more than by its rows.
_FEWEST_GROUPS, _FEWEST_IF_ALIKE, _ALIKE = 4, 3, 1.25
_SAMPLED_COLUMNS = 100


def fit_priors(
    sides: list[Columns], blocks: list[list[ScoredColumns]], overlap: Overlap, design: Design
) -> list[Prior | None]:
    """Take X, or X and Y. Return the priors without and with matching."""
    n_groups = 0 if design.group is None else np.count_nonzero(design.leverage, axis=1).min()
    if n_groups < _FEWEST_IF_ALIKE:
        return [None, None]
    orders = [_in_an_order_of_their_own(side, design) for side in blocks]
    if min(map(len, orders)) == 0:
        return [None, None]

    # If one side has few columns, the other gives more.
    n_wanted = _SAMPLED_COLUMNS**2 // min(*map(len, orders), _SAMPLED_COLUMNS)
    chosen = [np.sort(_evenly(order, n_wanted)) for order in orders]
    sample = [score_columns(*each, design) for each in zip(sides, chosen, strict=True)]
    i, j = np.nonzero(overlap.is_pair(chosen[0], chosen[-1]))
    if len(i) == 0:
        return [None, None]

    priors = []
    for is_matched in (False, True):
        _, null, between = measure_pairs(sample[0], sample[-1], design, i, j, is_matched)
        is_tested = null.variance > 0
        ratio = between[is_tested] / null.variance[is_tested]
        priors.append(fit_prior(histogram(ratio, np.full(len(ratio), degrees_of_freedom(design)))))
    are_alike = all(
        prior and prior.shares[prior.variances <= _ALIKE].sum() > 0.5 for prior in priors
    )
    return priors if n_groups >= _FEWEST_GROUPS or are_alike else [None, None]


def _in_an_order_of_their_own(blocks: list[ScoredColumns], design: Design) -> Array:
    """Sort the columns that vary by their values alone, whatever order they and the rows came in.

    The key is a column's weighted product with the sum of all the columns' shifted scores.
    """
    total = np.sum([block.scores.shifted.sum(axis=1) for block in blocks], axis=0)
    keys = np.concatenate([(design.weights * total) @ block.scores.shifted for block in blocks])
    varying = np.flatnonzero(np.concatenate([block.varies for block in blocks]))
    return varying[keys[varying].argsort()]


def _evenly(order: Array, count: int) -> Array:
    places = np.linspace(0, len(order) - 1, min(count, len(order)))
    return order[places.round().astype(np.intp)]
