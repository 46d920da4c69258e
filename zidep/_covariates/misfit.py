"""How far a column's scores still follow its own eta, which they would not under a right model."""

import numpy as np

from zidep._typing import Array

_BEYOND_CHANCE = 4.5


def misfit(scores: Array, eta: Array, weights: Array) -> float:
    """Give a number that passes 1 if two such columns could look associated through their misfit.

    Cut eta into bands of equal mass. The bands' sums of scores give a chi-square, and what that has
    beyond chance, over the root of the rows, is about the shift in such a pair's z.
    """
    n = weights.sum()
    if np.ptp(eta) < 1e-6 or n < 2:
        return 0.0
    n_bands = int(np.clip(np.sqrt(n), 1, 200))
    order = eta.argsort()
    reached = weights[order].cumsum()
    cuts = eta[order][reached.searchsorted(np.arange(1, n_bands) * (n / n_bands))]
    band = cuts.searchsorted(eta)

    sums = np.bincount(band, weights * scores)
    mass = np.bincount(band, weights)
    variance = weights @ scores**2 / n
    if variance == 0:
        return 0.0
    used = mass > 0
    chi_squares = sums[used] ** 2 / mass[used] / variance
    # Rare columns have most of their variance in a few bands, whose terms then scatter more.
    by_chance = np.bincount(band, weights * scores**2)[used] / mass[used] / variance
    excess = chi_squares.sum() - by_chance.sum()
    return float(excess / max(np.sqrt(n), _BEYOND_CHANCE * np.sqrt(2 * by_chance @ by_chance)))
