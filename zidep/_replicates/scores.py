"""Some replicates' scores, less their least-squares fit, in blocks of columns.

Scores are shifted so that a zero scores 0. If Q is an orthonormal basis of a stratum's fitted
columns, the residuals' products add up to u'v - (Q'u)'(Q'v), so a sparse table stays sparse.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._core.numerics.arrays import positions_by_key
from zidep._core.numerics.counting import number_pairs
from zidep._core.numerics.segments import Segments
from zidep._core.tables.joint import encode
from zidep._input import Rows
from zidep._replicates.adjustment import orthonormal_columns
from zidep._typing import Array

# Less than this share of a sum of squares is left by rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Strata:
    """The `rows` that count, in the strata of one replicate after another.

    Each row has its `weights`, and belongs to one of the `segments`. The other fields have an entry
    for each of those: its replicate, its `label` among the strata, and its rows m and m - q.
    """

    rows: Array
    weights: Array
    segments: Segments
    replicate: Array
    label: Array
    mass: Array
    df: Array

    @classmethod
    def of(cls, rows: Rows, replicate: Array, label: Array) -> tuple[Self, list[Array]]:
        """Also return each stratum's basis, without the constant, if anything is adjusted for."""
        weights = np.ones(len(replicate)) if rows.weights is None else rows.weights
        key = replicate * (label.max() + 1) + label
        members, bases = positions_by_key(key), []
        if rows.exposure is not None or rows.covariates:
            found = [orthonormal_columns(rows.take(own), weights[own]) for own in members]
            members = [own for own, basis in zip(members, found, strict=True) if basis is not None]
            bases = [basis for basis in found if basis is not None]
        members = [own for own in members if len(own) > 1 or weights[own[0]] > 1]

        kept = np.concatenate([np.zeros(0, np.intp), *members])
        segments = Segments.of_lengths(np.array([len(own) for own in members], np.intp))
        first, mass = kept[segments.first], segments.sum(weights[kept])
        df = mass - 1 - ([basis.shape[1] for basis in bases] or 0)
        return cls(kept, weights[kept], segments, replicate[first], label[first], mass, df), bases

    @property
    def correction(self) -> Array:
        """A fit leaves m - q of a stratum's m rows, where a replicate's mean leaves n - 1 of n.

        Each stratum's products are multiplied by this, so that no adjustment shrinks rho.
        """
        n = np.bincount(self.replicate, self.mass)[self.replicate]
        return self.mass / self.df * (n - 1) / n

    def rows_of(self, strata: slice) -> slice:
        return slice(self.segments.first[strata.start], self.segments.last[strata.stop - 1] + 1)


class ColumnLevels(NamedTuple):
    """The distinct values, other than 0, of each column in each stratum. They rise in each.

    A level's `margin` is its stratum times the number of columns, plus its column. Each entry of
    the table is `of_entry` one level.
    """

    margin: Array
    value: Array
    mass: Array
    of_entry: Array

    @classmethod
    def of(cls, entries: sparse.coo_array, strata: Strata) -> Self:
        if entries.data.min(initial=0) < 0:
            values, codes = np.unique(entries.data, return_inverse=True)
        else:
            values, codes = encode(entries.data)
        n_margins = strata.segments.count * entries.shape[1]
        margins = (strata.segments.owner * entries.shape[1])[entries.row] + entries.col
        margin, code, of_entry = number_pairs(margins, codes, n_margins, len(values))
        weights = None if (strata.weights == 1).all() else strata.weights[entries.row]
        return cls(margin, values[code], np.bincount(of_entry, weights, len(code)), of_entry)

    def add_up(self, values: Array, shape: tuple[int, int]) -> Array:
        """Return the sums over each margin's rows, as strata by columns."""
        return np.bincount(self.margin, self.mass * values, shape[0] * shape[1]).reshape(shape)

    def shifted_scores(self, strata: Strata, shape: tuple[int, int]) -> Array:
        """Return m times each level's score less that of zero. These are whole numbers."""
        filled = self.add_up(np.ones(1), shape)
        zeros = (strata.mass[:, np.newaxis] - filled).ravel()
        negative = self.add_up(self.value < 0, shape).ravel()
        before_zero = filled.cumsum() - filled.ravel() + negative
        midpoints = 2 * (self.mass.cumsum() - before_zero[self.margin]) - self.mass
        return midpoints + np.sign(self.value) * zeros[self.margin]


