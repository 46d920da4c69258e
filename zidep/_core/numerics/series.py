"""Power series without a constant term, one for each pair, with a row for each power of r."""

import numpy as np

from zidep._typing import Array

_TOLERANCE, _MOST_STEPS = 1e-7, 60


def evaluate(coefficients: Array, r: Array) -> tuple[Array, Array]:
    """Return the series and its slope, by Horner's rule."""
    value, slope = np.zeros(len(r)), np.zeros(len(r))
    for coefficient in coefficients[::-1]:
        value += coefficient
        slope *= r
        slope += value
        value *= r
    return value, slope


def invert(coefficients: Array, target: Array, limit: float) -> Array:
    """Take Newton steps on rising curves, and bisect where one would leave its bracket."""
    roots = np.empty(len(target))
    active = np.arange(len(target))
    low, high = np.zeros(len(target)), np.full(len(target), limit)
    r = np.minimum(target / coefficients[0], limit)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        value, slope = evaluate(coefficients, r)
        low = np.where(value < target, r, low)
        high = np.where(value < target, high, r)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = r - (value - target) / slope
        following = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        roots[active] = following
        going = np.flatnonzero(np.abs(following - r) > _TOLERANCE)
        r = following
        if len(going) < len(active):
            active, coefficients = active[going], coefficients[:, going]
            r, low, high, target = r[going], low[going], high[going], target[going]
    return roots
