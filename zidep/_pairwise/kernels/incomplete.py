"""Pairs with missing values. Each has its own rows, and so its own margins and scores."""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, Rows, members, weight_of
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._pairwise.kernels.margins import bound, null_shape
from zidep._typing import Array


class Side(NamedTuple):
    """A block by row and by level, and each column's missing rows."""

    margins: Margins
    rows: Rows
    levels: Groups
    missing: Groups


class Measures(NamedTuple):
    """The outputs, each with the tile's shape last. `bounds` and `shapes` are empty if unwanted."""

    n: Array
    rho_plugin: Array
    bounds: Array
    shapes: Array


@kernel
def measure_incomplete(
    x: Side, y: Side, weights: Array, relaxed: bool, anchors: tuple[int, int], out: Measures
) -> None:
    """Overwrite the measures of each pair in which either column has a missing value."""
    x_first, x_cumulative, _ = x.margins
    y_first, y_cumulative, _ = y.margins
    y_start, y_rows, _ = y.levels
    y_lost = np.zeros(len(y_cumulative))
    # The anchor's level in each row, counted from its zero. Missing is the level after the last.
    x_level = np.zeros(len(x.rows.start), dtype=np.uint32)
    # Most lost rows are zeros. Four lanes take turns, so that they do not queue for one sum.
    x_lost, x_score = np.zeros((len(x_cumulative) + 1, 4)), np.zeros(len(x_cumulative) + 1)
    F, G = np.zeros(len(x_cumulative)), np.zeros(len(y_start))
    # Typed values, since Numba compiles a function anew for each literal that it is given.
    on, off, origin = np.bool_(True), np.bool_(False), np.int64(0)

    for i in range(*anchors):
        zero, n_levels = np.int64(x_first[i]), np.int64(x_first[i + 1] - x_first[i])
        _mark(x, i, x_level, on)
        y_lost.fill(0.0)
        for place in range(*members(x.missing.start, i)):
            row = x.missing.rows[place]
            for k in range(*members(y.rows.start, row)):
                y_lost[y.rows.level[k]] += weight_of(weights, row)

        for j in range(len(y_first) - 1):
            begin, stop = members(y.missing.start, j)
            if begin == stop and x.missing.start[i] == x.missing.start[i + 1]:
                continue

            # The anchor's margin: its own, less the rows where the partner is missing.
            for place in range(begin, stop):
                row = y.missing.rows[place]
                x_lost[x_level[row], place & np.uint64(3)] += weight_of(weights, row)
            n, b, below = 0.0, origin, 0.0
            for level in range(n_levels):
                mass, below = x_cumulative[zero + level] - below, x_cumulative[zero + level]
                for lane in range(4):
                    mass -= x_lost[level, lane]
                    x_lost[level, lane] = 0.0
                x_score[level] = 2 * n + mass
                n += mass
                F[b] = n
                b += level == 0 or mass > 0
            for level in range(n_levels):
                x_score[level] -= n
            x_score[n_levels] = 0.0

            # The partner's margin, counted without its zeros, and the sum of score products.
            positive = products = score_sum = G[0] = 0.0
            d = np.int64(1)
            for level in range(y_first[j] + 1, y_first[j + 1]):
                mass = y_cumulative[level] - y_cumulative[level - 1] - y_lost[level]
                scores = _sum_scores(y_rows, members(y_start, level), x_level, x_score, weights)
                products += (2 * positive + mass) * scores
                score_sum += scores
                positive += mass
                G[d] = positive
                d += mass > 0
            for level in range(d):
                G[level] += n - positive

            out.n[i, j] = n
            out.rho_plugin[i, j] = 3 * (products + G[0] * score_sum) / n**3
            for side in range(len(out.bounds)):
                out.bounds[side, i, j] = bound(F, origin, b, G, origin, d, relaxed, side > 0)
            if len(out.shapes):
                shapes = null_shape(F, origin, b) + null_shape(G, origin, d)
                for part in range(len(shapes)):
                    out.shapes[part, i, j] = shapes[part]
        x_lost[n_levels].fill(0.0)
        _mark(x, i, x_level, off)


@inlined
def _sum_scores(
    rows: Array, places: tuple[int, int], level_of_row: Array, score: Array, weights: Array
) -> float:
    # Two sums take turns, so that an addition need not wait for the one before it.
    this = other = 0.0
    for place in range(*places):
        row = rows[place]
        this, other = other, this + weight_of(weights, row) * score[level_of_row[row]]
    return this + other


@kernel
def _mark(x: Side, column: int, level_of_row: Array, on: bool) -> None:
    """Write a column's levels into `level_of_row`, or wipe them again."""
    zero, end = x.margins.first[column], x.margins.first[column + 1]
    for level in range(zero, end):
        for place in range(x.levels.start[level], x.levels.start[level + 1]):
            level_of_row[x.levels.rows[place]] = (level - zero) * on
    for place in range(x.missing.start[column], x.missing.start[column + 1]):
        level_of_row[x.missing.rows[place]] = (end - zero) * on
