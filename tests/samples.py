"""Seeded data for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

DATA = Path(__file__).parent / "data"
METHODS = ("arends", "plugin")
ALL_METHODS = (*METHODS, "kendall")
COUNTS = ("n", "n_both", "expected_both")
STATISTICS = ("rho", "normalized", "lower", "upper", "pvalue", "n")


def counts(n_rows, n_columns, zeros=0.6, seed=0):
    """Independent counts with the given share of zeros."""
    rng = np.random.default_rng(seed)
    return (1 + rng.poisson(2, (n_rows, n_columns))) * (rng.random((n_rows, n_columns)) >= zeros)


def related(n_rows, n_columns, seed=0):
    """Counts that share a cause, with both signs and every degree of sparsity."""
    rng = np.random.default_rng(seed)
    slopes, levels = rng.uniform(-1, 1, n_columns), rng.uniform(-3, 1.5, n_columns)
    return rng.poisson(np.exp(np.outer(rng.standard_normal(n_rows), slopes) + levels))


def awkward(n_rows=80, *, missing=False, amounts=False, seed=0):
    """Fourteen columns, among them constant, binary, zero-free and nearly empty ones."""
    rng = np.random.default_rng(seed)
    X = related(n_rows, 14, seed).astype(float)
    X[:, 1], X[:, 4], X[:, 6], X[:, 8] = 0, 3, X[:, 0] > 0, X[:, 8] + 1
    X[:, 10], X[:, 12] = np.arange(n_rows) == 3, np.where(rng.random(n_rows) < 0.8, 9, X[:, 12])
    X[:, 13] = np.where(rng.random(n_rows) < 0.75, 1, 2 * X[:, 13])
    if amounts:
        X[:, 7:] *= rng.uniform(0.5, 1.5, (n_rows, 7)).round(2)
    if missing:
        X[:, ::2][rng.random((n_rows, 7)) < 0.2] = np.nan
        X[:, 3], X[1:, 5] = np.nan, np.nan
    return X


def printed(table):
    return pd.read_csv(DATA / f"table_{table}.csv", comment="#")


def by_site():
    """Two columns that are independent within each of two sites, and the sites."""
    rng = np.random.default_rng(0)
    site = rng.integers(0, 2, 2000)
    return rng.poisson(0.2 + 3 * site[:, np.newaxis], (2000, 2)), site


def with_covariates(n_rows=300, n_columns=6, seed=0):
    """Counts that follow three covariates. Beyond those, only the first two are related."""
    rng = np.random.default_rng(seed)
    age, cover = rng.normal(size=n_rows), rng.random(n_rows) < 0.4
    region = rng.integers(3, size=n_rows)
    level = np.outer(age + 0.5 * cover + 0.4 * region, rng.uniform(0.3, 0.8, n_columns))
    level[:, :2] += rng.normal(0, 0.8, (n_rows, 1))
    X = rng.poisson(np.exp(level + np.linspace(0, -2.5, n_columns)))
    covariates = {"age": age, "cover": cover, "region": np.array(list("NSW"))[region]}
    return pd.DataFrame(X).add_prefix("c"), pd.DataFrame(covariates)


def in_groups(n_groups=40, n_columns=8, seed=0):
    """Independent counts whose level is that of their group, and the groups, of 1 to 6 rows."""
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.arange(n_groups).repeat(rng.integers(1, 7, n_groups)))
    return rng.poisson(0.6 * rng.lognormal(0, 1, (n_groups, n_columns))[groups]), groups


def copula_counts(n_rows, means, correlation, seed=0):
    """Two Poisson columns with a Gaussian copula."""
    covariance = [[1, correlation], [correlation, 1]]
    normal = np.random.default_rng(seed).multivariate_normal([0, 0], covariance, n_rows)
    return stats.poisson.ppf(stats.norm.cdf(normal), np.maximum(means, 1e-300))