class Residuals(NamedTuple):
    """All columns in all strata. `scores` has m times the shifted scores, as rows by columns.

    The rows of `projections` from `first_projection[s]` on are Q'u for the stratum s. `squares` has
    the sums of the squared residuals, and `plain_squares` those before any covariate was fitted.
    """

    scores: sparse.csr_array
    projections: Array
    first_projection: Array
    squares: Array
    plain_squares: Array

    @classmethod
    def of(
        cls, entries: sparse.coo_array, levels: ColumnLevels, strata: Strata, bases: list[Array]
    ) -> Self:
        """The entries must come row after row."""
        shape, m = (strata.segments.count, entries.shape[1]), strata.mass[:, np.newaxis]
        of_level = levels.shifted_scores(strata, shape)
        starts = entries.row.searchsorted(np.arange(entries.shape[0] + 1, dtype=entries.row.dtype))
        parts = of_level[levels.of_entry], entries.col, starts.astype(entries.col.dtype)
        scores = sparse.csr_array(parts, entries.shape)

        total = levels.add_up(of_level**2, shape) / m**2
        of_constant = levels.add_up(of_level, shape) / m**1.5
        plain_squares = total - of_constant**2
        squares, projections = plain_squares.copy(), [of_constant]
        if bases:
            projections = []
        for s, basis in enumerate(bases):
            rows = strata.rows_of(slice(s, s + 1))
            weighted = basis * (np.sqrt(strata.weights[rows]) / m[s])[:, np.newaxis]
            projections += [of_constant[s : s + 1], (scores[rows].T @ weighted).T]
            squares[s] -= (projections[-1] ** 2).sum(axis=0)
        for sums in (squares, plain_squares):
            sums[sums <= _ROUNDING * total] = 0

        first_projection = np.append(0, (strata.mass - strata.df).cumsum()).astype(np.intp)
        return cls(scores, np.vstack(projections), first_projection, squares, plain_squares)


class ScoredBlock(NamedTuple):
    """Some columns of those residuals, as a tile takes them. All are corrected for the fit.

    `scores` is dense, or the starts, columns and values of a CSR matrix, in the narrowest dtypes.
    A stratum adds the product of two columns' `spread` to V. `scales` are those of `scales.py`.
    """

    scores: Array | tuple[Array, ...]
    projections: Array
    spread: Array
    scales: Array


def cut_into_blocks(
    residuals: Residuals, scales: Array, strata: Strata, blocks: list[slice], is_dense: bool
) -> list[ScoredBlock]:
    correction = strata.correction[:, np.newaxis]
    of_projection = correction.repeat(np.diff(residuals.first_projection), axis=0)
    projections = residuals.projections * np.sqrt(of_projection)
    spread = residuals.squares * correction / np.sqrt(strata.df)[:, np.newaxis]
    scales = scales * np.sqrt(correction)

    narrowest = np.promote_types(np.min_scalar_type(-2 * int(strata.mass.max()) - 1), np.int16)
    whole = residuals.scores
    whole = sparse.csr_array(
        (whole.data.astype(narrowest), whole.indices, whole.indptr), whole.shape
    )
    if is_dense:
        dense = whole.toarray()
        scores = [dense[:, block].copy() for block in blocks]
    else:
        scores = _sparse_blocks(whole, blocks)
    return [
        ScoredBlock(own, *(each[..., block].copy() for each in (projections, spread, scales)))
        for own, block in zip(scores, blocks, strict=True)
    ]


def _sparse_blocks(matrix: sparse.csr_array, blocks: list[slice]) -> list[tuple[Array, ...]]:
    """Slicing would pass over all the entries for each block. Here SciPy sorts them out at once."""
    lengths = [block.stop - block.start for block in blocks]
    block_of = np.arange(len(blocks), dtype=matrix.indices.dtype).repeat(lengths)
    place = np.concatenate([np.arange(length, dtype=np.uint16) for length in lengths])
    parts = (
        np.arange(matrix.nnz, dtype=matrix.indptr.dtype),
        block_of[matrix.indices],
        matrix.indptr,
    )
    by_block = sparse.csr_array(parts, (matrix.shape[0], len(blocks))).tocsc()

    found: list[tuple[Array, ...]] = []
    for number in range(len(blocks)):
        own = slice(*by_block.indptr[number : number + 2])
        entries, rows = by_block.data[own], by_block.indices[own]
        starts = np.append(0, np.bincount(rows, minlength=matrix.shape[0]).cumsum())
        found.append(
            (starts.astype(np.uint32), place[matrix.indices[entries]], matrix.data[entries])
        )
    return found
