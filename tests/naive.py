"""Slow definitions that share no code with the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import integrate, optimize, stats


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


def law_of_row(thresholds, eta):
    """Give the masses and the scores of a cumulative logit's levels."""
    cumulative = np.concatenate([[0], stats.logistic.cdf(thresholds - eta), [1]])
    return np.diff(cumulative), cumulative[:-1] + cumulative[1:] - 1


def sharp_bound(x_law, y_law, side):
    """Pair two laws' quantiles in the same order, or for the side -1 in opposite orders."""
    (x_mass, u), (y_mass, v) = x_law, (part[::side] for part in y_law)
    cuts = np.unique(np.concatenate([[0], x_mass.cumsum(), y_mass.cumsum()]).clip(0, 1))
    middles = (cuts[:-1] + cuts[1:]) / 2
    i, j = x_mass.cumsum()[:-1].searchsorted(middles), y_mass.cumsum()[:-1].searchsorted(middles)
    return 3 * np.diff(cuts) @ (u[i] * v[j])


def variance_ratios(squares, expected, design, own):
    """Minimize the ridge objective of the rows `own` along one direction, by a search."""
    excess, covariance = squares - expected, np.cov(design.T, ddof=0)
    ridge = excess @ excess / expected.sum() / 0.15**2
    curvature = expected.sum() * covariance + ridge * np.eye(len(covariance))
    direction = np.linalg.inv(curvature) @ design[own].T @ excess
    line = design[own] @ direction
    line -= np.average(line, weights=expected)

    def objective(length):
        misses = squares / expected - 1 - length * line
        return expected @ misses**2 + ridge * length**2 * (direction @ direction)

    return np.maximum(1 + optimize.minimize_scalar(objective).x * line, 0.25)


def modelled_statistics(columns, fits, design):
    """Every statistic of a pair, row by row. A fit is (thresholds, each row's eta, df)."""
    laws, scores, moments, gaps, calibration, positive, share, ratios = ([] for _ in range(8))
    both = ~np.isnan(columns).any(axis=0)
    for values, (thresholds, eta, df) in zip(columns, fits, strict=True):
        own = ~np.isnan(values)
        levels = np.unique(values[own], return_inverse=True)[1]
        each = [law_of_row(thresholds, e) for e in eta[own]]
        u = np.array([law[1][level] for law, level in zip(each, levels, strict=True)])
        m = np.array([[mass @ score**r for r in (2, 3, 4)] for mass, score in each])
        gap = [np.diff(s).max() if mass.max() > 0.5 else s[1] - s[0] for mass, s in each]
        chance = [1 - mass[0] * (np.nanmin(values) == 0) for mass, _ in each]
        calibration.append((u**2)[both[own]].sum() / m[both[own], 0].sum())
        expected = m[:, 0] * (u @ u) / m[:, 0].sum()
        ratios.append(variance_ratios(u**2, expected, design, own)[both[own]])
        share.append(df / own.sum())
        laws.append(list(itertools.compress(each, both[own])))
        for parts, part in zip((scores, moments, gaps, positive), (u, m, gap, chance), strict=True):
            parts.append(np.array(part)[both[own]])

    n, statistic = both.sum(), (scores[0] - scores[0].mean()) @ scores[1]
    second, third, fourth = (moments[0] * moments[1]).T
    scale = np.prod(calibration) * n / (n - 1 - n * max(share))
    ratio = ratios[0] * ratios[1]
    k2, k3, k4 = (scale * ratio @ k for k in (second, third, fourth - 3 * second**2))
    step = np.average(gaps[0] * gaps[1], weights=ratio * second) / math.sqrt(k2)
    distance, skewness = (
        abs(statistic) / math.sqrt(k2) - step / 2,
        np.sign(statistic) * k3 / k2**1.5,
    )
    z = deviate(distance, skewness, (k4 / k2**2 - skewness**2) / 2, step) if distance > 0 else 0
    lower, upper = (
        np.mean([sharp_bound(a, b, side) for a, b in zip(*laws, strict=True)]) for side in (-1, 1)
    )
    return {
        "n": n,
        "rho": 3 * statistic / n,
        "lower": lower * math.sqrt(np.prod(calibration)),
        "upper": upper * math.sqrt(np.prod(calibration)),
        "z": max(z, 0),
        "n_both": (columns > 0).all(axis=0).sum(),
        "expected_both": positive[0] @ positive[1],
    }


