"""One replicate's scores less their least-squares fit, and the sums of their products."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from zidep._core.arrays import positions_by_key
from zidep._core.table import sparse_scores
from zidep._input import Columns, Rows
from zidep._replicates.adjustment import orthonormal_columns
from zidep._typing import Array

# X's columns in one strip of pairs.
STRIP = 128
# Dense products are faster from this share of entries on, and spare a small table the compiler.
_LEAST_FILLED, _SMALL_TABLE, _SMALL_PRODUCT = 0.15, 2**22, 2**31
# Entries of single pairs that are multiplied at a time.
_PAIR_ENTRIES = 2**22
# Less than this share of a sum of squares, or of its root, is left by rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Strata:
    """A replicate's `rows` that count, stratum after stratum, and each stratum's `basis`.

    A basis leaves out the constant, and `freedom` is the stratum's m - q.
    """

    rows: Array
    weights: Array
    stratum: Array
    bases: list[Array]
    freedom: Array

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        weights = np.ones(n_rows) if rows.weights is None else rows.weights
        stratum = np.zeros(n_rows, np.intp) if rows.strata is None else rows.strata.codes
        if rows.exposure is None and not rows.covariates:
            return cls(np.arange(n_rows), weights, stratum, [], np.bincount(stratum, weights) - 1)
        members, bases = [], []
        for own in positions_by_key(stratum):
            if (basis := orthonormal_columns(rows.take(own), weights[own])) is not None:
                members.append(own)
                bases.append(basis)
        kept = np.concatenate([np.zeros(0, np.intp), *members])
        stratum = np.arange(len(members)).repeat([len(own) for own in members])
        freedom = np.bincount(stratum, weights[kept]) - [1 + basis.shape[1] for basis in bases]
        return cls(kept, weights[kept], stratum, bases, freedom)

    @property
    def n(self) -> float:
        return float(self.weights.sum())


@dataclass(frozen=True, eq=False)
class Residuals:
    """One side's `shifted` scores u, times the roots of the weights, and their `projections` Q'u.

    `spread` has each stratum's sum of squared residuals over the root of m - q.
    """

    shifted: sparse.csr_array
    projections: Array
    spread: Array

    @classmethod
    def of(cls, columns: Columns, strata: Strata) -> Self:
        entries = columns.entries(strata.rows)
        scores, zero_scores = sparse_scores(entries, strata.weights, strata.stratum)
        root_weights = np.sqrt(strata.weights)
        scores = (scores - zero_scores) * root_weights[entries.row]
        # The entries come row after row.
        starts = entries.row.searchsorted(np.arange(len(strata.rows) + 1)).astype(entries.col.dtype)
        shifted = sparse.csr_array((scores, entries.col, starts), entries.shape).sorted_indices()

        shape = len(strata.freedom), entries.shape[1]
        cell = np.ravel_multi_index((strata.stratum[entries.row], entries.col), shape)

        def by_stratum(values: Array) -> Array:
            return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

        sizes = np.bincount(strata.stratum, strata.weights)[:, np.newaxis]
        projections = [by_stratum(scores * root_weights[entries.row]) / np.sqrt(sizes)]
        total = by_stratum(scores * scores)
        squares, start = total - projections[0] ** 2, 0
        for s, basis in enumerate(strata.bases):
            own = shifted if len(strata.bases) == 1 else shifted[start : start + len(basis)]
            projections.append((own.T @ basis).T)
            squares[s] -= (projections[-1] ** 2).sum(axis=0)
            start += len(basis)
        squares[squares <= _ROUNDING * total] = 0
        spread = squares / np.sqrt(np.maximum(strata.freedom, 1))[:, np.newaxis]
        return cls(shifted, np.vstack(projections), spread)

    @property
    def fill(self) -> float:
        return self.shifted.nnz / (self.shifted.shape[0] * self.shifted.shape[1])


def strips(n_x: int, n_y: int, is_symmetric: bool) -> list[tuple[slice, slice]]:
    """Cut X by Y into strips. Those of a symmetric table start at the diagonal."""
    height = max(STRIP, STRIP**2 // n_y)
    starts = range(0, n_x, height)
    return [(slice(a, min(a + height, n_x)), slice(a * is_symmetric, n_y)) for a in starts]


def sums_in_strips(x: Residuals, y: Residuals) -> Iterator[tuple[Array, Array]]:
    """Yield each strip's T = u'v - (Q'u)'(Q'v), and V = the sum of Su^2 Sv^2 / (m - q)."""
    parts = strips(x.shifted.shape[1], y.shifted.shape[1], x is y)
    for (a, b), products in zip(parts, _products(x, y, parts), strict=True):
        products -= x.projections[:, a].T @ y.projections[:, b]
        yield products, x.spread[:, a].T @ y.spread[:, b]


def sums_of_pairs(x: Residuals, y: Residuals, i: Array, j: Array) -> tuple[Array, Array]:
    """Return the same for the pairs `i[k]`, `j[k]`, one by one."""
    u = x.shifted.tocsc()
    v = u if x is y else y.shifted.tocsc()
    per_pair = max(u.nnz // u.shape[1], v.nnz // v.shape[1], len(x.projections))
    statistic, variance = np.empty((2, len(i)))
    step = max(_PAIR_ENTRIES // per_pair, 1)
    for k in (slice(start, start + step) for start in range(0, len(i), step)):
        fitted = (x.projections[:, i[k]] * y.projections[:, j[k]]).sum(axis=0)
        statistic[k] = (u[:, i[k]] * v[:, j[k]]).sum(axis=0) - fitted
        variance[k] = (x.spread[:, i[k]] * y.spread[:, j[k]]).sum(axis=0)
    return statistic, variance


def _products(x: Residuals, y: Residuals, parts: list[tuple[slice, slice]]) -> Iterator[Array]:
    (m, n_x), n_y = x.shifted.shape, y.shifted.shape[1]
    is_small = m * max(n_x, n_y) <= _SMALL_TABLE and m * n_x * n_y <= _SMALL_PRODUCT
    if is_small or min(x.fill, y.fill) >= _LEAST_FILLED:
        u = x.shifted.toarray()
        v = u if x is y else y.shifted.toarray()
        yield from (u[:, a].T @ v[:, b] for a, b in parts)
        return

    from zidep._replicates.kernel import add_products

    def by_row(matrix: sparse.csr_array) -> tuple[Array, Array, Array, Array]:
        starts = matrix.indptr.astype(np.int64)
        return matrix.data, matrix.indices.astype(np.int32), starts[:-1].copy(), starts[1:]

    x_parts, y_parts = by_row(x.shifted), by_row(y.shifted)
    for a, b in parts:
        out = np.zeros((a.stop - a.start, b.stop - b.start))
        add_products(x_parts, y_parts, a.start, b.start, out)
        yield out
