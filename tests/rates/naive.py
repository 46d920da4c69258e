"""The correlation of hidden rates, row by row: no grid, no bins and no series."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


class Column:
    def __init__(self, x, exposure, strata):
        def mean_in_stratum(values):
            return pd.Series(values).groupby(strata).transform("mean").to_numpy()

        m = exposure * mean_in_stratum(x) / mean_in_stratum(exposure)
        size = pd.Series(x).groupby(strata).transform("size").to_numpy()
        self.t = m / (1 + m)
        y, y2 = self.t**x, (2 * self.t - 1) ** x

        def miss(sigma):
            self.sigma = sigma
            self.mu = optimize.brentq(lambda mu: (self.F(NODES, mu) @ WEIGHTS - y).sum(), -30, 30)
            self.mean = self.F(NODES, self.mu) @ WEIGHTS
            self.variance = self.F(NODES, self.mu) ** 2 @ WEIGHTS - self.mean**2
            e = y - self.mean
            self.e = (e - mean_in_stratum(e)) * np.sqrt(size / (size - 1))
            self.s = self.e**2 - (y**2 - y2)
            return self.variance.sum() - self.s.sum()

        miss(0.02 if miss(0.02) > 0 else optimize.brentq(miss, 0.02, 4, xtol=1e-6))
        self.z = self.s.sum() / np.sqrt(len(x) * self.s.var())

    def F(self, z, mu):
        return np.exp(-np.multiply.outer(self.t, np.exp(mu + self.sigma * z)))


def rate(x, y, exposure=None, strata=None, groups=None):
    """Return the estimate and the ends of its 95% interval."""
    rows = ~np.isnan(x + y)
    exposure = np.ones(len(x)) if exposure is None else exposure
    strata = np.zeros(len(x)) if strata is None else strata
    a, b = (Column(values[rows], exposure[rows], strata[rows]) for values in (x, y))
    if min(a.z, b.z) < 3:
        return [np.nan] * 3
    products = a.e * b.e / np.sqrt(a.s.sum() * b.s.sum())
    ratio = products.sum()
    influence = products - ratio * (a.s / a.s.sum() + b.s / b.s.sum()) / 2
    factor = stats.norm.ppf(0.975)
    if groups is not None:
        influence, sizes = np.bincount(groups[rows], influence), np.bincount(groups)
        count = sizes.sum() ** 2 / (sizes**2).sum()
        factor = stats.t.ppf(0.975, count - 1) * np.sqrt(count / (count - 1))
    margin = factor * np.sqrt(influence @ influence)

    def model_ratio(r):
        given_first = b.F(np.add.outer(r * NODES, np.sqrt(1 - r**2) * NODES), b.mu) @ WEIGHTS
        covariance = (a.F(NODES, a.mu) * given_first) @ WEIGHTS - a.mean * b.mean
        return covariance.sum() / np.sqrt(a.variance.sum() * b.variance.sum())

    def solve(target):
        target = np.clip(target, model_ratio(-1), model_ratio(1))
        return optimize.brentq(lambda r: model_ratio(r) - target, -1, 1, xtol=1e-5)

    return [solve(ratio), solve(ratio - margin), solve(ratio + margin)]
