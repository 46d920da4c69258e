"""Everything that needs the rows, one pair at a time, for any rows, values and method.

The kernel here looks a pair's shared rows up. The one in by_row.py finds them another way.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import (
    ARENDS,
    KENDALL,
    Encoded,
    Totals,
    level_range,
)
from zidep._pairwise.compiled.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.compiled.kernels.formulas import fill_shifted_scores
from zidep._pairwise.compiled.kernels.lookup import (
    MARK,
    UNMARKED,
    WIPE,
    Marks,
    Weights,
    drop_missing,
    gather,
    mark_rows,
    mark_strata,
)
from zidep._pairwise.compiled.kernels.shared import (
    SharedRows,
    concordance,
    excess_of_rows,
    first_rows,
    sum_products,
)
from zidep._typing import Array

# Below this, float64 holds every whole number.
_EXACT = 2.0**53
# A difference that is less than this share of its terms has lost too many digits.
_CANCELLED = 1e-4


class Request(NamedTuple):
    """The mask of the wanted pairs, and what is wanted of them."""

    wanted: Array
    method: int
    counts_positives: bool


class Workspace(NamedTuple):
    shared: SharedRows  # Room for shared rows
    bits: Array  # For Y's levels on those rows
    tally: Array
    # Each of these has a row for X and a row for Y, with a place for each level.
    cumulative: Array  # The margins on a pair's complete rows
    shifted: Array
    alone: Array  # For _sums_without_cancelling


@kernel
def add_pairs_by_lookup(
    x: Encoded,
    x_levels: Array,
    y: Encoded,
    y_columns: Array,
    marks: Marks,
    weights: Weights,
    request: Request,
    work: Workspace,
    out: Totals,
) -> None:
    """Add the totals of the wanted pairs of some columns of Y. `x_levels` has each entry's level.

    A column of Y is marked once for all its pairs. A pair then costs all the entries of its column
    of X, so this suits dense columns, and tiles of which few pairs are wanted.
    """
    for j in y_columns:
        mark_strata(y.entries, j, marks, MARK)
        mark_rows(y.entries, j, marks, MARK)
        for i in range(len(request.wanted)):
            if not request.wanted[i, j]:
                continue
            for a in range(x.entries.first_margin[i], x.entries.first_margin[i + 1]):
                b = marks.margin[x.entries.stratum[a]]
                if b != UNMARKED:
                    rows = gather(x.entries, x_levels, a, marks, weights, work.shared)
                    add_pair(x, a, y, b, rows, weights, request, work, out)
        mark_strata(y.entries, j, marks, WIPE)
        mark_rows(y.entries, j, marks, WIPE)


@inlined
def add_pair(
    x: Encoded,
    a: int,
    y: Encoded,
    b: int,
    rows: SharedRows,
    weights: Weights,
    request: Request,
    work: Workspace,
    out: Totals,
) -> None:
    """Add what X's margin a and Y's margin b give, from the rows where neither is zero."""
    i, j = x.entries.column[a], y.entries.column[b]
    n = weights.of_stratum[x.entries.stratum[a]]
    F = x.masses.cumulative[level_range(x.entries, a)]
    G = y.masses.cumulative[level_range(y.entries, b)]
    x_shifted = x.masses.shifted[level_range(x.entries, a)]
    y_shifted = y.masses.shifted[level_range(y.entries, b)]
    x_mean, y_mean = x.masses.mean_shifted[a], y.masses.mean_shifted[b]
    if x.masses.missing[i] + y.masses.missing[j] > 0:
        count, F, G, both_missing = drop_missing(rows, F, G, n, work.cumulative)
        out.both_missing[i, j] += both_missing
        rows = first_rows(rows, count)
        n = F[-1]
        x_shifted, y_shifted = work.shifted[0], work.shifted[1]
        x_mean, y_mean = fill_shifted_scores(F, x_shifted), fill_shifted_scores(G, y_shifted)

    if request.counts_positives:
        for weight in rows.weight:
            out.both_positive[i, j] += weight
        out.expected_both[i, j] += (n - F[0]) * (n - G[0]) / max(n, 1.0)
    if x_mean == 0 or y_mean == 0:  # A constant margin adds nothing more.
        return

    # Scores are shifted scores less their mean, and only in shared rows is neither of those 0.
    product_of_means = n * (x_mean * y_mean)
    statistic = sum_products(rows, weights.is_weighted, x_shifted, y_shifted) - product_of_means
    # The concordance of the pairs of rows of which at most one is shared.
    outside = -x_mean * y_mean
    if request.method == KENDALL:
        for k in range(len(rows.x)):
            outside += rows.weight[k] * (x_shifted[rows.x[k]] + y_shifted[rows.y[k]] - n)
    if product_of_means > _EXACT and abs(statistic) < _CANCELLED * product_of_means:
        statistic, outside = _sums_without_cancelling(rows, F, G, work.alone)

    scale = (weights.total / n) ** 2
    out.n2_statistic[i, j] += scale * statistic
    if request.method == ARENDS and len(rows.x) > 1 and min(len(F), len(G)) > 2:
        pair_excess = excess_of_rows(rows, weights.is_weighted, len(G), work.bits, work.tally)
        out.n2_excess[i, j] += scale * pair_excess
    elif request.method == KENDALL:
        inside = concordance(rows, len(G), work.bits, work.tally)
        out.n_tau[i, j] += 2 * (outside + inside) / n


@helper
def _sums_without_cancelling(
    rows: SharedRows, F: Array, G: Array, room: Array
) -> tuple[float, float]:
    """Return `statistic` and `outside` as sums over the four patterns of zeros.

    A nearly constant column has huge shifted scores but small scores, and then only scores are
    accurate. This costs a pass over all the levels, so it is not the usual way.
    """
    x_alone, y_alone = room[0], room[1]
    x_only, x_scores = _score_alone(F, rows.x, rows.weight, x_alone)
    y_only, y_scores = _score_alone(G, rows.y, rows.weight, y_alone)
    n = F[-1]
    neither = F[0] - y_only
    x_zero, y_zero = F[0] - n, G[0] - n
    statistic = x_scores * y_zero + y_scores * x_zero + neither * (x_zero * y_zero)
    outside = -x_only * y_only
    for k in range(len(rows.x)):
        x, y = np.int64(rows.x[k]), np.int64(rows.y[k])
        statistic += rows.weight[k] * (_score(F, x) * _score(G, y))
        outside += rows.weight[k] * (neither + x_alone[x] + y_alone[y])
    return statistic, outside


@inlined
def _score_alone(F: Array, levels: Array, weight: Array, alone: Array) -> tuple[float, float]:
    """Return the mass and the sum of scores of the rows where only this column is positive.

    `alone` gets each level's score against those rows.
    """
    mass = F[-1] - F[0]
    for level in range(1, len(F)):
        alone[level] = F[level] - F[level - 1]
    for k in range(len(levels)):
        alone[levels[k]] -= weight[k]
        mass -= weight[k]
    below = scores = 0.0
    for level in range(1, len(F)):
        level_mass = alone[level]
        scores += level_mass * _score(F, level)
        alone[level] = below - (mass - below - level_mass)
        below += level_mass
    return mass, scores


@inlined
def _score(F: Array, level: int) -> float:
    return F[level - 1] - (F[-1] - F[level])
