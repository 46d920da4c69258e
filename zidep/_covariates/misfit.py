"""Tell the columns whose scores still hold something of the covariates.

Two such columns can look associated through that alone. The limits here are where, in simulations
of independent columns, the test began to reject about twice as often as it should.
"""

import numpy as np

from zidep._typing import Array

_BEYOND_CHANCE = 4.5
_MOST_BANDS = 200
# Standard deviations of eta. The model's own noise has 1.8.
_STRONG, _OVERWHELMING = 7, 50
# Twice the priors' share of the objective, for each row, beyond which they hold a fit back.
_HELD_BACK = 0.04


def is_misfit(scores: Array, eta: Array, weights: Array, penalty: float) -> bool:
    """Judge a fit, given the sum of its squared coefficients in units of their priors."""
    n = weights.sum()
    if n < 2 or np.ptp(eta) < 1e-6:
        return False
    # Large, regular counts leave so little noise that the model's least error outweighs it.
    spread = np.sqrt(np.cov(eta, aweights=weights, ddof=0))
    if spread > _OVERWHELMING or (spread > _STRONG and penalty > _HELD_BACK * n):
        return True
    return _follows_eta(scores, eta, weights)


def _follows_eta(scores: Array, eta: Array, weights: Array) -> bool:
    """Cut eta into bands of equal mass, whose sums of scores give a chi-square.

    What that has beyond chance, over the root of the rows, is about the shift in a pair's z.
    """
    n = weights.sum()
    variance = weights @ scores**2 / n
    if variance == 0:
        return False
    n_bands = int(min(np.sqrt(n), _MOST_BANDS))
    order = eta.argsort()
    reached = weights[order].cumsum()
    cuts = eta[order[reached.searchsorted(np.arange(1, n_bands) * (n / n_bands))]]
    band = cuts.searchsorted(eta)

    unit = variance * np.maximum(np.bincount(band, weights), 1)
    observed = np.bincount(band, weights * scores) ** 2 / unit
    # A rare column has most of its variance in a few bands, whose terms then scatter more.
    by_chance = np.bincount(band, weights * scores**2) / unit
    excess = observed.sum() - by_chance.sum()
    return bool(excess > max(np.sqrt(n), _BEYOND_CHANCE * np.sqrt(2 * by_chance @ by_chance)))
