"""Functions of one margin: the masses of a column's levels, in order along the last axis."""

import numpy as np

from zidep._typing import Array


def scores(margin: Array) -> Array:
    """Give each level the mass below it less the mass above it.

    Divided by the total this is u(x) = P(X < x) - P(X > x). Undivided, it is exact for counts.
    """
    cumulative = margin.cumsum(axis=-1)
    return (cumulative - margin) - (cumulative[..., -1:] - cumulative)


def n_occupied(margin: Array) -> Array:
    return np.count_nonzero(margin, axis=-1)


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide, with a quiet NaN wherever the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def whole_masses(weights: Array) -> Array:
    """Rescale positive weights to whole numbers that add up to just under 2**53.

    Sums and differences of such masses are exact, so an emptied level is exactly 0. No mass
    moves by more than 2**-51 of the total.
    """
    weights = np.ldexp(weights, -np.frexp(weights.max(initial=0))[1])
    return np.maximum(np.rint(np.ldexp(weights, 52 - np.frexp(weights.sum())[1])), 1)