def alike(*labels):
    """Which rows have all these labels in common."""
    return np.all([np.equal.outer(own, own) for own in labels], axis=0) * 1.0


def near(positions, n_around=None):
    """Z Z' on a grid of width 1, or on a circle of so many nodes."""
    result = 1.0
    for axis in np.reshape(positions, (len(positions), -1)).T:
        distance = np.abs(np.subtract.outer(axis, np.arange(axis.min() // 1 - 2, axis.max() + 3)))
        if n_around:
            half = n_around / 2
            distance = np.abs(
                (np.subtract.outer(axis, np.arange(n_around)) + half) % n_around - half
            )
        spline = np.where(
            distance < 0.5, 0.75 - distance**2, np.maximum(1.5 - distance, 0) ** 2 / 2
        )
        spline /= np.linalg.norm(spline, axis=1, keepdims=True)
        result = result * (spline @ spline.T)
    return result


def by_size(same_group):
    """One matrix for the groups down to a third of the largest, one for the next, and so on."""
    sizes, parts = same_group.sum(axis=1), []
    is_left = np.ones(len(sizes), dtype=bool)
    while is_left.any():
        is_in = is_left & (3 * sizes >= sizes[is_left].max())
        if sizes[is_left & ~is_in].max(initial=0) <= 1:
            is_in = is_left
        parts.append(same_group * np.outer(is_in, is_in))
        is_left = is_left & ~is_in
    return parts


def related_rows(groups=(), strata=None, places=None, periods=()):
    """Every Z Z' of the recipe, as a whole matrix of rows by rows. There are no outliers."""
    columns = [*groups] if strata is None else [*groups, strata]
    labellings = [alike(own) for own in groups]
    if groups:
        labellings += [alike(*two) for two in itertools.combinations(columns, 2)]
        labellings += [alike(*groups), alike(*columns)]
    matrices = [part for own in labellings for part in by_size(own)]
    if places is None:
        return matrices
    places = places.reshape(len(places), -1) - places.min(axis=0)
    distinct = np.unique(places, axis=0)
    nearest = np.sort(np.linalg.norm(distinct[:, np.newaxis] - distinct, axis=2), axis=1)[:, 1]
    grids, width = [alike(*places.T)], places.max() / 2
    while width >= np.quantile(nearest, 0.25) / 2:
        grids.append(near(places / width))
        width /= 2
    matrices += (
        by_size(grids[0]) + grids[1:] + [grid * alike(own) for own in columns for grid in grids]
    )
    return matrices + [near(places / period * k, k) for period in periods for k in (4, 8, 16, 32)]


def extra_variance(u, v, matrices, centring):
    """What related rows add to the statistic's variance, from whole matrices of rows by rows."""
    each = []
    for matrix in matrices:
        mates = centring @ matrix @ centring
        mates -= centring * np.trace(mates) / np.trace(centring)
        if np.linalg.norm(mates) > 1e-5 * np.linalg.norm(matrix):
            each.append(mates / np.linalg.norm(mates))
    gram = np.array([[np.sum(a * b) for a in each] for b in each])
    eigenvalues, vectors = np.linalg.eigh(gram)
    x, y = (np.array([own @ mates @ own for mates in each]) @ vectors for own in (u, v))
    kept = eigenvalues > 1e-6
    return max((x * y)[kept] @ (1 / eigenvalues[kept]), 0)


def latent_statistic(x, y, r):
    """The sum of u v that two margins have under a Gaussian copula, from its distribution."""
    edges, score = [], []
    for column in (x, y):
        cumulative = np.append(0, np.unique(column, return_counts=True)[1].cumsum()) / len(column)
        edges.append(stats.norm.ppf(cumulative).clip(-9, 9))
        score.append(cumulative[:-1] + cumulative[1:] - 1)
    h, k = np.meshgrid(*edges, indexing="ij")

    def density(t):
        return np.exp((2 * t * h * k - h**2 - k**2) / (2 - 2 * t**2)) / np.sqrt(1 - t**2)

    # The law grows with the correlation at the rate of its density, and at 0 the sum is 0.
    beyond_independence = integrate.quad_vec(density, 0, r)[0] / (2 * np.pi)
    return len(x) * score[0] @ np.diff(np.diff(beyond_independence, axis=0)) @ score[1]


def classical(x, y, strata=None):
    """Spearman's usual coefficient on the complete rows, from scores within strata."""
    complete = ~(np.isnan(x) | np.isnan(y))
    parts = split(x[complete], y[complete], None if strata is None else strata[complete])
    u, v = (np.concatenate([scores(part[k]) for part in parts]) for k in (0, 1))
    return u @ v / math.sqrt((u @ u) * (v @ v))


def forward(among, with_target, k, n, noise=1.0):
    """Solve a ridge regression for every possible next feature, and take the best."""
    noise = np.broadcast_to(noise, len(among))
    among = among + np.eye(len(among))

    by_chance = max(4, 2 * np.log(len(among))) / n

    def gain(j, picked):
        """A weak square is divided by the noise, and a clear one loses what that could give it."""
        slopes = np.linalg.solve(among[np.ix_(picked, picked)], among[picked, j])
        squares = (with_target[j] - slopes @ with_target[picked]) ** 2
        squares = np.maximum(squares / noise[j], squares - (noise[j] - 1) * by_chance)
        return squares.sum() / (among[j, j] - slopes @ among[picked, j])

    picked, is_noise = [], False
    for _ in range(k):
        left = [j for j in range(len(among)) if j not in picked]
        gains = np.array([gain(j, picked) for j in left])
        is_noise = is_noise or 2 * n * gains.max() < 4
        merit = gains * [gain(j, []) for j in left] if is_noise else gains
        picked.append(left[merit.argmax()])
    return picked


def kept_share(commoner, rarer, weights):
    """The chance of keeping a unit at which the two weighted means of exp(-x / mu) agree."""
    mu = min(weights[0] @ commoner, weights[1] @ rarer)

    def excess(q):
        each = [
            stats.binom(x, q).expect(lambda k: np.exp(-k / mu))
            for x in range(int(commoner.max()) + 1)
        ]
        return weights[0] @ np.take(each, commoner.astype(int)) - weights[1] @ np.exp(-rarer / mu)

    return optimize.brentq(excess, 1e-9, 1) if excess(1) < 0 else 1.0


def drawn_values(sides, weights, is_count, rng, n_draws):
    """Thin the commoner side, and then move the lowest values to zero, many times."""
    weights = [w / w.sum() for w in weights]
    draws = [np.tile(x, (n_draws, 1)) for x in sides]
    if is_count:
        for c in (0, 1):
            q = kept_share(sides[c], sides[1 - c], [weights[c], weights[1 - c]])
            draws[c] = rng.binomial(draws[c].astype(int), q) * 1.0
    zeros = max((x == 0).mean(axis=0) @ w for x, w in zip(draws, weights, strict=True))
    for x, w in zip(draws, weights, strict=True):
        order = (x + 1e-6 * rng.random(x.shape)).argsort(axis=None)
        x.ravel()[order[np.tile(w / n_draws, n_draws)[order].cumsum() <= zeros]] = 0
    return draws


def pools(column, by, strata):
    """Strata under 50 rows of a condition are matched together, unless Cochran's Q parts them."""
    is_small = alike(by, strata).sum(axis=1) < 50
    is_small = alike(strata) @ is_small > 0
    bounded = 1.0 * (column > 0) if (column % 1).any() else 1 - np.exp(-column / column.mean())
    changes, weights = [], []
    for label in np.unique(strata[is_small]):
        a, b = (bounded[(strata == label) & (by == c)] for c in (0, 1))
        if np.ptp(np.r_[a, b]) > 0:
            changes.append((b.mean() - a.mean()) / np.r_[a, b].std(ddof=1))
            weights.append(1 / (1 / len(a) + 1 / len(b)))
    df = len(changes) - 1
    if df > 0:
        q = np.cov(changes, aweights=weights, ddof=0) * sum(weights)
        if q > df + 2 * math.sqrt(2 * df):
            return strata
    return np.where(is_small, -1, strata)


def drawn_scores(column, by, strata, weights, rng, n_draws):
    """Match a column by drawing, many times. Each row is scored against all draws of its cell."""
    drawn, pool = np.empty((n_draws, len(column))), pools(column, by, strata)
    for label in np.unique(pool):
        a, b = ((pool == label) & (by == c) for c in (0, 1))
        drawn[:, a], drawn[:, b] = drawn_values(
            [column[a], column[b]], [weights[a], weights[b]], not (column % 1).any(), rng, n_draws
        )
    for rows in np.unique(alike(by, strata), axis=0) > 0:
        drawn[:, rows] = scores(drawn[:, rows].ravel()).reshape(n_draws, -1)
    return drawn


def difference(x, y, by, strata, groups=None, n_draws=4000):
    """Each condition's matched rho, and z of the p-value, by the steps of docs/method.md."""
    rng, cells = np.random.default_rng(0), alike(strata)
    m, in_cell = alike(by, strata).sum(axis=1), cells.sum(axis=1)
    w = (m - 1) * (in_cell - m - 1) / (in_cell - 2) / m
    w /= w[by == 0].sum()
    g, signed = m / (m - 1), w * (2 * by - 1)

    def test(u, v):
        def moment(k):
            return g**k * (u**k).mean(axis=0) * (v**k).mean(axis=0)

        def pooled(k, factor=1):
            central = sum(math.comb(k, i) * moment(i) * (-centre) ** (k - i) for i in range(k + 1))
            return factor * signed**k @ (cells @ central / in_cell)

        means = np.bincount(by, w * moment(1))
        D, centre = means[1] - means[0], np.average(means, weights=np.bincount(by))
        second, squares = pooled(2, g), g * w**2 @ moment(1) ** 2
        separate = squares - np.bincount(by, w**2) @ means**2
        variance = max(second - (g * w**2 @ moment(2) - squares), separate)
        skewness = np.sign(D) * pooled(3) / second**1.5
        kurtosis = pooled(4) / second**2 - 3 * (w**4).sum() / (g @ w**2) ** 2
        z = deviate(abs(D) / math.sqrt(variance), skewness, (kurtosis - skewness**2) / 2, 1e-4)
        if groups is not None:
            residuals = w * (moment(1) - means[by]) / np.sqrt(1 - alike(by, groups) @ w)
            error = np.linalg.norm(np.bincount(groups, residuals * (2 * by - 1)))
            df = len(set(groups)) - 2 + (len(set(zip(groups, by, strict=True))) > len(set(groups)))
            z = min(z, stats.norm.isf(stats.t.sf(abs(D) / error, df)))
        return 3 * means, np.sign(D) * max(z, 0)

    plain = np.empty((2, 1, len(x)))
    for rows in np.unique(alike(by, strata), axis=0) > 0:
        plain[:, 0, rows] = scores(x[rows]), scores(y[rows])
    _, unmatched = test(*plain)
    matched, z = test(*(drawn_scores(column, by, strata, w, rng, n_draws) for column in (x, y)))
    return matched, min(abs(z), abs(unmatched)) * (z * unmatched > 0)
