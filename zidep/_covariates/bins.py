"""Narrow bins of the numeric covariates, which keep a jump in an effect out of the test.

A spline misses a jump alike in every column. The test leaves out the part of the statistic that the
bins' means account for. Rho keeps it (docs/method.md).

Bins have equal mass, and never part equal values. For a covariate that describes whole groups,
their number goes by the groups. A covariate that is also a coordinate gets none. With missing
values, a bin's sum is scaled to the variance that it would have without them, and a pair with few
complete rows for each bin gets only a part of the correction.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._core.testing.membership import RowStructure
from zidep._covariates.basis import Covariate
from zidep._typing import Array, Sparse
from zidep._workers.blas import one_blas_thread

# For one covariate. With fewer bins, the spline does as well.
_FEWEST_BINS, _MOST_BINS = 24, 256
# For all covariates together. Each bin costs the test one row's evidence.
_MOST_IN_ALL, _ROWS_PER_BIN = 1536, 25
# A pair with fewer complete rows for each bin gets only a part of the correction.
_FEWEST_ROWS_PER_BIN = 15
# A combination of bins with a smaller eigenvalue nearly repeats other bins.
_LEAST_EIGENVALUE = 0.05


class BinSums(NamedTuple):
    """For each column: (S'S)^(-1/2) S'u, the `rank` of S on its own rows, and the `n` of those."""

    features: Array
    rank: Any
    n: Any


class Bins(NamedTuple):
    """The indicators S of rows by bins, the bins' masses, and (S'S)^(-1/2)."""

    indicators: Sparse
    mass: Array
    whitening: Array

    def sums(self, scores: Array, weights: Array) -> BinSums:
        """Take some columns' scores, each with its own row of weights."""
        present_mass = weights @ self.indicators
        sums = (scores * weights) @ self.indicators
        # A bin's sum is scaled to the variance that it would have without missing values.
        sums *= np.sqrt(self.mass / np.where(present_mass > 0, present_mass, np.inf))
        rank = self.whitening.shape[1] * (present_mass > 0).mean(axis=1)
        return BinSums(sums @ self.whitening, rank, weights.sum(axis=1))


@one_blas_thread()
def make_bins(
    covariates: Sequence[Covariate], weights: Array, structure: RowStructure | None
) -> Bins | None:
    """Return None if no covariate has enough rows for its bins."""
    numbers = [covariate.values for covariate in covariates if covariate.kind in ("number", "date")]
    ranked = [np.unique(values, return_inverse=True)[1] for values in numbers]
    ranked = [ranks for ranks in ranked if ranks.max() > 1]
    parts = []
    for ranks in ranked:
        n = _n_independent(ranks, weights, structure)
        room = min(n / _ROWS_PER_BIN, _MOST_IN_ALL) / len(ranked)
        n_bins = min(np.sqrt(n), _MOST_BINS, room)
        if n_bins >= _FEWEST_BINS:
            parts.append(_indicators(ranks, weights, n_bins))
    if not parts:
        return None

    indicators = sparse.csr_array(sparse.hstack(parts))
    gram = (indicators.T @ (indicators * weights[:, np.newaxis])).toarray()
    mass = gram.diagonal().copy()
    eigenvalues, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(mass, mass)))
    kept = eigenvalues > _LEAST_EIGENVALUE
    whitening = vectors[:, kept] / np.sqrt(np.outer(mass, eigenvalues[kept]))
    return Bins(indicators, mass, whitening)


@one_blas_thread()
def without_bins(statistic: Array, x: BinSums, y: BinSums, n: Array) -> Array:
    """Take the bins' part out of the statistic of X by Y, and restore its variance.

    That is (T - c o f_x'f_y) / sqrt(1 - c (2 - c) o^2 r / n), for features f, the rank r, the
    overlap o of the columns' rows and the share c that is removed ("Covariates" in docs/method.md).
    """
    rank = np.minimum.outer(x.rank, y.rank)
    # Both factors are 1 without missing values.
    overlap = n / np.sqrt(np.maximum(np.outer(x.n, y.n), 1))
    removed = np.minimum(n / np.maximum(_FEWEST_ROWS_PER_BIN * rank, 1), 1)

    left = statistic - removed * overlap * (x.features @ y.features.T)
    rows_used = removed * (2 - removed) * overlap**2 * rank
    return left / np.sqrt(1 - rows_used / np.maximum(n, 1))


def _n_independent(ranks: Array, weights: Array, structure: RowStructure | None) -> float:
    """Count the rows, or the groups if the covariate describes whole groups.

    A coordinate gets no bins, since the test allows for any pattern along it already.
    """
    n = weights.sum()
    if structure is None:
        return n
    for group in structure.labels:
        one_rank = np.zeros(group.max() + 1, ranks.dtype)
        one_rank[group] = ranks
        if np.array_equal(one_rank[group], ranks):
            n = min(n, len(np.unique(group)))
    for axis in [] if structure.places is None else structure.places.T:
        if np.array_equal(np.unique(axis, return_inverse=True)[1], ranks):
            return 0
    return n


def _indicators(ranks: Array, weights: Array, n_bins: float) -> sparse.csr_array:
    """Cut into bins of about equal mass, alike from both ends. Equal values stay together."""
    mass = np.bincount(ranks, weights)
    from_middle = (2 * mass.cumsum() - mass - mass.sum()) / (2 * mass.sum())
    _, bin_of_rank = np.unique(np.rint(from_middle * (n_bins - 1)), return_inverse=True)
    starts = np.arange(len(ranks) + 1)
    return sparse.csr_array((np.ones(len(ranks)), bin_of_rank[ranks], starts))
