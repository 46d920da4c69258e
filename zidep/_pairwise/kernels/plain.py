"""The plain path: pair by pair and stratum by stratum, for any rows, values and method.

A column of X marks its level in each row, and a column of Y walks its entries past those marks.
"""

from typing import NamedTuple

import numpy as np

from zidep._core import cumulants
from zidep._core.cumulants import Shape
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
from zidep._pairwise.kernels.margins import bound, fill_lifts, shape_of
from zidep._pairwise.kernels.shared import (
    Shared,
    Tally,
    concordance,
    excess_of_rows,
    sum_lift_products,
)
from zidep._typing import Array

_stratum_cumulants = inlined(cumulants.stratum_cumulants)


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
    """`marks` has X's level plus 1 in each row, and `margin_in` its margin plus 1 in each stratum.

    `own` has room for a pair's own cumulative masses of X and of Y, and then for its own lifts.
    """

    marks: Array
    margin_in: Array
    shared: Shared
    tally: Tally
    own: Array


@kernel
def walk_pairs(
    pairs: Pairs, wanted: Array, columns: Array, method: int, work: Workspace, out: Array
) -> None:
    """Add to the layers of `out`, for the wanted pairs of some columns of X."""
    x, x_masses, y, y_masses, _, _, totals, everything = pairs
    for i in columns:
        mark_column(x, i, work, np.int64(1))
        for j in range(wanted.shape[1]):
            if not wanted[i, j]:
                continue
            for b in range(y.first_margin[j], y.first_margin[j + 1]):
                a = work.margin_in[y.stratum[b]] - 1
                if a < 0:
                    continue
                rows = _gather(pairs, b, work)
                F, x_lift, x_mean = _levels(x, x_masses, a)
                G, y_lift, y_mean = _levels(y, y_masses, b)
                if min(F[-1], G[-1]) < totals[y.stratum[b]]:
                    rows, F, G, neither = _drop_missing(rows, F, G, totals[y.stratum[b]], work)
                    x_lift, y_lift = work.own[2], work.own[3]
                    x_mean, y_mean = fill_lifts(F, x_lift), fill_lifts(G, y_lift)
                    out[NEITHER, i, j] += neither
                n = F[-1]
                if len(out) > BOTH:
                    for k in range(len(rows.x)):
                        out[BOTH, i, j] += rows.weight[k]
                    out[EXPECTED_BOTH, i, j] += (n - F[0]) * (n - G[0]) / max(n, 1.0)
                if x_mean == 0 or y_mean == 0:
                    continue
                scale = (everything / n) ** 2
                products = sum_lift_products(rows, x_lift, y_lift)
                out[STATISTIC, i, j] += scale * (products - n * (x_mean * y_mean))
                if method == ARENDS and min(len(F), len(G), len(rows.x) + 1) > 2:
                    out[OWN, i, j] += scale * excess_of_rows(rows, len(F), work.tally)
                elif method == KENDALL:
                    # Against rows with a zero, a shared row scores its lifts less a constant.
                    total = concordance(rows, len(F), work.tally) - x_mean * y_mean
                    for k in range(len(rows.x)):
                        total += rows.weight[k] * (x_lift[rows.x[k]] + y_lift[rows.y[k]] - n)
                    out[OWN, i, j] += 2 * total / n
        mark_column(x, i, work, np.int64(0))


@kernel
def compare_margins(
    pairs: Pairs, side: Array, columns: Array, method: int, work: Workspace, out: Array
) -> None:
    """Add what needs only the margins to `out`, for the pairs whose `side` is not 0.

    One layer takes n times the bound on that side. More take the `Cumulants`, and then the sums of
    squared scores that X and Y lose to each other's missing values.
    """
    x, x_masses, y, y_masses, _, _, totals, _ = pairs
    for i in columns:
        mark_column(x, i, work, np.int64(1))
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
                x_shape, y_shape = _stored_shape(x_masses, a), _stored_shape(y_masses, b)
                if incomplete:
                    x_shape, y_shape = shape_of(F), shape_of(G)
                    out[5, i, j] += x_masses.shapes[a, 0] - x_shape.squares
                    out[6, i, j] += y_masses.shapes[b, 0] - y_shape.squares
                for layer, value in enumerate(_stratum_cumulants(n, x_shape, y_shape)):
                    out[layer, i, j] += value
        mark_column(x, i, work, np.int64(0))


@helper
def mark_column(x: Entries, column: int, work: Workspace, on: int) -> None:
    """Write a column's marks, or wipe them again. Without room for rows, mark only the strata."""
    for margin in range(x.first_margin[column], x.first_margin[column + 1]):
        work.margin_in[x.stratum[margin]] = (margin + 1) * on
        zero = x.first_level[margin]
        for level in range(zero, x.first_level[margin + 1] if len(work.marks) else zero):
            for entry in range(*span(x.first_entry, level)):
                work.marks[x.rows[entry]] = (level - zero + 1) * on


@inlined
def _gather(pairs: Pairs, margin: int, work: Workspace) -> Shared:
    """List the rows of a margin of Y where neither column is zero. Level 0 means missing."""
    y, (x_level, y_level, weight) = pairs.y, work.shared
    low, high = span(y.first_level, margin)
    begin, end = np.uint64(y.first_entry[low]), np.uint64(y.first_entry[high])
    count = 0
    for entry in range(begin, end):
        # Each place is overwritten until a row is shared, which spares a branch.
        mark = work.marks[y.rows[entry]]
        x_level[np.uint64(count)], y_level[np.uint64(count)] = mark - 1, pairs.y_level[entry]
        count += mark > 0
    if len(pairs.weights):
        count = 0
        for entry in range(begin, end):
            weight[count] = pairs.weights[y.rows[entry]]
            count += work.marks[y.rows[entry]] > 0
    return Shared(x_level[:count], y_level[:count], weight[:count])


@helper
def _drop_missing(
    rows: Shared, F: Array, G: Array, total: float, work: Workspace
) -> tuple[Shared, Array, Array, float]:
    """Give the shared rows and both margins on the complete rows, and the mass missing in both."""
    x_lost, y_lost = work.own[0, : len(F)], work.own[1, : len(G)]
    x_lost[:], y_lost[:], count = 0.0, 0.0, 0
    for k in range(len(rows.x)):
        x, y, weight = rows.x[k], rows.y[k], rows.weight[k]
        if y == 0:
            x_lost[x] += weight
        elif x == 0:
            y_lost[y] += weight
        else:
            place = np.uint64(count)
            rows.x[place], rows.y[place], rows.weight[place], count = x, y, weight, count + 1
    neither = x_lost[0]
    n = F[-1] - (total - G[-1]) + neither
    kept = Shared(rows.x[:count], rows.y[:count], rows.weight[:count])
    _subtract(F, x_lost, n)
    _subtract(G, y_lost, n)
    return kept, x_lost, y_lost, neither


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


@inlined
def _stored_shape(masses: Masses, margin: int) -> Shape:
    parts = masses.shapes[margin]
    return Shape(parts[0], parts[1], parts[2], parts[3], parts[4], parts[5])
