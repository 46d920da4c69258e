"""The tail of a distribution on a lattice, from its skewness and kurtosis (docs/method.md).

All is in standard units. Tilted to the mean m, it has the variance V(m), which follows
q(m) = 1 + skewness m + curvature m^2 but never falls more than `_MOST_FALL` below q's last peak.

The cap on the deviate gives a cheap lower bound of p, so a search skips nearly all pairs' tails.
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
    """Return the z whose normal tail equals this distribution's tail beyond a positive distance."""
    with np.errstate(all="ignore"):
        tilt, half_square, variance = _integrate(distance, skewness, curvature)
        w = np.sqrt(2 * half_square)
        # The log of s / w, where s = (2 / step) sinh(tilt step / 2) sqrt(V), without overflow.
        turn = tilt * step
        gain = turn / 2 + np.log(-np.expm1(-turn) * np.sqrt(variance) / (step * w))
        # w + gain / w would fall as w rises, up to w^2 = gain. It is held to its least value there.
        deviate = w + gain / np.sqrt(np.maximum(w * w, gain))
    return np.minimum(deviate, largest_deviate(distance))


def largest_deviate(distance: Array) -> Array:
    """Return the deviate that no distribution passes at this distance."""
    return np.maximum(distance, _STRETCH * distance - 1)


def least_distance(deviate: float) -> float:
    """Return a distance below which no distribution reaches this deviate."""
    return min(deviate, (deviate + 1) / _STRETCH)


def _integrate(d: Array, skewness: Array, curvature: Array) -> tuple[Array, Array, Array]:
    """Return the integrals of 1 / V and of (d - m) / V from 0 to d, and V(d)."""
    peak = np.where((skewness > 0) & (curvature < 0), -skewness / (2 * curvature), 0)
    floor = 1 + skewness * peak / 2 - _MOST_FALL
    # Past its peak, q meets the floor once, or twice if it rises again.
    slope = np.where(peak > 0, 0, skewness)
    root = np.sqrt(slope**2 - 4 * _MOST_FALL * curvature) - slope
    flat_from = np.where(root > 0, np.minimum(peak + 2 * _MOST_FALL / root, d), d)
    flat_to = np.where((root > 0) & (curvature > 0), np.minimum(root / (2 * curvature), d), d)

    tilt, moment = _over_quadratic(flat_from, skewness, curvature)
    flat = (flat_to - flat_from) / floor
    tilt += flat
    moment += flat * (flat_from + flat_to) / 2

    rising = np.flatnonzero(flat_to < d)
    if len(rising):
        # From `start` on, q is the floor times a new quadratic that begins at 1.
        start, low, c = flat_to[rising], floor[rising], curvature[rising]
        new_slope = (skewness[rising] + 2 * c * start) / low
        more_tilt, more_moment = _over_quadratic(d[rising] - start, new_slope, c / low)
        tilt[rising] += more_tilt / low
        moment[rising] += (more_moment + start * more_tilt) / low
    q = 1 + (skewness + curvature * d) * d
    variance = np.where(flat_from < d, np.maximum(q, floor), q)
    return tilt, d * tilt - moment, variance


def _over_quadratic(length: Array, slope: Array, curvature: Array) -> tuple[Array, Array]:
    """Integrate 1 / q and m / q from 0 to `length`, where q = 1 + slope m + curvature m^2."""
    # On the unit interval, q = 1 + g t + k t^2.
    g, k = slope * length, curvature * length**2
    discriminant = g * g - 4 * k
    root = np.sqrt(np.abs(discriminant)) + 1e-100
    # With real roots, q = (1 + a t)(1 + b t), and a - b is the root.
    a, b = (g + root) / 2, (g - root) / 2
    zeroth = np.log1p(root / (1 + b)) / root
    no_roots = np.flatnonzero(discriminant < 0)
    zeroth[no_roots] = 2 * np.arctan2(root[no_roots], 2 + g[no_roots]) / root[no_roots]

    first = (np.log1p(g + k) - g * zeroth) / (2 * k)
    far_apart = np.flatnonzero(discriminant > k * k)  # There the next form cancels less.
    first[far_apart] = (_log1p_over(b[far_apart]) - _log1p_over(a[far_apart])) / root[far_apart]

    flat = np.flatnonzero(g * g + np.abs(k) < _NEARLY_FLAT**2)
    zeroth[flat], first[flat] = _by_quadrature(g[flat], k[flat])
    return zeroth * length, first * length**2


def _by_quadrature(g: Array, k: Array) -> tuple[Array, Array]:
    zeroth, first = np.zeros(len(g)), np.zeros(len(g))
    for t, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
        term = weight / (1 + (g + k * t) * t)
        zeroth += term
        first += t * term
    return zeroth, first


def _log1p_over(x: Array) -> Array:
    return np.where(x == 0, 1, np.log1p(x) / x)
