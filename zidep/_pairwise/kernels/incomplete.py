"""Pairs with missing values. Each has its own rows, and so its own margins and scores."""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import Groups, Margins, kernel, weight_of
from zidep._pairwise.kernels.margins import bound, null_shape
from zidep._typing import Array


class Side(NamedTuple):
    """A block, column by column: the rows of each level, and each column's missing rows."""

    margins: Margins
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
    x: Side, y: Side, n_rows: int, weights: Array, relaxed: bool, anchors: Array, out: Measures
) -> None:
    """Overwrite the measures of each pair in which either column has a missing value."""
    x_first, x_cumulative, _ = x.margins
    y_first = y.margins.first
    y_start, y_rows = y.levels
    # The anchor's level in each row, counted from its zero. Missing is the level after the last.
    x_level = np.zeros(n_rows, dtype=np.uint32)
    x_mass, x_score = np.zeros(len(x_cumulative) + 1), np.zeros(len(x_cumulative) + 1)
    F, G = np.zeros(len(x_cumulative)), np.zeros(len(y_start))

    for i in range(anchors[0], anchors[1]):
        zero, n_levels = np.int64(x_first[i]), np.int64(x_first[i + 1] - x_first[i])
        _mark(x, i, x_level, True)
        for j in range(len(y_first) - 1):
            begin, stop = y.missing.start[j], y.missing.start[j + 1]
            if begin == stop and x.missing.start[i] == x.missing.start[i + 1]:
                continue

            # The anchor's margin: its own, less the rows where the partner is missing.
            x_mass[0] = x_cumulative[zero]
            for level in range(1, n_levels):
                x_mass[level] = x_cumulative[zero + level] - x_cumulative[zero + level - 1]
            for position in range(begin, stop):
                row = y.missing.rows[position]
                x_mass[x_level[row]] -= weight_of(weights, row)
            n, b = 0.0, 0
            for level in range(n_levels):
                x_score[level] = 2 * n + x_mass[level]
                n += x_mass[level]
                F[b] = n
                b += level == 0 or x_mass[level] > 0
            for level in range(n_levels):
                x_score[level] -= n
            x_score[n_levels] = 0.0

            # The partner's margin, counted without its zeros, and the sum of score products.
            positive = products = score_sum = G[0] = 0.0
            d = 1
            for level in range(y_first[j] + 1, y_first[j + 1]):
                mass = scores = 0.0
                for position in range(y_start[level], y_start[level + 1]):
                    row = y_rows[position]
                    weight, own = weight_of(weights, row), x_level[row]
                    mass += weight * (own != n_levels)
                    scores += weight * x_score[own]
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
                out.bounds[side, i, j] = bound(
                    F, np.int64(0), b, G, np.int64(0), d, relaxed, side > 0
                )
            if len(out.shapes):
                shapes = null_shape(F, np.int64(0), b) + null_shape(G, np.int64(0), d)
                for part in range(6):
                    out.shapes[part, i, j] = shapes[part]
        _mark(x, i, x_level, False)


@kernel
def _mark(x: Side, column: int, level_of_row: Array, on: bool) -> None:
    """Write a column's levels into `level_of_row`, or wipe them again."""
    zero, end = x.margins.first[column], x.margins.first[column + 1]
    for level in range(zero, end):
        for position in range(x.levels.start[level], x.levels.start[level + 1]):
            level_of_row[x.levels.rows[position]] = (level - zero) * on
    for position in range(x.missing.start[column], x.missing.start[column + 1]):
        level_of_row[x.missing.rows[position]] = (end - zero) * on
