"""`zi_corr_meta` as a loop over replicates, strata and pairs."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from tests.naive import scores


def spline(exposure):
    """A constant, and a quadratic spline in the logarithm as truncated powers."""
    logs = np.log(exposure)
    knots = np.quantile(logs, np.linspace(0, 1, min(round(1.5 * len(logs) ** (1 / 3)), 30)))
    pieces = [np.maximum(logs - knot, 0) ** 2 for knot in knots[1:-1]]
    return np.column_stack([np.ones(len(logs)), logs, logs**2, *pieces])


def one_replicate(X, strata, exposure):
    """Return every pair's T and V, and the rows that count."""
    T, V, n = np.zeros((X.shape[1],) * 2), np.zeros((X.shape[1],) * 2), 0
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        design = np.ones((len(rows), 1)) if exposure is None else spline(exposure[rows])
        if exposure is not None and len(rows) < max(30, 3 * design.shape[1]):
            continue
        u = np.column_stack([scores(column) for column in np.nan_to_num(X[rows]).T])
        u = u - design @ np.linalg.lstsq(design, u, rcond=None)[0]
        squares = (u**2).sum(axis=0).round(12)
        T += u.T @ u
        V += np.outer(squares, squares) / max(len(rows) - design.shape[1], 1)
        n += len(rows)
    return T, V, n


def prior(variances, freedom):
    """Smyth's (2004) moments of the log variances."""
    is_used = variances > 0.05
    if is_used.sum() < 100:
        return 0, 1
    half = freedom[is_used] / 2
    e = np.log(variances[is_used]) - special.digamma(half) + np.log(half)
    excess, d0 = e.var() - special.polygamma(1, half).mean(), 50
    if excess > special.polygamma(1, 25):
        d0 = optimize.brentq(lambda d: special.polygamma(1, d / 2) - excess, 0.01, 50)
    return d0, max(1, np.exp(e.mean() + special.digamma(d0 / 2) - np.log(d0 / 2)))


def meta(X, by, strata=None, exposure=None):
    strata = np.zeros(len(X)) if strata is None else strata
    each = [
        one_replicate(X[own], strata[own], None if exposure is None else exposure[own])
        for own in (by == label for label in np.unique(by))
    ]
    pairs = []
    for x, y in itertools.combinations(range(X.shape[1]), 2):
        used = [(T[x, y], V[x, y], n) for T, V, n in each if V[x, y] > 0]
        if len(used) < 2:
            continue
        T, V, n = np.transpose(used)
        z, rho, w = T / np.sqrt(V), 3 * T / n, np.sqrt(n) / np.sqrt(n).sum()
        mean = w @ rho
        between = np.sqrt(w**2 @ (rho - mean) ** 2 / (1 - w @ w))
        by_t = stats.t.ppf(0.975, max(round(1 / (w @ w), 2) - 1, 1)) * between
        reach = max(by_t, stats.norm.ppf(0.975) * np.sqrt(w**2 @ (9 * V / n**2)))
        ends = max(mean - reach, -1), min(mean + reach, 1)
        agree = np.sum(rho * np.sign(mean) > 1e-12)
        pairs.append((x, y, mean, *ends, agree, len(z), z.sum() / np.sqrt(len(z)), z.var(ddof=1)))

    names = "x y rho rho_low rho_high n_agree n_replicates z variance"
    table = pd.DataFrame(pairs, columns=names.split())
    z, variance, d = table.pop("z"), table.pop("variance"), table["n_replicates"] - 1
    d0, prior_variance = prior(variance.to_numpy(), d.to_numpy())
    d0 = np.where(d >= 2, d0, 0)
    moderated = np.maximum(variance, (d0 * prior_variance + d * variance) / (d0 + d))
    by_t = 2 * stats.t.sf(np.abs(z) / np.sqrt(moderated), d0 + d)
    table["pvalue"] = np.maximum(by_t, 2 * stats.norm.sf(np.abs(z)))
    table["qvalue"] = stats.false_discovery_control(table["pvalue"])
    return table
