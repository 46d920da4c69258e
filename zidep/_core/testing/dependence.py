"""What the design leaves of the dependence between rows: the numbers phi and G of docs/method.md.

A whole weight counts as that many rows. No array of rows by rows is formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zidep._core.numerics.arrays import sum_of_squares
from zidep._core.testing.membership import MembershipMatrices
from zidep._typing import Array, Matrix, Sparse

# A matrix K is 0 if its squared norm is below this share of what it was before centring.
_ABSORBED = 1e-9
_LEAST_EIGENVALUE = 1e-6
# The share of filled cells from which a dense array is faster, and the most cells of an overlap.
_LEAST_DENSE, _MOST_OVERLAP = 0.2, 2**23


@dataclass(frozen=True, eq=False)
class StratumSums:
    """A = Z' Q, dense or sparse, where the scores have been made orthogonal to Q's columns.

    A product with A A' can be formed, or be expanded around the `overlap` A' A. Few large strata
    would make the one huge, and many small ones the other.
    """

    sums: Matrix

    @cached_property
    def overlap(self) -> Matrix:
        return _dense_if_filled(self.sums.T @ self.sums)

    @cached_property
    def nodes_per_direction(self) -> Array:
        return self._count(axis=0)

    @cached_property
    def directions_per_node(self) -> Array:
        return self._count(axis=1)

    @cached_property
    def overlap_cost(self) -> float:
        return float((self.directions_per_node**2).sum())

    @property
    def has_small_overlap(self) -> bool:
        n_nodes, n_directions = self.sums.shape
        return n_directions <= n_nodes and min(self.overlap_cost, n_directions**2) <= _MOST_OVERLAP

    def _count(self, axis: int) -> Array:
        if sparse.issparse(self.sums):
            return np.ravel((self.sums != 0).sum(axis=axis)).astype(float)
        return np.full(self.sums.shape[1 - axis], float(self.sums.shape[axis]))


class MembershipMatrix(NamedTuple):
    """One matrix Z, with its rows weighted, and its nodes' `sizes`.

    If rows were independent, a column's squared node sums would add up to `null_ratio` times its
    squared scores. `variation` is the coefficient of variation of the rows' numbers of related
    rows. Only strata keep what they have `absorbed`.
    """

    members: Sparse
    sizes: Array
    null_ratio: float
    variation: float
    absorbed: StratumSums | None = None


@dataclass(frozen=True, eq=False)
class RowDependence:
    """The membership matrices that leave something to measure, on rows with these `weights`.

    `whitening` is G^(-1/2). `combined_alone` would be that with only the combined groups given.
    """

    structure: list[MembershipMatrix]
    whitening: Array
    combined_alone: Array
    weights: Array

    @property
    def n(self) -> float:
        return float(self.weights.sum())


class Projection(NamedTuple):
    """What the scores are orthogonal to: `n_directions` columns Q of length 1, so P = I - Q Q'.

    `traces[k]` is the squared norm of Z_k' Q. `squared_norm(k, l, shared)` gives that of
    Z_k' P Z_l, where `shared` is Z_k' Z_l.
    """

    n_directions: float
    traces: Array
    squared_norm: Callable[[int, int, Sparse], float]
    absorbed: list[StratumSums] | None = None


def dependence_within_strata(
    matrices: MembershipMatrices, weights: Array, strata: Array | None
) -> RowDependence | None:
    """Describe rows whose scores add up to 0 in each stratum."""
    strata = np.zeros(len(weights), np.intp) if strata is None else strata
    totals = np.bincount(strata, weights)
    places = strata.astype(np.int32), np.arange(len(strata), dtype=np.int32)
    directions = sparse.csr_array((weights / np.sqrt(totals[strata]), places))
    absorbed = [
        StratumSums(_dense_if_filled((directions @ matrix).T.tocsr())) for matrix in matrices.each
    ]
    projection = Projection(
        n_directions=int(np.count_nonzero(totals)),
        traces=np.array([sum_of_squares(matrix.sums).sum() for matrix in absorbed]),
        squared_norm=lambda j, k, shared: _squared_norm(shared, absorbed[j], absorbed[k]),
        absorbed=absorbed,
    )
    return row_dependence(matrices, weights, projection)


def row_dependence(
    matrices: MembershipMatrices, weights: Array, projection: Projection
) -> RowDependence | None:
    """Return None if nothing is left to measure."""
    n_left = max(weights.sum() - projection.n_directions, 1)
    kept: dict[int, MembershipMatrix] = {}
    gram = np.zeros((len(matrices.each), len(matrices.each)))
    for k, matrix in enumerate(matrices.each):
        members = weighted(matrix, weights)
        is_covered, n_related = related_rows_by_row(members, weights)
        mean, mean_square = np.average([n_related, n_related**2], axis=1, weights=weights)
        trace = is_covered @ weights - projection.traces[k]
        variation = float(coefficient_of_variation(mean, mean_square))
        membership = MembershipMatrix(members, members.sum(axis=0), trace / n_left, variation)
        by_node = matrix.T.tocsr()

        shared = by_node @ members
        gram[k, k] = projection.squared_norm(k, k, shared) - membership.null_ratio * trace
        is_absorbed = gram[k, k] <= _ABSORBED * (shared.data @ shared.data)
        if is_absorbed or mean <= _ABSORBED:
            continue

        for j, earlier in kept.items():
            squares = projection.squared_norm(k, j, by_node @ earlier.members)
            gram[j, k] = gram[k, j] = squares - earlier.null_ratio * trace
        if projection.absorbed is not None:
            membership = membership._replace(absorbed=projection.absorbed[k])
        kept[k] = membership
    if not kept:
        return None

    gram = gram[np.ix_(list(kept), list(kept))]
    first = slice(sum(k < matrices.n_combined for k in kept))
    combined_alone = np.zeros_like(gram)
    combined_alone[first, first] = _whitening(gram[first, first])
    return RowDependence(list(kept.values()), _whitening(gram), combined_alone, weights)


def _whitening(gram: Array) -> Array:
    """Of all the roots of G's inverse, this one keeps each feature nearest to its own matrix."""
    scale = gram.diagonal() ** -0.5
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = eigenvalues > _LEAST_EIGENVALUE
    root = (vectors[:, kept] / np.sqrt(eigenvalues[kept])) @ vectors[:, kept].T
    return scale[:, np.newaxis] * root


