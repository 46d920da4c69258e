"""What the design leaves of the relations between rows: the numbers phi and G of docs/method.md.

A whole weight counts as that many rows. No array of rows by rows is formed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._typing import Array

# A matrix K is 0 if its squared norm is below this share of what it was before centring.
_ABSORBED = 1e-9
_LEAST_EIGENVALUE = 1e-6
# The share of filled cells from which a dense array is faster, and the most cells of an overlap.
_LEAST_DENSE, _MOST_OVERLAP = 0.2, 2**23


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A = Z' Q, dense or sparse, where the scores have been made orthogonal to Q's columns.

    A product with A A' can be formed, or be expanded around the `overlap` A' A. Few large strata
    would make the one huge, and many small ones the other.
    """

    sums: Any

    @cached_property
    def overlap(self) -> Any:
        return self.sums.T @ self.sums

    @cached_property
    def nodes_per_direction(self) -> Array:
        return self._count(axis=0)

    @cached_property
    def overlap_cost(self) -> float:
        return float((self._count(axis=1) ** 2).sum())

    @property
    def has_small_overlap(self) -> bool:
        n_nodes, n_directions = self.sums.shape
        return n_directions <= n_nodes and min(self.overlap_cost, n_directions**2) <= _MOST_OVERLAP

    def _count(self, axis: int) -> Array:
        if sparse.issparse(self.sums):
            return np.ravel((self.sums != 0).sum(axis=axis)).astype(float)
        return np.full(self.sums.shape[1 - axis], float(self.sums.shape[axis]))


class Relation(NamedTuple):
    """One matrix Z, with its rows weighted, and its nodes' `sizes`.

    If rows were independent, a column's squared node sums would add up to `chance` times its
    squared scores. Only strata keep what they have `absorbed`.
    """

    members: Any
    sizes: Array
    chance: float
    absorbed: Absorbed | None


@dataclass(frozen=True, eq=False)
class Relatedness:
    """The relations that leave something to measure, on rows of the total weight `n`.

    `whitening` is G^(-1/2). `first_alone` would be that with only the first matrix given.
    """

    relations: list[Relation]
    whitening: Array
    first_alone: Array
    n: float

    def without_absorbed(self) -> "Relatedness":
        return replace(self, relations=[own._replace(absorbed=None) for own in self.relations])


def relate_within_strata(
    matrices: list[Any], weights: Array, strata: Array | None
) -> Relatedness | None:
    """Describe rows whose scores add up to 0 in each stratum."""
    strata = np.zeros(len(weights), np.intp) if strata is None else strata
    totals = np.bincount(strata, weights)
    places = strata.astype(np.int32), np.arange(len(strata), dtype=np.int32)
    directions = sparse.csr_array((weights / np.sqrt(totals[strata]), places))
    absorbed = []
    for matrix in matrices:
        sums = (directions @ matrix).T.tocsr()
        is_dense = sums.nnz >= _LEAST_DENSE * sums.shape[0] * sums.shape[1]
        absorbed.append(sums.toarray() if is_dense else sums)
    return relate(matrices, weights, absorbed, int(np.count_nonzero(totals)))


def relate(
    matrices: list[Any], weights: Array, absorbed: Iterable[Any], n_absorbed: float
) -> Relatedness | None:
    """Describe rows whose scores are orthogonal to `n_absorbed` directions of length 1.

    `absorbed` has each matrix's node sums of those. None means that nothing is left to measure.
    """
    n = weights.sum()
    relations: list[Relation] = []
    gram = np.zeros((len(matrices), len(matrices)))
    has_first = False
    for matrix, sums in zip(matrices, absorbed, strict=True):
        trace = n - sum_of_squares(sums).sum()
        chance = trace / max(n - n_absorbed, 1)
        members = weighted(matrix, weights)
        relation = Relation(members, members.sum(axis=0), chance, Absorbed(sums))
        by_node = matrix.T.tocsr()
        shared = by_node @ members
        size = _squared_norm(shared, relation, relation) - chance * trace
        if size <= _ABSORBED * (shared.data @ shared.data) or _n_mates(relation, n) <= 0:
            continue
        k = len(relations)
        gram[k, k] = size
        for j, earlier in enumerate(relations):
            squares = _squared_norm(by_node @ earlier.members, relation, earlier)
            gram[j, k] = gram[k, j] = squares - earlier.chance * trace
        relations.append(relation)
        has_first |= matrix is matrices[0]
    if not relations:
        return None

    gram = gram[: len(relations), : len(relations)]
    scale = gram.diagonal() ** -0.5
    eigenvalues, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = eigenvalues > _LEAST_EIGENVALUE
    whitening = scale[:, np.newaxis] * vectors[:, kept] / np.sqrt(eigenvalues[kept])
    first_alone = np.zeros(len(relations))
    first_alone[0] = scale[0] if has_first else 0
    return Relatedness(relations, whitening, first_alone, float(n))


def weighted(matrix: Any, weights: Array) -> Any:
    """Multiply a CSR array's rows by their weights."""
    if (weights == 1).all():
        return matrix
    values = matrix.data * weights.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def sum_of_squares(matrix: Any) -> Array:
    """Add up the squares in each row of an array, or of a CSR array without duplicates."""
    if not sparse.issparse(matrix):
        return np.einsum("ij,ij->i", matrix, matrix)
    parts = matrix.data**2, matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=matrix.shape) @ np.ones(matrix.shape[1])


def _n_mates(relation: Relation, n: float) -> float:
    """Count the ordered pairs of rows that share a node, each as far as it does."""
    return relation.sizes @ relation.sizes - n * (1 + _ABSORBED)


def _squared_norm(shared: Any, first: Relation, second: Relation) -> float:
    """Give that of Z_k' P Z_l = shared - A_k A_l'."""
    a, b = first.absorbed, second.absorbed
    assert a is not None
    assert b is not None
    if a.nodes_per_direction @ b.nodes_per_direction < a.overlap_cost + b.overlap_cost:
        return float(sum_of_squares(shared - a.sums @ b.sums.T).sum())
    crossed = ((shared @ b.sums) * a.sums).sum()
    return float(shared.data @ shared.data - 2 * crossed + (a.overlap * b.overlap).sum())
