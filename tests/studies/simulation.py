"""The simulation that every study starts from, and its true values.

Twelve donors of unequal sizes alternate between two conditions. The columns come in sets of five.
Of every six sets, two are linked throughout, two only in the second condition, and two never.
A study changes some of that.
"""

from functools import cached_property

import numpy as np
from scipy import special, stats

SIZES = (900, 700, 500, 600, 400, 300, 300, 400, 200, 250, 150, 200)
STRENGTH = 0.6
STABLE, CHANGING, FREE, SPARE = "stable", "changing", "free", "spare"
_FAMILIES = np.array([STABLE, STABLE, CHANGING, CHANGING, FREE, SPARE])
_REDRAWS = 12


def readings(rng, z, mean):
    """Poisson counts of log-normal rates, as those of genes are."""
    return rng.poisson(mean * np.exp(z - 0.5))


def copula(rng, z, mean):
    """Geometric counts with a Gaussian copula."""
    return np.floor(-special.log_ndtr(-z) / np.log1p(1 / mean))


def hurdles(rng, z, mean):
    """Whether a value is positive is linked, and so is its size."""
    return (special.ndtr(-z) < mean / (1 + mean)) * (1 + rng.poisson(np.exp(0.5 * z)))


def costs(rng, z, mean):
    return rng.gamma(readings(rng, z, mean), 1000.0)


class Simulation:
    """A study sets these attributes.

    `mean` has rows by columns, and `values` makes a table from it and from normal values. `record`
    is what became of that table before it reached zidep, and only the rows that `keep` marks did.
    `options` describe the rows. `t` is each row's moderator, from 0 to 1.
    """

    def __init__(self, seed, n_columns, sizes=SIZES, is_linked=True):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.is_linked = is_linked
        self.donor = np.arange(len(sizes)).repeat(sizes)
        self.n, self.p = len(self.donor), n_columns
        self.t = self.donor % 2
        self.set = np.arange(n_columns) // 5
        self.family = _FAMILIES[self.set % 6]

        self.mean = np.exp(self.rng.uniform(-0.7, 1.5, n_columns)) * np.ones((self.n, 1))
        self.values = readings
        self.record = lambda X: X
        self.keep = lambda X: slice(None)
        self.options = {}
        # The loadings of the spare sets, which are linked in some donors only, or in none.
        self.spare_loading, self.spare_repeats = 0.0, False
        # If the donors differ, the calls about these rows hold the donor constant.
        self.donors_differ = self.margins_change = False
        # Each row's patient, if a patient gives several of the replicates.
        self.patient = None
        self.smooth = lambda noise: noise

    def follow(self, factor):
        """Multiply each row's means."""
        self.mean = self.mean * np.reshape(factor, (self.n, -1))

    def effects(self, labels, sd):
        """Give each label its own factor for each column."""
        self.follow(self.rng.lognormal(0, sd, (labels.max() + 1, self.p))[labels])

    def depth(self, sd=0.6):
        depth = self.rng.lognormal(0, sd, self.n)
        self.follow(depth)
        self.options["exposure"] = depth
        return depth

    def draw(self, rng):
        strength = (self.family == STABLE) + (self.family == CHANGING) * self.t[:, np.newaxis]
        loading = np.sqrt(STRENGTH * strength * self.is_linked)
        loading = loading + (self.family == SPARE) * self.spare_loading
        common = self.smooth(rng.standard_normal((self.n, self.set.max() + 1)))[:, self.set]
        own = self.smooth(rng.standard_normal((self.n, self.p)))
        return self.values(rng, loading * common + np.sqrt(1 - loading**2) * own, self.mean)

    @cached_property
    def table(self):
        """Return the table that the user has, and the rows that it has."""
        X = self.draw(np.random.default_rng([self.seed, 1]))
        rows = self.keep(X)
        return self.record(X)[rows], rows

    def pairs_of(self, family):
        """Return the mask of a family's linked pairs, in the order of `np.triu_indices`."""
        i, j = np.triu_indices(self.p, 1)
        is_linked = np.any(self.spare_loading) if family == SPARE else self.is_linked
        return (self.set[i] == self.set[j]) & (self.family[i] == family) & is_linked

    @cached_property
    def _redraws(self):
        rng = np.random.default_rng([self.seed, 2])
        return np.array([self.draw(rng) for _ in range(_REDRAWS)], dtype=np.float32)

    def rho_given_the_row(self, rows=slice(None)):
        """Return 3 E[sign(X - X') sign(Y - Y'')], where all three draws are of the same row."""
        draws = self._redraws[:, rows]
        half = _REDRAWS // 2
        total = 0
        for k, own in enumerate(draws):
            signs = np.sign(own - np.delete(draws, k, axis=0))
            total += signs[:half].mean(axis=0).T @ signs[half:].mean(axis=0)
        return (3 * total / (_REDRAWS * draws.shape[1]))[np.triu_indices(self.p, 1)]

    def rho_of_residuals(self, rows=slice(None)):
        """Return 3 Cov(u, v) given the row, for ranks within each donor's strata."""
        strata = np.unique(self.options.get("strata", np.zeros(self.n)), return_inverse=True)[1]
        cell = (self.donor * (strata.max() + 1) + strata)[rows]
        draws = self._redraws[:, rows].copy()
        for label in np.unique(cell):
            own = draws[:, cell == label]
            ranks = stats.rankdata(own.reshape(-1, self.p), axis=0) / (own.size / self.p)
            draws[:, cell == label] = 2 * ranks.reshape(own.shape)
        residuals = (draws - draws.mean(axis=0)).reshape(-1, self.p)
        covariance = residuals.T @ residuals / ((_REDRAWS - 1) * draws.shape[1])
        return 3 * covariance[np.triu_indices(self.p, 1)]
