"""The law of the test statistic T = sum(u v) when rows are permuted within strata."""

from typing import Any, NamedTuple

import numpy as np

from zidep._core.margins import Margin

# From this many rows on, two columns without a majority fill the gaps between T's largest steps.
_MANY_ROWS = 100


class Shape(NamedTuple):
    """All that the test needs of one column in one stratum. Scores u run from -1 to 1.

    `gap` is the distance between the two lowest scores, or the widest between two neighbours if
    one value has a majority. `least_gap` is the narrowest, or 0 with a majority. A column is
    `two_tailed` if a value in the middle has more than two thirds of the rows. `cubes` then adds up
    |u|^3, since two long tails would cancel in u^3.
    """

    squares: Any
    cubes: Any
    fourth_powers: Any
    gap: Any
    least_gap: Any
    two_tailed: Any


class Cumulants(NamedTuple):
    """The cumulants of T. Every field adds up over strata.

    `third_either_way` is the part of the third that lengthens both tails. `weighted_step` is the
    step of T's lattice times the variance.
    """

    variance: Any
    third: Any
    third_either_way: Any
    fourth: Any
    weighted_step: Any


def shape_of(margin: Margin) -> Shape:
    strata, mass = margin.strata, margin.mass
    n = strata.spread(np.maximum(margin.total, 1))
    occupied, below, u = mass > 0, margin.cumulative - mass, margin.scores / n
    above_lowest = occupied & (below > 0)
    two_tailed = strata.sum(above_lowest & (margin.cumulative < n) & (3 * mass > 2 * n)) > 0

    # Two neighbouring scores lie as far apart as their masses together.
    last_occupied = np.maximum.accumulate(occupied * np.arange(mass.shape[-1]), axis=-1)
    previous = np.take_along_axis(mass, np.roll(last_occupied, 1, axis=-1), axis=-1)
    gaps, has_majority = (previous + mass) / n, strata.sum(2 * mass > n) > 0
    gap = strata.max(gaps * (above_lowest & ((previous == below) | strata.spread(has_majority))))
    least_gap = -strata.max(np.where(above_lowest, -gaps, -2)) * ~has_majority

    squares = u * u
    cubes = squares * np.where(strata.spread(two_tailed), np.abs(u), u)
    sums = margin.sum(squares), margin.sum(cubes), margin.sum(squares**2)
    return Shape(*sums, gap, least_gap, two_tailed)


def stratum_cumulants(m: Any, x: Shape, y: Shape) -> Cumulants:
    """Give the cumulants in a stratum of m rows: of arrays here, and of scalars in the kernels."""
    # Where a divisor would be 0, the term above it is 0 too.
    one_less, two_less = np.maximum(m - 1, 1.0), np.maximum(m - 2, 1.0)
    variance = x.squares * y.squares / one_less
    third = m * (x.cubes * y.cubes) / (one_less * two_less)
    either_way = np.maximum(x.two_tailed, y.two_tailed) * 1.0
    shrink = 3 * (m - 1) / np.maximum(m, 1.0)
    x_excess = (m + 1) * x.fourth_powers - shrink * x.squares**2
    y_excess = (m + 1) * y.fourth_powers - shrink * y.squares**2
    fourth = m * (x_excess * y_excess) / (one_less * two_less * np.maximum(m - 3, 1.0))
    fine_step = x.least_gap * y.least_gap * (m >= _MANY_ROWS)
    return Cumulants(
        variance,
        third * (1 - either_way),
        np.abs(third) * either_way,
        (fourth - 6 * variance**2) / (m + 1),
        variance * (fine_step + (fine_step == 0) * (x.gap * y.gap)),
    )