def related_rows_by_row(members: Sparse, weights: Array) -> tuple[Array, Array]:
    """Return whether each row is in a matrix, and how many other rows share its nodes."""
    divisor = np.where(weights > 0, weights, 1)
    is_covered = sum_of_squares(members) / divisor**2
    return is_covered, members @ members.sum(axis=0) / divisor - is_covered


def coefficient_of_variation(mean: Array, mean_square: Array) -> Array:
    return np.sqrt(np.maximum(mean_square - mean**2, 0)) / np.where(mean > 0, mean, np.inf)


def weighted(matrix: Sparse, weights: Array) -> Sparse:
    """Multiply a CSR array's rows by their weights."""
    if (weights == 1).all():
        return matrix
    values = matrix.data * weights.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def _dense_if_filled(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray) or matrix.nnz < _LEAST_DENSE * np.prod(matrix.shape):
        return matrix
    return matrix.toarray()


def _squared_norm(shared: Sparse, a: StratumSums, b: StratumSums) -> float:
    """Return that of Z_k' P Z_l = shared - A_k A_l', in whichever way takes least work."""
    forming = a.nodes_per_direction @ b.nodes_per_direction
    has_overlaps = a.sums.shape[1] ** 2 <= _MOST_OVERLAP
    if not has_overlaps and forming < a.overlap_cost + b.overlap_cost:
        return float(sum_of_squares(shared - a.sums @ b.sums.T).sum())
    # Multiplying by the sparser of the two gives few cells, on the nodes of the coarser.
    through_a = np.diff(shared.indptr) @ a.directions_per_node
    through_b = b.directions_per_node[shared.indices].sum()
    if through_a < through_b:
        crossed = ((shared.T.tocsr() @ a.sums) * b.sums).sum()
    else:
        crossed = ((shared @ b.sums) * a.sums).sum()
    return float(shared.data @ shared.data - 2 * crossed + (a.overlap * b.overlap).sum())
