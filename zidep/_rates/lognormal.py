"""What a lognormal rate R = exp(mu + sigma Z) means for the transformed count.

Given R, the value 1 - t^X has the mean G = 1 - exp(-t R). Its moments over Z are smooth in log t,
so they are computed on a grid. They are held divided by t, which makes them flat for small t.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from zidep._core.numerics.arrays import dot_rows
from zidep._typing import Array

N_POINTS, _WIDEST_RANGE = 16, 8.0
_LEAST_VARIANCE, _MOST_VARIANCE = 0.02**2, 4.0**2
_MOST_STEPS, _TOLERANCE = 60, 1e-6

# For a steep G, the trapezoid rule needs fewer nodes than Gauss-Hermite.
_NODES = np.linspace(-7.5, 7.5, 51)
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
_ORDERS = np.arange(1, 13)[:, np.newaxis]
_HERMITE = special.eval_hermitenorm(_ORDERS, _NODES) / np.sqrt(special.factorial(_ORDERS))


class Interpolation(NamedTuple):
    """Values of t, each a `share` of the way from the point `point` of its column to the next."""

    t: Array
    point: Array
    share: Array

    @classmethod
    def of(cls, t: Array, log_points: Array) -> Self:
        first, step = log_points[:, :1], log_points[:, 1:2] - log_points[:, :1]
        place = (np.log(np.maximum(t, np.exp(first))) - first) / step
        point = np.minimum(place, N_POINTS - 2).astype(np.intp)
        return cls(t, point, np.minimum(place - point, 1))

    def take(self, columns: Array) -> "Interpolation":
        return (
            self
            if len(columns) == len(self.t)
            else Interpolation(*(field[columns] for field in self))
        )

    def interpolate(self, curves: Array) -> Array:
        """Take a function of t at each column's points, divided by t. Return the function."""
        flat = self._flat_points()
        below, above = curves.take(flat), curves.take(flat + 1)
        return self.t * (below + self.share * (above - below))

    def gather(self, weights: Array) -> Array:
        """Share out the values' weights among the points."""
        flat, size = self._flat_points().ravel(), len(self.t) * N_POINTS
        above = (weights * self.share).ravel()
        sums = np.bincount(flat, weights.ravel() - above, size) + np.bincount(flat + 1, above, size)
        return sums.reshape(-1, N_POINTS)

    def _flat_points(self) -> Array:
        return self.point + N_POINTS * np.arange(len(self.t))[:, np.newaxis]


def spread_points(t: Array, has_rows: Array) -> Array:
    """Return each column's points, even in log t over the values that it has."""
    is_seen = has_rows & (t > 0)
    last = np.log(t.max(axis=1, where=is_seen, initial=1e-100))
    first = np.log(t.min(axis=1, where=is_seen, initial=1))
    first = np.clip(first, last - _WIDEST_RANGE, last - 1e-3)
    return np.linspace(first, last, N_POINTS, axis=1)


def fit_lognormal(
    log_points: Array,
    grid: Interpolation,
    mass: Array,
    total: Array,
    signal_given: Callable[[Array, Array], Array],
) -> tuple[Array, Array]:
    """Return each column's mu and sigma^2, so that sum E G = total and sum Var G = signal.

    The signal depends a little on E G: `signal_given` takes some columns and that. Both equations
    are solved in logarithms, by Newton's method.
    """
    t = np.exp(log_points)
    for_mean, for_variance = grid.gather(mass * grid.t) / t, grid.gather(mass * grid.t**2) / t**2
    mu, variance = np.full(len(t), -0.25), np.full(len(t), 0.5)
    active = np.flatnonzero(total > 0)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        means, variances = _moments(t[active], mu[active], variance[active])
        signal = signal_given(active, grid.take(active).interpolate(means[0] / t[active]))
        mean_miss, mean_by_mu, mean_by_variance = _log_miss(means, for_mean[active], total[active])
        miss, by_mu, by_variance = _log_miss(variances, for_variance[active], signal)

        # Along the curve on which the first equation holds, the second is nearly linear in logs.
        mu_step, mu_by_variance = -mean_miss / mean_by_mu, -mean_by_variance / mean_by_mu
        before = variance[active]
        slope = np.maximum(before * (by_variance + by_mu * mu_by_variance), 0.05)
        log_step = np.clip(-(miss + by_mu * mu_step) / slope, -8, 1)
        variance[active] = np.clip(before * np.exp(log_step), _LEAST_VARIANCE, _MOST_VARIANCE)
        mu_step = np.clip(mu_step, -1, 1) + mu_by_variance * (variance[active] - before)
        mu[active] += mu_step
        active = active[np.abs(mu_step) + np.abs(variance[active] - before) > _TOLERANCE]
    return mu, variance


def hermite_curves(log_points: Array, mu: Array, variance: Array) -> tuple[Array, Array]:
    """Return E G / t at the points, and a_k / t for k = 1, 2, ... as columns by k by points.

    a_k = E[G He_k(Z)] / sqrt(k!). The last term stands for all that follow, so that the squares
    add up to Var G.
    """
    t = np.exp(log_points)
    _, values = _at_nodes(t, mu, variance)
    mean = values @ _WEIGHTS
    weighted = (values - mean[..., np.newaxis]) * np.sqrt(_WEIGHTS)
    terms = weighted @ (_HERMITE * np.sqrt(_WEIGHTS)).T
    rest = np.maximum((weighted**2).sum(axis=2) - (terms**2).sum(axis=2), 0)
    terms = np.dstack([terms, np.sqrt(rest)])
    return mean / t, terms.transpose(0, 2, 1) / t[:, np.newaxis]


def _at_nodes(t: Array, mu: Array, variance: Array) -> tuple[Array, Array]:
    """Return t R and G, as columns by points by nodes."""
    rates = np.exp(mu[:, np.newaxis] + np.outer(np.sqrt(variance), _NODES))
    scaled = t[:, :, np.newaxis] * rates[:, np.newaxis]
    return scaled, -np.expm1(-scaled)


def _moments(t: Array, mu: Array, variance: Array) -> tuple[Array, Array]:
    """Return E G and Var G at the points, each stacked with its slopes in mu and in sigma^2."""
    scaled, values = _at_nodes(t, mu, variance)
    slopes = scaled * (1 - values)
    mean = values @ _WEIGHTS
    centred = values - mean[..., np.newaxis]
    mixed = centred * slopes
    sigma = np.sqrt(variance)[:, np.newaxis]
    tilted = _WEIGHTS * _NODES
    means = [mean, slopes @ _WEIGHTS, slopes @ tilted / (2 * sigma)]
    variances = [centred**2 @ _WEIGHTS, 2 * (mixed @ _WEIGHTS), mixed @ tilted / sigma]
    return np.array(means), np.array(variances)


def _log_miss(moments: Array, weights: Array, target: Array) -> tuple[Array, Array, Array]:
    """Return log(sum of a moment / target), and its slopes. A target of 0 is far too low."""
    total, by_mu, by_variance = (dot_rows(each, weights) for each in moments)
    return np.log(total / np.maximum(target, 1e-9 * total)), by_mu / total, by_variance / total
