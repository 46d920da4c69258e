"""Tell the columns whose scores still hold something of the covariates.

Two such columns can look associated through that alone. The limits here are where, in simulations
of independent columns, the test began to reject about twice as often as it should.
"""

import numpy as np

from zidep._core.numerics.arrays import dot_rows
from zidep._covariates.distributions import GRID_POINTS, GridPosition
from zidep._typing import Array

_BEYOND_CHANCE = 4.5
_MOST_BANDS, _SLICES_PER_STEP = 200, 4
# Standard deviations of eta. The model's own noise has 1.8.
_STRONG, _OVERWHELMING = 7, 50
# Twice the priors' share of the objective, for each row, beyond which they hold a fit back.
_HELD_BACK = 0.04


def is_misfit(
    scores: Array, eta: Array, position: GridPosition, weights: Array, penalty: Array
) -> Array:
    """Judge each fit, given the sum of its squared coefficients in units of their priors."""
    n = np.maximum(weights.sum(axis=1), 1)
    weighted = weights * eta
    variance = dot_rows(weighted, eta) / n - (weighted.sum(axis=1) / n) ** 2
    eta_sd = np.sqrt(np.maximum(variance, 0))
    # Large, regular counts leave so little noise that the model's least error outweighs it.
    is_held_back = (eta_sd > _STRONG) & (penalty > _HELD_BACK * n)
    return (eta_sd > _OVERWHELMING) | is_held_back | _follows_eta(scores, position, weights, n)


def _follows_eta(scores: Array, position: GridPosition, weights: Array, n: Array) -> Array:
    """Cut eta into bands of about equal mass, whose sums of scores give a chi-square.

    What that has beyond chance, over the root of the rows, is about the shift in a pair's z.
    """
    n_columns = len(n)
    # Bands are made of slices of the grid, which spares sorting the rows.
    slices = ((position.point + position.offset) * _SLICES_PER_STEP).astype(np.intp).ravel()
    mass = np.bincount(slices, weights.ravel(), n_columns * GRID_POINTS * _SLICES_PER_STEP)
    mass = mass.reshape(n_columns, -1)
    n_bands = np.minimum(np.sqrt(n), _MOST_BANDS).astype(np.intp)
    reached = (mass.cumsum(axis=1) - mass) * (n_bands / n)[:, np.newaxis]
    band_of_slice = reached.astype(np.intp)
    band_of_slice += (_MOST_BANDS + 1) * np.arange(n_columns)[:, np.newaxis]

    def by_band(bands: Array, values: Array) -> Array:
        sums = np.bincount(bands.ravel(), values.ravel(), n_columns * (_MOST_BANDS + 1))
        return sums.reshape(n_columns, -1)

    band, weighted = band_of_slice.take(slices), weights * scores
    sums, squares = by_band(band, weighted), by_band(band, weighted * scores)
    variance = np.maximum(squares.sum(axis=1) / n, 1e-300)
    unit = variance[:, np.newaxis] * np.maximum(by_band(band_of_slice, mass), 1)
    # A rare column has most of its variance in a few bands, whose terms then scatter more.
    by_chance = squares / unit
    excess = (sums**2 / unit - by_chance).sum(axis=1)
    scatter = np.sqrt(2 * (by_chance**2).sum(axis=1))
    return excess > np.maximum(np.sqrt(n), _BEYOND_CHANCE * scatter)
