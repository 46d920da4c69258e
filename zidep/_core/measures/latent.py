"""The latent correlation: that of two normal variables whose steps would give the plug-in rho.

By Mehler's formula, the statistic that a correlation r leads to is a power series in r. Each
coefficient is a sum, over the strata, of a number for X times a number for Y (docs/method.md).
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from zidep._batches import batches
from zidep._core.measures.bounds import sharp_bounds
from zidep._core.numerics.segments import Segments
from zidep._core.numerics.series import evaluate, invert
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin, ratio
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import statistic_of
from zidep._typing import Array

# So many terms serve up to that size of r. Most pairs stop at the first entry.
_STAGES = ((8, 0.15), (24, 0.5), (64, 0.78), (256, 0.98))

# Gives the first so many coefficients of the pairs with some numbers, a row for each power of r.
Series = Callable[[Array, int], Array]
# Gives the statistic of some pairs at r = -1 or r = 1, whichever is on the side of their target.
Extreme = Callable[[Array], Array]


def mehler_terms(cumulative: Array, strata: Segments) -> Iterator[Array]:
    """Yield a_1, a_2 and so on for each stratum of a margin, given its cumulative masses."""
    total = strata.repeat(cumulative.take(strata.last, axis=-1))
    above = total - cumulative
    has_step = (cumulative > 0) & (above > 0)
    total = np.where(has_step, total, 1)
    # The score jumps by the masses of the levels on both sides of a step.
    before = np.roll(cumulative, 1, axis=-1)
    before[..., strata.first] = 0
    jump = (np.roll(cumulative, -1, axis=-1) - before) / total
    # The nearer tail keeps its digits.
    tail = np.where(has_step, np.minimum(cumulative, above) / total, 0.5)
    z = np.copysign(special.ndtri(tail), cumulative - above)

    # These are the jump times phi(z) He_k(z) / sqrt(k!), for k - 1 and k - 2.
    current = np.where(has_step, jump * np.exp(-z * z / 2) / np.sqrt(2 * np.pi), 0)
    previous = np.zeros_like(current)
    for k in itertools.count(1):
        yield np.add.reduceat(current, strata.first, axis=-1) / math.sqrt(k)
        following = z * current
        following -= math.sqrt(k - 1) * previous
        following *= 1 / math.sqrt(k)
        previous, current = current, following


def without_half_step(statistic: Array, null: Cumulants, row_mass: Array | float = 1.0) -> Array:
    """Move the statistic half a step of its lattice toward 0. NaN if a column is constant.

    Otherwise two rare columns that never meet would read -1. A step is one row changing places, and
    a row has the mass `row_mass`.
    """
    step = row_mass * ratio(null.weighted_step, null.variance)
    return np.sign(statistic) * np.maximum(np.abs(statistic) - step / 2, 0)


def solve(target: Array, series: Series, extreme: Extreme) -> Array:
    """Find the r at which each pair's series meets its target."""
    r = np.where(np.isnan(target), np.nan, 0.0)
    sign, size = np.sign(target), np.abs(target)
    reached = np.zeros(len(target))
    unsolved = np.flatnonzero(size > 0)
    for n_terms, limit in _STAGES:
        for batch in batches(len(unsolved), 2 * n_terms):
            pairs = unsolved[batch]
            # Mirror a negative pair's curve, so that all of them rise from 0.
            coefficients = series(pairs, n_terms)
            coefficients[1::2] *= sign[pairs]
            reached[pairs] = evaluate(coefficients, np.full(len(pairs), limit))[0]
            within = size[pairs] <= reached[pairs]
            pairs = pairs[within]
            r[pairs] = sign[pairs] * invert(coefficients[:, within], size[pairs], limit)
        unsolved = unsolved[size[unsolved] > reached[unsolved]]
    if len(unsolved):
        # The series converges too slowly from here on, so a straight line leads to the bound.
        end = np.abs(extreme(unsolved))
        share = (size[unsolved] - reached[unsolved]) / np.maximum(end - reached[unsolved], 1e-300)
        r[unsolved] = sign[unsolved] * (limit + (1 - limit) * np.minimum(share, 1))
    return r


def latent_of_tables(table: JointTable, pairs: Segments, target: Array) -> Array:
    """Solve for stacked tables, whose strata belong to `pairs`. Masses may have batch axes."""
    x, y, n = table.x_margin, table.y_margin, table.total

    def series(chosen: Array, n_terms: int) -> Array:
        # Only the strata of these pairs take part, in the resamples that have such a pair.
        batch, pair = np.divmod(chosen, pairs.count)
        (batches, i), (used, j) = (
            np.unique(numbers, return_inverse=True) for numbers in (batch, pair)
        )
        strata = np.isin(pairs.owner, used)
        used_pairs = Segments.of_lengths(np.bincount(pairs.owner)[used])
        mass = n.reshape(-1, len(strata))[batches][:, strata]
        x_terms, y_terms = (_terms_of(margin, batches, strata) for margin in (x, y))
        coefficients = np.empty((n_terms, len(chosen)))
        for k in range(n_terms):
            coefficients[k] = used_pairs.sum(mass * next(x_terms) * next(y_terms))[i, j]
        return coefficients

    def extreme(chosen: Array) -> Array:
        lower, upper = pairs.sum(np.nan_to_num(sharp_bounds(x, y)) * n / 3)
        return np.where(target.ravel() < 0, lower.ravel(), upper.ravel())[chosen]

    return solve(target.ravel(), series, extreme).reshape(target.shape)


def _terms_of(margin: Margin, batches: Array, strata: Array) -> Iterator[Array]:
    """Yield the terms of some rows of masses, in a mask of strata."""
    owner = margin.strata.owner
    cumulative = margin.cumulative.reshape(-1, len(owner))[batches][:, strata[owner]]
    return mehler_terms(cumulative, Segments.of_lengths(np.bincount(owner)[strata]))


def latent_correlation(table: JointTable, row_mass: float = 1.0) -> Array:
    """Return one pair's value over all its strata."""
    statistic = statistic_of(table).sum(axis=-1)
    null = Cumulants(*(field.sum(axis=-1) for field in null_cumulants(table)))
    one_pair = Segments.of_lengths([table.strata.count])
    return latent_of_tables(table, one_pair, without_half_step(statistic, null, row_mass))
