"""The plain path: pair by pair and stratum by stratum, for any rows, values and method.

A column of X marks its level in each row, and a column of Y walks its entries past those marks.
"""

from typing import Any, NamedTuple

import numpy as np

from zidep._core import cumulants
from zidep._pairwise.kernels.common import (
    ARENDS,
    BOTH,
    EXPECTED_BOTH,
    KENDALL,
    NEITHER,
    OWN,
    STATISTIC,
    Entries,
    Masses,
    span,
)
from zidep._pairwise.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.kernels.margins import bound, fill_lifts, fill_shape
from zidep._pairwise.kernels.shared import concordance, excess_of_rows, sum_lift_products
from zidep._typing import Array

_stratum_cumulants = inlined(cumulants.stratum_cumulants)
# After the `Cumulants` come the squared scores that X and Y lose to each other's missing values.
X_LOST = len(cumulants.Cumulants._fields)
Y_LOST = X_LOST + 1


class Pairs(NamedTuple):
    """Two blocks, the level of each of Y's entries, and the mass of each row, stratum and all."""

    x: Entries
    x_masses: Masses
    y: Entries
    y_masses: Masses
    y_level: Array
    weights: Array
    totals: Array
    everything: float


class Workspace(NamedTuple):
    marks: Array  # For each row, X's level plus 1
    margin_in: Array  # For each stratum, X's margin plus 1
    # A pair's shared rows
    x_level: Array
    y_level: Array
    weight: Array
    # Working memory for X's levels on those rows
    words: Array
    tally: Array
    # The margins on a pair's complete rows: X's first, and then Y's
    cumulative: Array
    lift: Array
    shapes: Any


@kernel
def walk_pairs(
    pairs: Pairs, wanted: Array, columns: Array, method: int, work: Workspace, out: Array
) -> None:
    """Add to the layers of `out`, for the wanted pairs of some columns of X."""
    x, x_masses, y, y_masses, _, weights, totals, everything = pairs
    is_weighted, words, tally = len(weights) > 0, work.words, work.tally
    for i in columns:
        _mark_column(x, i, work, np.int64(1))
        for j in range(wanted.shape[1]):
            if not wanted[i, j]:
                continue
            for b in range(y.first_margin[j], y.first_margin[j + 1]):
                a = work.margin_in[y.stratum[b]] - 1
                if a < 0:
                    continue
                count, n = _gather(pairs, b, work), totals[y.stratum[b]]
                F, x_lift, x_mean = _levels(x, x_masses, a)
                G, y_lift, y_mean = _levels(y, y_masses, b)
                if x_masses.missing[i] + y_masses.missing[j] > 0:
                    count, F, G, neither = _drop_missing(count, F, G, n, work)
                    n, x_lift, y_lift = F[-1], work.lift[0], work.lift[1]
                    x_mean, y_mean = fill_lifts(F, x_lift), fill_lifts(G, y_lift)
                    out[NEITHER, i, j] += neither
                u, v, weight = work.x_level[:count], work.y_level[:count], work.weight
                if len(out) > BOTH:
                    for k in range(count):
                        out[BOTH, i, j] += weight[k]
                    out[EXPECTED_BOTH, i, j] += (n - F[0]) * (n - G[0]) / max(n, 1.0)
                if x_mean == 0 or y_mean == 0:
                    continue
                scale = (everything / n) ** 2
                products = sum_lift_products(u, v, weight, x_lift, y_lift)
                out[STATISTIC, i, j] += scale * (products - n * (x_mean * y_mean))
                if method == ARENDS and min(len(F), len(G), count + 1) > 2:
                    own = excess_of_rows(u, v, weight, is_weighted, len(F), words, tally)
                    out[OWN, i, j] += scale * own
                elif method == KENDALL:
                    # Against rows with a zero, a shared row scores its lifts less a constant.
                    own = -x_mean * y_mean
                    for k in range(count):
                        own += weight[k] * (x_lift[u[k]] + y_lift[v[k]] - n)
                    own += concordance(u, v, weight, len(F), words, tally)
                    out[OWN, i, j] += 2 * own / n
        _mark_column(x, i, work, np.int64(0))


