"""What users would otherwise run. Each test gives p-values in the order of `np.triu_indices`."""

from typing import Any

import numpy as np
from scipy import sparse, special, stats


def spearman(X: Any, **_: Any) -> np.ndarray:
    return stats.spearmanr(X).pvalue[np.triu_indices(X.shape[1], 1)]


def partial_spearman(X: Any, **options: Any) -> np.ndarray:
    """Regress the ranks of the exposure and the covariates out of the columns' ranks."""
    numbers = [stats.rankdata(values, axis=0) for values in options.values()]
    design, ranks = np.column_stack([np.ones(len(X)), *numbers]), stats.rankdata(X, axis=0)
    residuals = ranks - design @ np.linalg.lstsq(design, ranks, rcond=None)[0]
    r = np.corrcoef(residuals.T)[np.triu_indices(X.shape[1], 1)]
    half = (len(X) - design.shape[1] - 1) / 2
    return 2 * stats.beta.cdf((1 - np.abs(r)) / 2, half, half)


def fisher(X: Any, by: Any, exposure: Any = None, **_: Any) -> np.ndarray:
    """Fisher's z on Spearman's coefficients, with the variance 1.06 / (n - 3) that those have."""
    X = np.asarray(X) if exposure is None else X / exposure[:, np.newaxis]
    pairs, z, variance = np.triu_indices(X.shape[1], 1), [], 0.0
    with np.errstate(all="ignore"):
        for label in np.unique(by):
            ranks = stats.rankdata(X[by == label], axis=0)
            z.append(np.arctanh(np.corrcoef(ranks.T)[pairs]))
            variance += 1.06 / (len(ranks) - 3)
        return 2 * special.ndtr(-np.abs(z[1] - z[0]) / np.sqrt(variance))


def loop_over_donors(X: Any, by: np.ndarray, **_: Any) -> np.ndarray:
    """Spearman's coefficients of each donor, and a t test of their mean."""
    pairs = np.triu_indices(X.shape[1], 1)
    count, total, squares = np.zeros((3, len(pairs[0])))
    with np.errstate(all="ignore"):
        for donor in np.unique(by):
            rows = X[np.flatnonzero(by == donor)]
            ranks = stats.rankdata(rows.toarray() if sparse.issparse(rows) else rows, axis=0)
            rho = np.corrcoef(ranks, rowvar=False)[pairs]
            count += ~np.isnan(rho)
            rho = np.nan_to_num(rho, copy=False)
            total += rho
            squares += rho * rho
        t = total / np.sqrt(count * (squares - total**2 / count) / (count - 1))
        return 2 * special.stdtr(count - 1, -np.abs(t))


def donors_of_two_kinds(X: Any, by: np.ndarray, moderator: np.ndarray, **_: Any) -> np.ndarray:
    """Spearman's coefficients of each donor, and a t test between the two kinds of donor."""
    pairs, donors = np.triu_indices(X.shape[1], 1), np.unique(by)
    rho = np.array([stats.spearmanr(X[by == donor]).statistic[pairs] for donor in donors])
    is_second = np.isin(donors, by[moderator == 1])
    return stats.ttest_ind(rho[is_second], rho[~is_second]).pvalue


def cs_core(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The weighted moments of CS-CORE (Su et al. 2023), written with NumPy."""
    s = depth[:, np.newaxis]
    mean = counts.sum(axis=0) / s.sum()
    variance = mean**2
    for _ in range(5):
        weights = 1 / (s * mean + s**2 * variance)
        mean = (weights * s * counts).sum(axis=0) / (weights * s**2).sum(axis=0)
        residuals = counts - s * mean
        excess = (weights**2 * s**2 * (residuals**2 - s * mean)).sum(axis=0)
        own = excess / (weights**2 * s**4).sum(axis=0)
        variance = mean**2 * np.median(np.maximum(own, 0) / mean**2)
    weighted = weights * s * residuals
    covariance = weighted.T @ weighted / ((weights * s**2).T @ (weights * s**2))
    scale = np.sqrt(np.where(own > 0, own, np.nan))
    return np.clip(covariance / np.outer(scale, scale), -1, 1)
