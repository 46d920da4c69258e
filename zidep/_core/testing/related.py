"""Related rows resemble each other in every column, which makes the statistic vary more.

docs/method.md derives the formulas.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.relatedness import Relatedness, Relation, sum_of_squares
from zidep._typing import Array

# Node sums that are held at a time.
_CHUNK_VALUES = 2**22


class Resemblance(NamedTuple):
    """For each column: its `features` f = G^(-1/2) w, as if it had no missing values.

    `first_alone` is its one feature under the first relation alone. `mates` says how many related
    rows each of its rows has, as a share of the related pairs among all rows.
    """

    features: Array
    first_alone: Array
    mates: Any

    @classmethod
    def of_columns(cls, each: Sequence[Any]) -> Self:
        return cls(*map(np.array, zip(*each, strict=True)))

    def take(self, columns: Any) -> "Resemblance":
        return Resemblance(*(field[columns] for field in self))

    def by_first_alone(self) -> "Resemblance":
        return self._replace(features=self.first_alone)


class Scores(NamedTuple):
    """Some columns' scores, as `lifts` of columns by rows less a mean for each stratum.

    The sparse `means` are multiplied by the root of their stratum's weight. Dense lifts need none.
    A missing value has the score 0, and a 1 in the sparse `missing`. `squares` adds up each
    column's squared scores, and `n` its weights.
    """

    lifts: Any
    means: Any
    missing: Any
    squares: Array
    n: Array

    @classmethod
    def of_dense(cls, scores: Array, is_missing: Array, weights: Array) -> Self:
        missing = sparse.csr_array(is_missing, dtype=float)
        n = weights.sum() - missing @ weights
        # A sparse matrix multiplies the transpose, which is then in one piece.
        return cls(np.asfortranarray(scores), None, missing, scores**2 @ weights, n)


def resemblance(scores: Scores, relatedness: Relatedness) -> Resemblance:
    relations, n = relatedness.relations, relatedness.n
    beyond_chance = np.column_stack(
        [_squared_sums(scores, own) - own.chance * scores.squares for own in relations]
    )
    # The share of the related pairs of rows that a column has.
    share = np.ones(len(scores.n))
    if scores.missing.nnz:
        share = np.mean([_share_of_mates(scores, own, n) for own in relations], axis=0)
    beyond_chance /= np.where(share > 1e-9, share, np.inf)[:, np.newaxis]
    first_alone = beyond_chance @ relatedness.first_alone[:, np.newaxis]
    mates = np.maximum(share, 0) / np.maximum(scores.n, 1)
    return Resemblance(beyond_chance @ relatedness.whitening, first_alone, mates)


def extra_variance(x: Resemblance, y: Resemblance, n: Array) -> Array:
    """Give what related rows add to the statistic's variance, for the pairs `x[k]`, `y[k]`."""
    return _scaled((x.features * y.features).sum(axis=-1), np.minimum(x.mates, y.mates), n)


def extra_variances(x: Resemblance, y: Resemblance, n: Array) -> Array:
    """Give the same for X's columns by Y's, where a pair has n complete rows."""
    # Unlike BLAS, einsum starts no threads of its own beside those of the tiles.
    products = np.einsum("ki,kj->ij", x.features.T.copy(), y.features.T.copy())
    return _scaled(products, np.minimum.outer(x.mates, y.mates), n)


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


def _scaled(products: Array, mates: Array, n: Array) -> Array:
    # In place, since a search does this for every pair.
    products *= mates
    products *= n
    return np.maximum(products, 0, out=products)


def _squared_sums(scores: Scores, relation: Relation) -> Array:
    """Give each column's squared length of Z' u."""
    if scores.means is None:
        return sum_of_squares(scores.lifts @ relation.members)
    absorbed = relation.absorbed
    assert absorbed is not None
    n_nodes, per_row = len(relation.sizes), relation.members.indptr[1]
    held = np.full(len(scores.n), n_nodes)
    if absorbed.has_small_overlap:
        held = np.minimum(held, per_row * np.diff(scores.lifts.indptr).astype(np.int64))
    parts = []
    for columns in _chunks(held):
        sums, means = scores.lifts[columns] @ relation.members, scores.means[columns]
        if absorbed.has_small_overlap:  # The difference itself would be dense.
            of_means = means * (means @ absorbed.overlap - 2 * (sums @ absorbed.sums))
            parts.append(sum_of_squares(sums) + of_means.sum(axis=1))
        else:
            parts.append(sum_of_squares(sums - means @ absorbed.sums.T))
    return np.concatenate(parts)


def _share_of_mates(scores: Scores, relation: Relation, n: float) -> Array:
    sizes, changes = relation.sizes, []
    held = relation.members.indptr[1] * np.diff(scores.missing.indptr).astype(np.int64)
    for columns in _chunks(np.minimum(held, len(sizes))):
        lost = scores.missing[columns] @ relation.members
        changes.append(sum_of_squares(lost) - 2 * (lost @ sizes))
    return (sizes @ sizes + np.concatenate(changes) - scores.n) / (sizes @ sizes - n)


def _chunks(values_held: Array) -> list[slice]:
    chunk = values_held.cumsum() // _CHUNK_VALUES
    cuts = [0, *(np.flatnonzero(np.diff(chunk)) + 1), len(chunk)]
    return [slice(begin, end) for begin, end in itertools.pairwise(cuts)]
