"""Related rows resemble each other in every column, which makes the statistic vary more.

docs/method.md derives the formulas.

With missing values fewer related rows remain, and each matrix's term is rescaled. For each column,
s is the share of the matrix's related pairs of rows in which it has both values, and t the share of
its rows in which the other column is present too. The pair's complete rows hold at most the share
s min(1, t + c sqrt(t (1 - t))) of the related pairs, where c is the coefficient of variation of the
rows' numbers of related rows. The term is divided by both columns' s, and multiplied by the smaller
of their two bounds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._core.numerics.arrays import sum_of_squares
from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.dependence import (
    MembershipMatrix,
    RowDependence,
    coefficient_of_variation,
    related_rows_by_row,
)
from zidep._typing import Array, Sparse


class Autocovariance(NamedTuple):
    """How each column's scores covary between related rows, for each membership matrix.

    The `features` are G^(-1/2) w, from the column's `n` rows. `combined_alone` has them under the
    combined groups alone. A column has the share `pair_share` of a matrix's pairs of rows, and
    `variation` is the coefficient of variation of its rows' pairs.
    """

    features: Array
    combined_alone: Array
    pair_share: Array
    variation: Array
    n: Array

    @classmethod
    def of_columns(cls, each: Sequence[Any]) -> Self:
        return cls(*map(np.array, zip(*each, strict=True)))

    def take(self, columns: Any) -> "Autocovariance":
        return Autocovariance(*(field[columns] for field in self))

    def by_combined_alone(self) -> "Autocovariance":
        return self._replace(features=self.combined_alone)


class Scores(NamedTuple):
    """Some columns' scores, as `shifted` of columns by rows less a mean for each stratum.

    The sparse `means` are multiplied by the root of their stratum's weight. Dense shifted scores
    need none. A missing value has the score 0, and a 1 in the sparse `missing`. `squares` adds up
    each column's squared scores, and `n` its weights.
    """

    shifted: Any
    means: Any
    missing: Sparse
    squares: Array
    n: Array

    @classmethod
    def of_dense(cls, scores: Array, is_missing: Array, weights: Array) -> Self:
        missing = sparse.csr_array(is_missing, dtype=float)
        n = weights.sum() - missing @ weights
        # A sparse matrix multiplies the transpose, which is then in one piece.
        return cls(np.asfortranarray(scores), None, missing, scores**2 @ weights, n)


def autocovariance(scores: Scores, dependence: RowDependence) -> Autocovariance:
    shape = len(scores.n), len(dependence.structure)
    excess_squares, pair_share, variation = np.empty((3, *shape))
    for k, membership in enumerate(dependence.structure):
        coverage, pair_share[:, k], variation[:, k] = _on_present_rows(
            scores, membership, dependence
        )
        null_ratio = membership.null_ratio * coverage * scores.squares
        excess_squares[:, k] = _squared_sums(scores, membership) - null_ratio
    features = excess_squares @ dependence.whitening
    combined_alone = excess_squares @ dependence.combined_alone
    return Autocovariance(features, combined_alone, pair_share, variation, scores.n)


def extra_variance(x: Autocovariance, y: Autocovariance, n: Array) -> Array:
    """Return what related rows add to the statistic's variance, for pairs with n complete rows.

    The columns of `x` and `y` lie along the first axes of their fields, which broadcast together.
    """
    extra = np.zeros(np.broadcast_shapes(x.n.shape, y.n.shape))
    for k in range(x.features.shape[-1]):
        x_share, y_share = x.pair_share[..., k], y.pair_share[..., k]
        products = _per_share(x.features[..., k], x_share) * _per_share(y.features[..., k], y_share)
        products *= np.minimum(_most_pairs(x, k, n), _most_pairs(y, k, n))
        extra += products
    return np.maximum(extra, 0, out=extra)


def extra_variances(x: Autocovariance, y: Autocovariance, n: Array) -> Array:
    """Return the same for X's columns by Y's."""
    if (x.pair_share != 1).any() or (y.pair_share != 1).any():
        return extra_variance(x.take(np.s_[:, np.newaxis]), y, n)
    # Unlike BLAS, einsum starts no threads of its own beside those of the tiles.
    products = np.einsum("ki,kj->ij", x.features.T.copy(), y.features.T.copy())
    return np.maximum(products, 0, out=products)


def widened(null: Cumulants, extra: Array) -> Cumulants:
    """Change the cumulants as if each row had been copied until the variance grew by `extra`."""
    copies = 1 + extra / np.where(null.variance > 0, null.variance, np.inf)
    squared = copies * copies
    return Cumulants(
        variance=null.variance * copies,
        third=null.third * squared,
        third_either_way=null.third_either_way * squared,
        fourth=null.fourth * squared * copies,
        weighted_step=null.weighted_step * squared,
    )


def _per_share(features: Array, pair_share: Array) -> Array:
    return features / np.where(pair_share > 1e-9, pair_share, np.inf)


def _most_pairs(column: Autocovariance, k: int, n: Array) -> Array:
    """Bound the share of a matrix's pairs that any n of a column's rows can have.

    By the Cauchy-Schwarz inequality, they have more than their share only as far as rows differ.
    """
    kept = np.minimum(n / np.maximum(column.n, 1), 1)
    most = kept + column.variation[..., k] * np.sqrt(kept * (1 - kept))
    return column.pair_share[..., k] * np.minimum(most, 1)


def _squared_sums(scores: Scores, membership: MembershipMatrix) -> Array:
    """Return each column's squared length of Z' u."""
    if scores.means is None:
        return sum_of_squares(scores.shifted @ membership.members)
    absorbed = membership.absorbed
    assert absorbed is not None
    n_nodes, per_row = len(membership.sizes), membership.members.indptr[1]
    held = np.full(len(scores.n), n_nodes)
    if absorbed.has_small_overlap:
        held = np.minimum(held, per_row * np.diff(scores.shifted.indptr).astype(np.int64))
    parts = []
    for columns in batches(len(held), held):
        sums, means = scores.shifted[columns] @ membership.members, scores.means[columns]
        if absorbed.has_small_overlap:  # The difference itself would be dense.
            of_means = means * (means @ absorbed.overlap - 2 * (sums @ absorbed.sums))
            parts.append(sum_of_squares(sums) + of_means.sum(axis=1))
        else:
            parts.append(sum_of_squares(sums - means @ absorbed.sums.T))
    return np.concatenate(parts)


def _on_present_rows(
    scores: Scores, membership: MembershipMatrix, dependence: RowDependence
) -> tuple[Array | float, Array | float, Array | float]:
    """Return each column's coverage, share of the pairs and unevenness, given its missing rows.

    The coverage says how much more often than all rows its own are in the relation.
    """
    if not scores.missing.nnz:
        return 1.0, 1.0, membership.variation
    members, sizes, weights = membership.members, membership.sizes, dependence.weights
    is_covered, n_related = related_rows_by_row(members, weights)
    n = np.maximum(scores.n, 1)

    def on_present_rows(per_row: Array) -> Array:
        return np.maximum(per_row @ weights - scores.missing @ (per_row * weights), 0)

    n_covered = on_present_rows(is_covered)
    coverage = n_covered / n / np.average(is_covered, weights=weights)

    changes = []
    held = members.indptr[1] * np.diff(scores.missing.indptr).astype(np.int64)
    for columns in batches(len(held), np.minimum(held, len(sizes))):
        lost = scores.missing[columns] @ members
        changes.append(sum_of_squares(lost) - 2 * (lost @ sizes))
    n_pairs = sizes @ sizes + np.concatenate(changes) - n_covered
    share = np.clip(n_pairs / (sizes @ sizes - is_covered @ weights), 0, 1)

    mean, mean_square = on_present_rows(n_related) / n, on_present_rows(n_related**2) / n
    return coverage, share, coefficient_of_variation(mean, mean_square)
