"""Slow definitions that share no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import stats


def sign(a, b):
    return int(a > b) - int(a < b)


def rho_by_triples(x, y):
    """Eq. (1): concordance less discordance, over all triples of rows."""
    rows = range(len(x))
    total = sum(
        sign(x[i], x[j]) * sign(y[i], y[k]) for i, j, k in itertools.product(rows, repeat=3)
    )
    return Fraction(3 * total, len(x) ** 3)


def plugin(x, y):
    n = len(x)
    u, v = (2 * stats.rankdata(column) - n - 1 for column in (x, y))
    return 3 * math.fsum(u * v) / n**3 if n else 0.0


def arends(x, y):
    x, y = np.asarray(x), np.asarray(y)
    both = (x > 0) & (y > 0)
    varies = len(set(x[both])) > 1 and len(set(y[both])) > 1
    classical = stats.spearmanr(x[both], y[both]).statistic if varies else 0
    return plugin(x, y) + both.mean() ** 3 * (classical - plugin(x[both], y[both]))


def bounds(x, y, method):
    """Sort the columns; to relax, put rho_S11 of the sorted columns at its extreme."""
    x, y = np.sort(x), np.sort(y)
    movable = method == "arends" and len(set(x[x > 0])) > 1 and len(set(y[y > 0])) > 1
    ends = []
    for extreme, partner in ((-1, y[::-1]), (1, y)):
        both = (x > 0) & (partner > 0)
        relaxation = both.mean() ** 3 * (extreme - plugin(x[both], partner[both]))
        ends.append(plugin(x, partner) + movable * relaxation)
    return ends


def pearson_tail(z, skewness):
    if abs(skewness) > 2e-4:
        return stats.pearson3.sf(z, skewness)
    # SciPy loses digits here, and then drops the skewness. Edgeworth's series does neither.
    second = (z**3 - 3 * z) / 16 + (z**5 - 10 * z**3 + 15 * z) / 72
    return stats.norm.sf(z) + stats.norm.pdf(z) * skewness * ((z**2 - 1) / 6 + skewness * second)


def pvalue(x, y):
    """The recipe of docs/method.md, on rows and with SciPy's own distributions."""
    n = len(x)
    if n < 3 or len(set(x)) < 2 or len(set(y)) < 2:
        return np.nan
    units, gaps, cubes, two_tailed = [], [], [], False
    for column in (x, y):
        u = stats.rankdata(column) - (n + 1) / 2
        units.append(u / np.linalg.norm(u))
        levels, counts = np.unique(units[-1], return_counts=True)
        gaps.append(np.diff(levels).max() if 2 * counts.max() > n else levels[1] - levels[0])
        middle_dominates = 3 * counts[1:-1].max(initial=0) > 2 * n
        cubes.append(((abs(units[-1]) if middle_dominates else units[-1]) ** 3).sum())
        two_tailed |= middle_dominates
    u, v = units
    z = u @ v * np.sqrt(n - 1)
    z = np.sign(z) * max(abs(z) - gaps[0] * gaps[1] * np.sqrt(n - 1) / 2, 0)
    skewness = n * (n - 1) ** 1.5 * cubes[0] * cubes[1] / ((n - 1) * (n - 2))
    rising, falling = (abs(skewness),) * 2 if two_tailed else (skewness, -skewness)
    upper = max(pearson_tail(z, rising), stats.norm.sf(z))
    lower = max(pearson_tail(-z, falling), stats.norm.cdf(z))
    return min(1, 2 * min(upper, lower))


def statistics(x, y, method):
    """Every statistic of one pair, on its complete rows."""
    complete = ~(np.isnan(x) | np.isnan(y))
    x, y = x[complete], y[complete]
    if len(x) < 2:
        return dict.fromkeys(["rho", "lower", "upper", "normalized", "pvalue"], np.nan) | {
            "n": len(x)
        }
    rho = arends(x, y) if method == "arends" else plugin(x, y)
    lower, upper = bounds(x, y, method)
    normalized = rho / (upper if rho >= 0 else -lower) if upper else np.nan
    found = {"n": len(x), "rho": rho, "lower": lower, "upper": upper}
    return found | {"normalized": normalized, "pvalue": pvalue(x, y)}
