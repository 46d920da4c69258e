"""The distribution of the test statistic T = sum(u v) when rows are permuted within strata."""

from typing import Any, NamedTuple

import numpy as np

from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin

# From this many rows on, two columns without a majority fill the gaps between T's largest steps.
MANY_ROWS = 100


class ScoreMoments(NamedTuple):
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


def null_cumulants(table: JointTable) -> Cumulants:
    """Return the cumulants in each stratum of a table."""
    return stratum_cumulants(
        table.total, score_moments(table.x_margin), score_moments(table.y_margin)
    )


def score_moments(margin: Margin) -> ScoreMoments:
    """Return each stratum's moments. The kernels' `fill_moments` has the same formulas."""
    strata, mass = margin.strata, margin.mass
    n = strata.repeat(np.maximum(margin.total, 1))
    occupied = mass > 0
    below = margin.cumulative - mass
    above_lowest = occupied & (below > 0)
    in_middle = above_lowest & (margin.cumulative < n)
    two_tailed = strata.any(in_middle & (3 * mass > 2 * n))
    has_majority = strata.any(2 * mass > n)

    # Two neighbouring scores lie as far apart as their masses together.
    places = np.where(occupied, np.arange(mass.shape[-1]), 0)
    last_occupied = np.maximum.accumulate(places, axis=-1)
    previous_mass = np.take_along_axis(mass, np.roll(last_occupied, 1, axis=-1), axis=-1)
    gaps = (previous_mass + mass) / n
    is_second_lowest = previous_mass == below
    counts = above_lowest & (is_second_lowest | strata.repeat(has_majority))
    gap = strata.max(np.where(counts, gaps, 0))
    least_gap = strata.min(np.where(above_lowest, gaps, 2))

    u = margin.scores / n
    squares = u * u
    cubes = squares * np.where(strata.repeat(two_tailed), np.abs(u), u)
    return ScoreMoments(
        squares=margin.sum(squares),
        cubes=margin.sum(cubes),
        fourth_powers=margin.sum(squares**2),
        gap=gap,
        least_gap=np.where(has_majority, 0, least_gap),
        two_tailed=two_tailed,
    )


def stratum_cumulants(m: Any, x: ScoreMoments, y: ScoreMoments) -> Cumulants:
    """Return the cumulants in a stratum of m rows, by the formulas of docs/method.md.

    This runs on arrays here and on scalars in the kernels. Neither `if` nor `np.where` suits both,
    so it chooses by multiplying with 0 or 1.
    """
    # Where a divisor would be 0, the term above it is 0 too.
    one_less = np.maximum(m - 1, 1.0)
    two_less = np.maximum(m - 2, 1.0)
    three_less = np.maximum(m - 3, 1.0)
    variance = x.squares * y.squares / one_less
    third = m * (x.cubes * y.cubes) / (one_less * two_less)
    is_two_tailed = np.maximum(x.two_tailed, y.two_tailed) * 1.0

    shrink = 3 * (m - 1) / np.maximum(m, 1.0)
    x_excess = (m + 1) * x.fourth_powers - shrink * x.squares**2
    y_excess = (m + 1) * y.fourth_powers - shrink * y.squares**2
    fourth = m * (x_excess * y_excess) / (one_less * two_less * three_less)

    fine_step = x.least_gap * y.least_gap * (m >= MANY_ROWS)
    coarse_step = x.gap * y.gap * (fine_step == 0)
    return Cumulants(
        variance,
        third * (1 - is_two_tailed),
        np.abs(third) * is_two_tailed,
        (fourth - 6 * variance**2) / (m + 1),
        variance * (fine_step + coarse_step),
    )
