"""Make one column equally common in both conditions, and score its rows. Nothing is drawn.

A count is thinned where it is commoner. Then, as for an amount, the lowest positive values become
zeros until the shares of zeros agree. A row's score is then random, and has four moments.

This is done in each pool, which is a stratum or all the small ones. Pool k has the two sides 2 k
and 2 k + 1, one for each condition.

Strata with under 50 rows of a condition are small, unless Cochran's Q of the column's changes in
them is two standard deviations above its mean. Thinned counts above 32 are grouped into ranges.
"""

import numpy as np
from scipy import sparse, special

from zidep._core.numerics.counting import number_pairs
from zidep._core.numerics.segments import Segments
from zidep._core.tables.joint import Levels, encode, row_scores
from zidep._differences.design import Design
from zidep._typing import Array

POWERS = np.arange(1, 5)[:, np.newaxis]
# Thinned counts keep their own values up to here. Larger ones fall into so many ranges.
_SINGLE_VALUES, _RANGES = 32, 96
# With fewer rows of a condition, a stratum's own shares are noisy enough to cost power.
_FEWEST_ROWS_ALONE = 50
_MOST_STEPS = 100


def matched_moments(
    rows: Array, values: Array, is_count: bool, design: Design
) -> tuple[Array, Array]:
    """Take a column's positive values. Return the moments of zero in each half, and of `rows`."""
    n_halves, n_cells = design.halves.count, design.sizes.shape[1]
    # Rows of one pattern have the same half and value. Every half has the pattern of zero.
    distinct, codes = encode(np.append(values, np.zeros(n_halves)))
    halves = np.append(design.halves.owner[rows], np.arange(n_halves))
    half, code, pattern = number_pairs(halves, codes, n_halves, len(distinct))
    pattern = pattern[: len(rows)]
    copies = np.bincount(pattern, design.copies[rows], len(half)).astype(float)
    copies[code == 0] = design.sizes.ravel() - np.bincount(half, copies)

    condition, cell = np.divmod(half, n_cells)
    pool = _pools(distinct[code], is_count, copies, condition, design.stratum[cell])
    n_sides = 2 * (pool.max() + 1)
    side, side_code, level = number_pairs(2 * pool + condition, code, n_sides, len(distinct))
    weights = np.bincount(level, copies * design.half_weights.ravel()[half])
    shares = weights / np.bincount(side, weights)[side]
    outcomes, chances = _matching(distinct[side_code], shares, Segments(side, n_sides), is_count)

    ways = chances[level].tocoo()
    scores = row_scores(Levels(outcomes, ways.col), copies[ways.row] * ways.data, half[ways.row])
    terms, moments = ways.data.copy(), np.empty((len(POWERS), len(half)))
    for moment in moments:
        terms *= scores
        moment[:] = np.bincount(ways.row, terms, len(half))
    return moments[:, code == 0], moments[:, pattern]


def _pools(values: Array, is_count: bool, copies: Array, condition: Array, stratum: Array) -> Array:
    """Number each pattern's pool. Small strata share one, unless their means change unlike."""
    key = 2 * stratum + condition
    sizes = np.bincount(key, copies).reshape(-1, 2).T
    is_small = sizes.min(axis=0) < _FEWEST_ROWS_ALONE
    if np.count_nonzero(is_small) < 2:
        return stratum

    mean = max(np.average(values, weights=copies), 1e-9)
    bounded = -np.expm1(-values / mean) if is_count else values > 0
    sums, squares = (np.bincount(key, copies * bounded**k).reshape(-1, 2).T for k in (1, 2))
    if _changes_differ(sizes[:, is_small], sums[:, is_small], squares[:, is_small]):
        return stratum
    return np.where(is_small, 0, np.cumsum(~is_small))[stratum]


