"""The classical Spearman correlations that forward selection needs, one row at a time."""

import numpy as np
from scipy import sparse

from zidep._core.numerics.arrays import dense_row, squared, sum_of_squares
from zidep._core.numerics.segments import Segments
from zidep._pairwise import BlockedColumns, matrices
from zidep._selection.screening import Screening
from zidep._typing import Array, Matrix

# Tiles measure so many of the most promising candidates at a time.
_BATCH = 96


def correlations_of(screening: Screening, pool: BlockedColumns) -> "_ByProducts | _ByTiles":
    comparison = screening.comparison
    scores, target = comparison.score_matrix(pool), comparison.score_matrix(comparison.x_side)
    if scores is None or target is None:
        return _ByTiles(screening, pool)
    rows = comparison.sorted_rows
    return _ByProducts(scores, target, rows.masses, Segments.of_lengths(rows.sizes))


class _ByProducts:
    """A row of correlations is the product of all the scores with one column's."""

    def __init__(self, scores: Matrix, target: Matrix, weights: Array, strata: Segments) -> None:
        self._scores, self._target = scores, target
        self._weights, self._strata = weights, strata
        self._totals = strata.sum(weights)
        self._lengths = self._lengths_of(scores)

    def with_target(self) -> Array:
        """Return the correlations of the target's columns, by the candidates."""
        return np.array([self._with(self._target, c) for c in range(self._target.shape[0])])

    def row(self, candidate: int, merit: Array) -> tuple[Array, Array | float]:
        """Return one candidate's correlations, and the share of each other's rows that it has."""
        return self._with(self._scores, candidate), 1.0

    def _with(self, scores: Matrix, column: int) -> Array:
        # Once one side is centred in each stratum, the other need not be.
        u = dense_row(scores, column)
        u = u - self._strata.repeat(self._strata.sum(u * self._weights) / self._totals)
        weighted = u * self._weights
        return self._scores @ weighted / (self._lengths * (np.sqrt(u @ weighted) or np.inf))

    def _lengths_of(self, scores: Matrix) -> Array:
        n_rows, strata = len(self._weights), self._strata
        shares = self._weights / np.sqrt(strata.repeat(self._totals))
        means = scores @ sparse.csr_array((shares, strata.owner, np.arange(n_rows + 1)))
        squares = squared(scores) @ self._weights - sum_of_squares(means)
        return np.sqrt(np.where(squares > 0, squares, np.inf))


class _ByTiles:
    """Each pair is measured on its own complete rows. The same two methods are in `_ByProducts`."""

    def __init__(self, screening: Screening, pool: BlockedColumns) -> None:
        self._screening = screening
        self._pool = pool
        self._rows: dict[int, tuple[Array, Array]] = {}
        self._with_target = self._measure(screening.comparison.x_side)

    def with_target(self) -> Array:
        return self._with_target[0]

    def row(self, candidate: int, merit: Array) -> tuple[Array, Array | float]:
        """Also measure ahead for the candidates with the most `merit`, unless that is negative."""
        if candidate not in self._rows:
            merit = merit.copy()
            merit[list(self._rows)] = -1
            merit[candidate] = np.inf
            batch = np.argsort(-merit, kind="stable")[:_BATCH]
            batch = np.sort(batch[merit[batch] >= 0])
            side = self._screening.comparison.take(self._pool, batch)
            correlations, n = self._measure(side)
            overlap = n / np.maximum(self._with_target[1][0], 1)
            for k, position in enumerate(batch.tolist()):
                self._rows[position] = correlations[k], overlap[k]
        return self._rows.pop(candidate)

    def _measure(self, side: BlockedColumns) -> tuple[Array, Array]:
        """Return some columns' correlations with the candidates, and the rows that they share."""
        found = matrices(
            self._screening.comparison.on_same_rows(side, self._pool), "classical", "n"
        )
        return np.nan_to_num(found["classical"]), found["n"]
