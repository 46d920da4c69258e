"""Slow definitions that share no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import integrate, stats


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
    if method == "kendall":
        return [kendall(x, y[::-1]), kendall(x, y)]
    movable = method == "arends" and len(set(x[x > 0])) > 1 and len(set(y[y > 0])) > 1
    ends = []
    for extreme, partner in ((-1, y[::-1]), (1, y)):
        both = (x > 0) & (partner > 0)
        relaxation = both.mean() ** 3 * (extreme - plugin(x[both], partner[both]))
        ends.append(plugin(x, partner) + movable * relaxation)
    return ends


def kendall(x, y):
    """Concordance less discordance, over all ordered pairs of rows."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    return (np.sign(x[:, None] - x) * np.sign(y[:, None] - y)).mean()


def scores(column):
    return (2 * stats.rankdata(column) - len(column) - 1) / len(column)


def deviate(d, skewness, curvature, step):
    """Steps 2 to 4 of the recipe in docs/method.md, by numerical integration."""

    def q(m):
        return 1 + skewness * m + curvature * m * m

    peak = -skewness / (2 * curvature) if skewness > 0 > curvature else 0

    def variance(m):
        return max(q(m), q(min(m, peak)) - 0.3)

    roots = np.roots([curvature, skewness, 1.3 - q(peak)])
    kinks = [root.real for root in roots if root.imag == 0 and 0 < root.real < d]
    options = {"points": kinks or None, "epsabs": 0, "epsrel": 1e-13, "limit": 200}
    tilt = integrate.quad(lambda m: 1 / variance(m), 0, d, **options)[0]
    w = math.sqrt(2 * integrate.quad(lambda m: (d - m) / variance(m), 0, d, **options)[0])
    s = 2 / step * math.sinh(min(tilt * step / 2, 700)) * math.sqrt(variance(d))
    gain = math.log(s / w)
    return min(w + gain / math.sqrt(max(w * w, gain)), max(d, 1.4 * d - 1))


def shape(column):
    """Give the scores, the lattice gap, and whether a value in the middle dominates."""
    u = scores(column)
    levels, counts = np.unique(u, return_counts=True)
    gap = np.diff(levels).max() if 2 * counts.max() > len(u) else levels[1] - levels[0]
    return u, gap, 3 * counts[1:-1].max(initial=0) > 2 * len(u)


def pvalue(x, y, strata=None):
    """The recipe of docs/method.md, on the rows."""
    parts = [(a, b) for a, b in split(x, y, strata) if len(set(a)) > 1 and len(set(b)) > 1]
    if len(x) < 3 or not parts:
        return np.nan
    statistic = k2 = k3 = k3_either_way = k4 = step = 0
    for a, b in parts:
        (u, u_gap, u_middle), (v, v_gap, v_middle), m = shape(a), shape(b), len(a)
        commonest = max(np.unique(w, return_counts=True)[1].max() for w in (a, b))
        if m >= 100 and 2 * commonest <= m:
            u_gap, v_gap = (np.diff(np.unique(w)).min() for w in (u, v))
        variance = (u @ u) * (v @ v) / (m - 1)
        statistic, k2, step = statistic + u @ v, k2 + variance, step + variance * u_gap * v_gap
        if m > 2:
            cubes = ((abs(u) if u_middle else u) ** 3).sum() * (
                (abs(v) if v_middle else v) ** 3
            ).sum()
            third = m * cubes / ((m - 1) * (m - 2))
            k3 += 0 if u_middle or v_middle else third
            k3_either_way += abs(third) if u_middle or v_middle else 0
        if m > 3:
            D = [(m + 1) * (w**4).sum() - 3 * (m - 1) * (w @ w) ** 2 / m for w in (u, v)]
            k4 += m * D[0] * D[1] / ((m + 1) * (m - 1) * (m - 2) * (m - 3))
        k4 -= 6 * variance**2 / (m + 1)
    step /= k2**1.5
    distance = abs(statistic) / math.sqrt(k2) - step / 2
    if distance <= 1e-6:
        return 1.0
    skewness = (np.sign(statistic) * k3 + k3_either_way) / k2**1.5
    z = deviate(distance, skewness, (k4 / k2**2 - skewness**2) / 2, step)
    return min(1, math.erfc(z / math.sqrt(2)))


def split(x, y, strata):
    strata = np.zeros(len(x)) if strata is None else np.asarray(strata)
    return [(x[strata == label], y[strata == label]) for label in np.unique(strata)]


def statistics(x, y, method, strata=None, weights=None):
    """Every statistic of one pair, on its complete rows. A weight repeats a row."""
    rows = np.flatnonzero(~(np.isnan(x) | np.isnan(y)))
    rows = rows if weights is None else rows.repeat(weights[rows])
    x, y, strata = x[rows], y[rows], None if strata is None else strata[rows]
    parts = split(x, y, strata)
    found = {
        "n": len(x),
        "n_both": np.sum((x > 0) & (y > 0)),
        "expected_both": sum((a > 0).sum() * (b > 0).mean() for a, b in parts),
    }
    if len(x) < 2:
        return found | dict.fromkeys(["rho", "lower", "upper", "normalized", "pvalue"], np.nan)
    each = [[globals()[method](a, b), *bounds(a, b, method)] for a, b in parts]
    rho, lower, upper = np.average(each, axis=0, weights=[len(a) for a, _ in parts])
    normalized = rho / (upper if rho >= 0 else -lower) if upper else np.nan
    found |= {"rho": rho, "lower": lower, "upper": upper, "normalized": normalized}
    return found | {"pvalue": pvalue(x, y, strata)}


def exactly(x, y, weights, method):
    """The plug-in rho or tau of weighted rows, as a fraction."""
    rows = [(a, b, int(w)) for a, b, w in zip(x, y, weights, strict=True)]
    n = sum(w for _, _, w in rows)
    if method == "kendall":
        pairs = itertools.product(rows, repeat=2)
        return Fraction(
            sum(w * z * sign(a, c) * sign(b, d) for (a, b, w), (c, d, z) in pairs), n**2
        )
    total = 0
    for a, b, w in rows:
        u = sum(z * sign(a, c) for c, _, z in rows)
        v = sum(z * sign(b, d) for _, d, z in rows)
        total += w * u * v
    return Fraction(3 * total, n**3)
