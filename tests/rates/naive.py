"""The correlation of hidden rates, row by row: no grid, no bins and no series."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from zidep._covariates.basis import Covariate, make_basis

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def poisson_regression(x, covariates):
    """Return the fitted means on the library's columns and priors, and the hat matrix's trace."""
    basis = make_basis([Covariate("number", each) for each in covariates.T], np.ones(len(x)))
    design = np.column_stack([np.ones(len(x)), basis.dense])
    penalty, beta = np.diag([0, *basis.precision]), np.r_[np.log(x.mean()), np.zeros(basis.width)]
    for _ in range(30):
        m = np.exp(design @ beta)
        information = design.T @ (m[:, np.newaxis] * design)
        gradient = design.T @ (np.minimum(x, 20 * (m + 1)) - m) - penalty @ beta
        beta = beta + np.linalg.solve(information + penalty, gradient)
    return m, np.trace(np.linalg.solve(information + penalty, information))


class Column:
    def __init__(self, x, exposure, strata, covariates):
        def mean_in_stratum(values):
            return pd.Series(values).groupby(strata).transform("mean").to_numpy()

        m, n_fitted = exposure * mean_in_stratum(x) / mean_in_stratum(exposure), 1
        if covariates is not None:
            m, n_fitted = poisson_regression(x, covariates)
        size = pd.Series(x).groupby(strata).transform("size").to_numpy()
        self.t = m / (1 + m)
        y, y2 = self.t**x, (2 * self.t - 1) ** x

        def miss(sigma):
            self.sigma = sigma
            self.mu = optimize.brentq(lambda mu: (self.F(NODES, mu) @ WEIGHTS - y).sum(), -30, 30)
            self.mean = self.F(NODES, self.mu) @ WEIGHTS
            self.variance = self.F(NODES, self.mu) ** 2 @ WEIGHTS - self.mean**2
            e = y - self.mean
            self.e = (e - mean_in_stratum(e)) * np.sqrt(size / (size - n_fitted))
            self.s = self.e**2 - (y**2 - y2)
            return self.variance.sum() - self.s.sum()

        miss(0.02 if miss(0.02) > 0 else optimize.brentq(miss, 0.02, 4, xtol=1e-6))
        self.z = self.s.sum() / np.sqrt(len(x) * self.s.var())

    def F(self, z, mu):
        return np.exp(-np.multiply.outer(self.t, np.exp(mu + self.sigma * z)))


def rate(x, y, exposure=None, strata=None, groups=None, covariates=None):
    """Return the estimate and the ends of its 95% interval. `covariates` may be numbers, alone."""
    rows = ~np.isnan(x + y)
    exposure = np.ones(len(x)) if exposure is None else exposure
    strata = np.zeros(len(x)) if strata is None else strata
    numbers = None if covariates is None else covariates[rows]
    a, b = (Column(values[rows], exposure[rows], strata[rows], numbers) for values in (x, y))
    if min(a.z, b.z) < 3:
        return [np.nan] * 3
    products = a.e * b.e / np.sqrt(a.s.sum() * b.s.sum())
    ratio = products.sum()
    influence = products - ratio * (a.s / a.s.sum() + b.s / b.s.sum()) / 2

    def squared_margin(labels):
        sizes = np.bincount(labels)
        count = sizes.sum() ** 2 / (sizes**2).sum()
        factor = stats.t.ppf(0.975, count - 1) ** 2 * count / (count - 1)
        return factor * np.sum(np.bincount(labels[rows], influence) ** 2)

    margin = stats.norm.ppf(0.975) * np.sqrt(influence @ influence)
    if groups is not None:
        groups = groups.reshape(len(x), -1)
        combined = squared_margin(np.unique(groups, axis=0, return_inverse=True)[1].ravel())
        margin = np.sqrt(combined + sum(max(squared_margin(g) - combined, 0) for g in groups.T))

    def model_ratio(r):
        given_first = b.F(np.add.outer(r * NODES, np.sqrt(1 - r**2) * NODES), b.mu) @ WEIGHTS
        covariance = (a.F(NODES, a.mu) * given_first) @ WEIGHTS - a.mean * b.mean
        return covariance.sum() / np.sqrt(a.variance.sum() * b.variance.sum())

    def solve(target):
        target = np.clip(target, model_ratio(-1), model_ratio(1))
        return optimize.brentq(lambda r: model_ratio(r) - target, -1, 1, xtol=1e-5)

    return [solve(ratio), solve(ratio - margin), solve(ratio + margin)]