@kernel
def compare_margins(
    pairs: Pairs, side: Array, columns: Array, method: int, work: Workspace, out: Array
) -> None:
    """Add what needs only the margins to `out`, for the pairs whose `side` is not 0.

    A single layer takes n times the bound on that side. Otherwise they take the `Cumulants`.
    """
    x, x_masses, y, y_masses, _, _, totals, _ = pairs
    for i in columns:
        _mark_column(x, i, work, np.int64(1))
        for j in range(side.shape[1]):
            if side[i, j] == 0:
                continue
            for b in range(y.first_margin[j], y.first_margin[j + 1]):
                a = work.margin_in[y.stratum[b]] - 1
                if a < 0:
                    continue
                F, G = _levels(x, x_masses, a)[0], _levels(y, y_masses, b)[0]
                n = totals[y.stratum[b]]
                incomplete = x_masses.missing[i] + y_masses.missing[j] > 0
                if incomplete:
                    _, F, G, _ = _drop_missing(_gather(pairs, b, work), F, G, n, work)
                    n = F[-1]
                    F, G = F[: _drop_empty(F)], G[: _drop_empty(G)]
                if len(out) == 1:
                    out[0, i, j] += bound(F, G, method, side[i, j] > 0)
                    continue
                x_shape, y_shape = x_masses.shapes[a], y_masses.shapes[b]
                if incomplete:
                    x_shape, y_shape = work.shapes[0], work.shapes[1]
                    fill_shape(F, x_shape)
                    fill_shape(G, y_shape)
                    out[X_LOST, i, j] += x_masses.shapes[a].squares - x_shape.squares
                    out[Y_LOST, i, j] += y_masses.shapes[b].squares - y_shape.squares
                for layer, value in enumerate(_stratum_cumulants(n, x_shape, y_shape)):
                    out[layer, i, j] += value
        _mark_column(x, i, work, np.int64(0))


@helper
def _mark_column(x: Entries, column: int, work: Workspace, on: int) -> None:
    """Write a column's marks, or wipe them again. Without room for rows, mark only the strata."""
    for margin in range(x.first_margin[column], x.first_margin[column + 1]):
        work.margin_in[x.stratum[margin]] = (margin + 1) * on
        zero = x.first_level[margin]
        for level in range(zero, x.first_level[margin + 1] if len(work.marks) else zero):
            for entry in range(*span(x.first_entry, level)):
                work.marks[x.rows[entry]] = (level - zero + 1) * on


@inlined
def _gather(pairs: Pairs, margin: int, work: Workspace) -> Any:
    """List the rows of a margin of Y where neither column is zero. Level 0 means missing."""
    y, entries = pairs.y, work.y_level
    low, high = span(y.first_level, margin)
    count = np.uint64(0)
    for entry in range(np.uint64(y.first_entry[low]), np.uint64(y.first_entry[high])):
        entries[count] = entry  # A place is overwritten until a row is shared: no branch.
        count += np.uint64(work.marks[y.rows[entry]] > 0)
    for k in range(count):
        row = y.rows[entries[k]]
        work.x_level[k], work.y_level[k] = work.marks[row] - 1, pairs.y_level[entries[k]]
        if len(pairs.weights):
            work.weight[k] = pairs.weights[row]
    return np.int64(count)


@helper
def _drop_missing(
    n_rows: int, F: Array, G: Array, total: float, work: Workspace
) -> tuple[int, Array, Array, float]:
    """Give the shared rows and both margins on the complete rows, and the mass missing in both."""
    x_lost, y_lost = work.cumulative[0, : len(F)], work.cumulative[1, : len(G)]
    x_lost[:], y_lost[:], count = 0.0, 0.0, 0
    for k in range(n_rows):
        x, y, weight = work.x_level[k], work.y_level[k], work.weight[k]
        if y == 0:
            x_lost[x] += weight
        elif x == 0:
            y_lost[y] += weight
        else:
            place = np.uint64(count)
            work.x_level[place], work.y_level[place], work.weight[place] = x, y, weight
            count += 1
    neither = x_lost[0]
    n = F[-1] - (total - G[-1]) + neither
    _subtract(F, x_lost, n)
    _subtract(G, y_lost, n)
    return count, x_lost, y_lost, neither


@inlined
def _subtract(F: Array, lost: Array, n: float) -> None:
    """Turn `lost` into the cumulative masses that remain, which add up to n."""
    for level in range(len(F) - 1, 0, -1):
        lost[level], n = n, n - (F[level] - F[level - 1] - lost[level])
    lost[0] = n


@inlined
def _drop_empty(F: Array) -> int:
    """Close up the empty positive levels, and give the number of levels left."""
    count = 1
    for level in range(1, len(F)):
        F[count] = F[level]
        count += F[count] > F[count - 1]
    return count


@inlined
def _levels(block: Entries, masses: Masses, margin: int) -> tuple[Array, Array, float]:
    a, b = span(block.first_level, margin)
    return masses.cumulative[a:b], masses.lift[a:b], masses.mean_lift[margin]
