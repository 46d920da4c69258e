"""`zi_corr_meta` as a loop over replicates, strata and pairs, which refits without each group."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from tests.naive import scores


def columns_of_exposure(exposure):
    """A quadratic spline in the logarithm as truncated powers, the ranks, and those blurred."""
    logs = np.log(exposure)
    knots = np.quantile(logs, np.linspace(0, 1, min(round(1.5 * len(logs) ** (1 / 3)), 30)))
    pieces = [np.maximum(logs - knot, 0) ** 2 for knot in knots[1:-1]]
    edges = np.linspace(logs.min(), logs.max(), 513)[1:]
    below = np.pad([np.mean(logs <= edge) for edge in edges], 28, mode="edge")
    blurred = np.convolve(below, stats.norm.pdf(np.arange(-28, 29) / 7), "valid")
    ranks = [stats.rankdata(logs), np.interp(logs, edges, blurred)]
    return np.column_stack([np.ones(len(logs)), logs, logs**2, *pieces, *ranks])


def design_of(rows, exposure, covariates):
    """Covariates of a few values, which rows bear, come to a mean for each combination."""
    if exposure is not None:
        return columns_of_exposure(exposure[rows])
    if covariates is not None:
        labels = np.unique(covariates[rows], axis=0, return_inverse=True)[1].ravel()
        return np.eye(labels.max() + 1)[labels]
    return np.ones((len(rows), 1))


def scales(x, residuals, df):
    """Return f as ranks, as readings and as presence, for counts without an exposure."""
    m, present = len(x), np.mean(x > 0)
    if np.any(x % 1):
        readings = present / (1 + present)
    else:
        total = 0
        for i in np.flatnonzero(x):
            others, step = np.delete(x, i), max(round(x[i] / 4), 1)
            upper = x[i] + (step - 1) // 2
            total += x[i] / step * np.mean(np.sign(upper - others) - np.sign(upper - step - others))
        moments = np.mean(x * (x - 1)) / max(x.mean(), 1 / m) ** 2
        readings = total / m * np.sqrt(np.clip(np.log(max(moments, 1)), 0.1, 9))
    presence = stats.norm.pdf(stats.norm.ppf(np.clip(present, 1e-9, 0.8)))
    return np.linalg.norm(residuals), readings * np.sqrt(df), presence * np.sqrt(df)


def cells_of(X, by, strata, exposure, covariates):
    """Return a row for each pair in each stratum of each replicate."""
    found = []
    for replicate in np.unique(by):
        fits = []
        for stratum in np.unique(strata[by == replicate]):
            rows = np.flatnonzero((by == replicate) & (strata == stratum))
            design = design_of(rows, exposure, covariates)
            if len(rows) >= (2 if design.shape[1] == 1 else max(30, 3 * design.shape[1])):
                fits.append((stratum, rows, design))

        n = sum(len(rows) for _, rows, _ in fits)
        for stratum, rows, design in fits:
            m, df = len(rows), len(rows) - design.shape[1]
            u = np.column_stack([scores(column) for column in X[rows].T])
            u = u - design @ np.linalg.lstsq(design, u, rcond=None)[0]
            f = np.array([scales(x, own, df) for x, own in zip(X[rows].T, u.T, strict=True)])
            squares, correction = (u**2).sum(axis=0).round(12), m / df * (n - 1) / n
            for x, y in itertools.combinations(range(X.shape[1]), 2):
                T, V = correction * u[:, x] @ u[:, y], correction**2 * squares[x] * squares[y] / df
                found.append((x, y, replicate, stratum, m, T, V, *(correction * f[x] * f[y])))
    return pd.DataFrame(
        found, columns=["x", "y", "replicate", "stratum", "m", "T", "V", "f0", "f1", "f2"]
    )


def solve(z, k, design):
    """Solve sum (z - k design @ beta) design = 0. Return the last beta as weights of z."""
    return (np.linalg.pinv(design.T @ (k[:, np.newaxis] * design)) @ design.T)[-1]


def jackknife(z, k, design, group, n_lost):
    """Return the coefficient, its variance by the rows, s^2 and the degrees of freedom."""
    c, labels = solve(z, k, design), np.unique(group)
    without = [solve(z[o], k[o], design[o]) @ z[o] for o in (group != g for g in labels)]
    G = len(labels)
    between = np.sum((np.array(without) - c @ z) ** 2) * (G - n_lost) / G
    w = np.array([np.sum((c**2 * k)[group == g]) for g in labels])
    df = max(w.sum() ** 2 / (w @ w) - 1, 1) * (G - n_lost) / (G - 1)
    return c @ z, c @ c, between / (c @ c), df


def pvalue(coefficient, by_rows, ratio, df):
    z = abs(coefficient) / np.sqrt(by_rows)
    return max(2 * stats.t.sf(z / np.sqrt(ratio), df), 2 * stats.norm.sf(z))


def half_width(between, df, by_rows):
    by_t = stats.t.ppf(0.975, round(df, 2)) * np.sqrt(between)
    return max(by_t, stats.norm.ppf(0.975) * np.sqrt(by_rows))


def mean_rho(each, group):
    n, rho = each["m"], 3 * each["T"] / each["m"]
    w = np.sqrt(n) / np.sqrt(n).sum()
    mean, W = w @ rho, w.groupby(group).sum()
    between = np.sum((w * (rho - mean)).groupby(group).sum() ** 2) / (1 - W @ W)
    by_rows = w**2 @ (9 * each["V"] / n**2) * (1 - mean**2) ** 2 * (1 + mean**2 / 2)
    margin = half_width(between, max(1 / (W @ W) - 1, 1), by_rows)
    agree = np.sum(rho * np.sign(mean) > 1e-12)
    ends = {"rho_low": max(mean - margin, -1), "rho_high": min(mean + margin, 1)}
    return {"rho": mean, **ends, "n_agree": agree, "n_replicates": len(rho)}


def change(cells, t, group, n_lost):
    z, w = (cells["T"] / np.sqrt(cells["V"])).to_numpy(), np.sqrt(cells["m"])
    design = np.column_stack([pd.get_dummies(cells["stratum"]), t]).astype(float)
    changes, ends, pvalues = [], [], []
    for name in ("f0", "f1", "f2"):
        k = (cells[name] / np.sqrt(cells["V"])).to_numpy()
        b, by_rows, ratio, df = fit = jackknife(z, k, design, group, n_lost)
        to_rho = np.average(3 * cells[name] / cells["m"], weights=w)
        margin = half_width(ratio * by_rows, df, by_rows)
        changes.append(b * to_rho)
        ends += [(b - margin) * to_rho, (b + margin) * to_rho]
        pvalues.append(pvalue(*fit))
    agree = abs(np.sign(changes).sum()) == 3
    found = {"pvalue": max(pvalues) if agree else 1, "change": min(changes, key=abs) * agree}
    return found | {"change_low": max(min(ends), -2), "change_high": min(max(ends), 2)}


def meta(X, by, *, strata=None, exposure=None, covariates=None, groups=None, moderator=None):
    """For under 100 pairs, in which a column is constant in a replicate only if it must sit out."""
    strata = np.zeros(len(X)) if strata is None else strata
    group = pd.Series(by if groups is None else groups).groupby(by).first()
    pairs = []
    for (x, y), cells in cells_of(X, by, strata, exposure, covariates).groupby(["x", "y"]):
        each = cells.groupby("replicate")[["m", "T", "V"]].sum().query("V > 0")
        found = {"x": x, "y": y} | mean_rho(each, group[each.index])
        if moderator is None:
            z, k = (each["T"] / np.sqrt(each["V"])).to_numpy(), np.sqrt(each["m"].to_numpy())
            fit = jackknife(z, k, np.ones((len(z), 1)), group[each.index].to_numpy(), 1)
            found["pvalue"] = pvalue(*fit) if fit[0] * found["rho"] > 0 else 1
        else:
            cells, t = cells.query("V > 0"), pd.Series(moderator).groupby(by).first()
            n_lost = 1 + (t.groupby(group).nunique().max() == 1)
            t = ((t - t.min()) / (t.max() - t.min()))[cells["replicate"]].to_numpy()
            found |= change(cells, t, group[cells["replicate"]].to_numpy(), n_lost)
        pairs.append(found)
    table = pd.DataFrame(pairs)
    return table.assign(qvalue=stats.false_discovery_control(table["pvalue"]))


def pvalues_with_a_prior(z, ratio, df):
    """Fit the prior to every pair's own s^2, and average each pair's tails over its posterior."""
    variances = np.geomspace(1, 100 * max(ratio.max(), 100), 64)
    d = df[:, np.newaxis]
    likelihood = stats.chi2.pdf(ratio[:, np.newaxis] * d / variances, d) / variances
    shares = np.full(64, 1 / 64)
    for _ in range(501):
        posterior = likelihood * shares / (likelihood @ shares)[:, np.newaxis]
        shares = (posterior.sum(axis=0) + 10 / 64) / (len(z) + 10)
    tails = 2 * stats.norm.sf(np.abs(z)[:, np.newaxis] / np.sqrt(variances))
    return np.maximum((posterior * tails).sum(axis=1), 2 * stats.norm.sf(abs(z) / np.sqrt(ratio)))
