"""The tail of a law on a lattice, from its skewness and kurtosis. docs/method.md has the recipe.

All is in standard units. Tilted to the mean m, the law has the variance V(m), which follows
q(m) = 1 + skewness m + curvature m^2 but never falls more than `_MOST_FALL` below q's last peak.
"""

import numpy as np

from zidep._typing import Array

_MOST_FALL = 0.3
# No deviate is above max(d, _STRETCH d - 1) at the distance d.
_STRETCH = 1.4
# Where q changes less than this, the closed forms cancel and a few nodes are exact.
_NEARLY_FLAT = 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def normal_deviate(distance: Array, skewness: Array, curvature: Array, step: Array) -> Array:
    """Give the z whose normal tail equals this law's tail beyond a positive distance."""
    with np.errstate(all="ignore"):
        tilt, half_square, variance = _integrate(distance, skewness, curvature)
        w = np.sqrt(2 * half_square)
        # The log of s / w, where s = (2 / step) sinh(tilt step / 2) sqrt(V), without overflow.
        turn = tilt * step
        gain = turn / 2 + np.log(-np.expm1(-turn) * np.sqrt(variance) / (step * w))
        # w + gain / w would fall as w rises, up to w^2 = gain. It is held to its least value there.
        deviate = w + gain / np.sqrt(np.maximum(w * w, gain))
    return np.minimum(deviate, np.maximum(distance, _STRETCH * distance - 1))


def least_distance(deviate: float) -> float:
    """Give a distance below which no law reaches this deviate."""
    return min(deviate, (deviate + 1) / _STRETCH)


def _integrate(d: Array, skewness: Array, curvature: Array) -> tuple[Array, Array, Array]:
    """Give the integrals of 1 / V and of (d - m) / V from 0 to d, and V(d)."""
    peak = np.where((skewness > 0) & (curvature < 0), -skewness / (2 * curvature), 0)
    floor = 1 + skewness * peak / 2 - _MOST_FALL
    # Past its peak, q meets the floor once, or twice if it rises again.
    slope = np.where(peak > 0, 0, skewness)
    root = np.sqrt(slope**2 - 4 * _MOST_FALL * curvature) - slope
    flat_from = np.where(root > 0, np.minimum(peak + 2 * _MOST_FALL / root, d), d)
    flat_to = np.where((root > 0) & (curvature > 0), np.minimum(root / (2 * curvature), d), d)

    tilt, moment = _over_quadratic(flat_from, skewness, curvature)
    flat = (flat_to - flat_from) / floor
    tilt, moment = tilt + flat, moment + flat * (flat_from + flat_to) / 2
    if len(rising := np.flatnonzero(flat_to < d)):
        start, low, c = flat_to[rising], floor[rising], curvature[rising]
        more = _over_quadratic(d[rising] - start, (skewness[rising] + 2 * c * start) / low, c / low)
        tilt[rising] += more[0] / low
        moment[rising] += (more[1] + start * more[0]) / low
    q = 1 + (skewness + curvature * d) * d
    return tilt, d * tilt - moment, np.where(flat_from < d, np.maximum(q, floor), q)


def _over_quadratic(length: Array, slope: Array, curvature: Array) -> tuple[Array, Array]:
    """Integrate 1 / q and m / q from 0 to `length`, where q = 1 + slope m + curvature m^2."""
    g, k = slope * length, curvature * length**2
    square = g * g - 4 * k
    root = np.sqrt(np.abs(square)) + 1e-100
    # With real roots, q = (1 + a t)(1 + b t) on the unit interval, and a - b is the root.
    a, b = (g + root) / 2, (g - root) / 2
    zeroth = np.log1p(root / (1 + b)) / root
    if len(i := np.flatnonzero(square < 0)):
        zeroth[i] = 2 * np.arctan2(root[i], 2 + g[i]) / root[i]
    first = (np.log1p(g + k) - g * zeroth) / (2 * k)
    if len(i := np.flatnonzero(square > k * k)):  # There this form cancels less.
        first[i] = (_log1p_over(b[i]) - _log1p_over(a[i])) / root[i]
    if len(i := np.flatnonzero(g * g + np.abs(k) < _NEARLY_FLAT**2)):
        g, k, zeroth[i], first[i] = g[i], k[i], 0, 0
        for t, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            term = weight / (1 + (g + k * t) * t)
            zeroth[i] += term
            first[i] += t * term
    return zeroth * length, first * length**2


def _log1p_over(x: Array) -> Array:
    return np.where(x == 0, 1, np.log1p(x) / x)