def _changes_differ(sizes: Array, sums: Array, squares: Array) -> bool:
    """Say if Cochran's Q of the strata's standardized changes is two deviations above its mean."""
    n = sizes.sum(axis=0)
    variance = (squares.sum(axis=0) - sums.sum(axis=0) ** 2 / n) / (n - 1)
    varies = variance > 1e-12
    df = np.count_nonzero(varies) - 1
    if df < 1:
        return False
    a, b = (sums / sizes)[:, varies]
    change, weights = (b - a) / np.sqrt(variance[varies]), (sizes.prod(axis=0) / n)[varies]
    q = weights @ (change - np.average(change, weights=weights)) ** 2
    return bool(q > df + 2 * np.sqrt(2 * df))


def _matching(
    values: Array, shares: Array, sides: Segments, is_count: bool
) -> tuple[Array, sparse.csr_array]:
    """Take each side's margin. Return the outcomes, and each value's chance of each of them."""
    kept = _kept_shares(values, shares, sides) if is_count else np.ones(sides.count)
    source, outcome, chance = _thinning(values, kept[sides.owner])
    outcomes, code = encode(outcome)

    side, _, level = number_pairs(sides.owner[source], code, sides.count, len(outcomes))
    margin = np.bincount(level, shares[source] * chance)
    moved = _moved_to_zero(margin, Segments(side, sides.count))[level]
    chances = np.append(chance * (1 - moved), chance * moved)
    places = np.tile(source, 2), np.append(code, np.zeros_like(code))
    return outcomes, sparse.csr_array((chances, places), (len(values), len(outcomes)))


def _kept_shares(values: Array, shares: Array, sides: Segments) -> Array:
    """Find each side's chance q of keeping a unit, at which a pool's means of exp(-x / mu) agree.

    mu is the smaller mean. After thinning, exp(-x / mu) has the mean (1 - q (1 - exp(-1 / mu)))^x.
    """
    smaller_mean = -_larger_of_pool(-sides.sum(shares * values))
    loss = -np.expm1(-1 / np.maximum(smaller_mean, 1e-9))
    at_start = sides.sum(shares * (1 - loss[sides.owner]) ** values)
    goal = _larger_of_pool(at_start)
    is_commoner = goal - at_start > 1e-12

    # The mean is convex and falls with q, so Newton's steps from 0 never overshoot.
    kept, one_less = np.where(is_commoner, 0.0, 1.0), np.maximum(values - 1, 0)
    for _ in range(_MOST_STEPS):
        base = (1 - kept * loss)[sides.owner]
        excess = sides.sum(shares * base**values) - goal
        slope = loss * sides.sum(shares * values * base**one_less)
        step = excess / np.where(is_commoner, slope, np.inf)
        kept += step
        if np.abs(step).max() < 1e-9 * kept.min() + 1e-15:
            break
    return kept.clip(0, 1)


def _thinning(values: Array, kept: Array) -> tuple[Array, Array, Array]:
    """List what each value can turn into: its position, the outcome, and the binomial chance."""
    is_thinned = kept < 1
    top = values[is_thinned].max(initial=0)
    ends = np.arange(min(top, _SINGLE_VALUES) + 1)
    if top > _SINGLE_VALUES:
        ends = np.union1d(ends, np.geomspace(1, top, _RANGES).round())
    ways = Segments.of_lengths(np.where(is_thinned, ends.searchsorted(values) + 1, 1))
    source = ways.owner
    step = np.arange(len(source)) - ways.first[source]
    outcome = np.where(is_thinned[source], ends[np.minimum(step, len(ends) - 1)], values[source])

    # This is the binomial distribution function, for any number of units.
    beyond, up_to = values[source] - outcome, np.ones(len(source))
    less = np.flatnonzero(beyond > 0)
    up_to[less] = special.betainc(beyond[less], outcome[less] + 1, 1 - kept[source[less]])
    return source, outcome, np.where(step == 0, up_to, np.diff(up_to, prepend=0))


def _moved_to_zero(margin: Array, sides: Segments) -> Array:
    """Return the share of each level that becomes zero, so that a pool's shares of zeros agree."""
    zeros = _larger_of_pool(margin[sides.first])
    below = sides.cumsum(margin) - margin
    return np.clip((zeros[sides.owner] - below) / np.maximum(margin, 1e-300), 0, 1)


def _larger_of_pool(per_side: Array) -> Array:
    return per_side.reshape(-1, 2).max(axis=1).repeat(2)
