"""Some columns on the design's rows, which stay sparse until their scores are needed."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from zidep._core.arrays import dense_row
from zidep._core.table import sparse_scores
from zidep._differences.design import Design
from zidep._differences.matching import POWERS, Moments, matched_moments
from zidep._input import Columns
from zidep._typing import Array, Sparse

# A block has at most this many columns, and this many columns times rows.
_WIDEST, _BLOCK_VALUES = 512, 2**23
# A side keeps its screening scores if it has no more than these.
_KEPT_VALUES = 2**26


@dataclass(eq=False)
class Block:
    """The columns at the positions `columns`, as matrices of columns by rows.

    `shifted` has the scores within the halves of the cells, less that of zero. A column `varies` if
    it does so in both conditions.
    """

    columns: Array
    values: Sparse
    shifted: Sparse
    is_count: Array
    varies: Array
    kept_for_screening: Array | None = None
    _matched: dict[int, Moments] = field(default_factory=dict)

    def scores(self, places: Array, design: Design) -> Array:
        """Return some columns' scores without matching, times the root of g."""
        scores = self.shifted[places].toarray()
        sums = np.add.reduceat(scores * design.copies, design.halves.first, axis=1)
        scores -= (sums / design.sizes.ravel()).repeat(design.halves.lengths, axis=1)
        scores *= design.per_row(np.sqrt(design.inflation))
        return scores

    def screening_scores(self, design: Design) -> Array:
        """Return all scores in single precision, times the roots of weights that average 1."""
        if self.kept_for_screening is not None:
            return self.kept_for_screening
        scores = self.scores(np.arange(len(self.columns)), design)
        scores *= np.sqrt(design.weights * design.n_rows)
        return scores.astype(np.float32)

    def matched(self, places: Array, design: Design) -> Array:
        """Return the moments of some columns' matched scores, as powers by columns by rows."""
        moments = np.empty((len(POWERS), len(places), design.n_rows))
        for k, place in enumerate(places.tolist()):
            if place not in self._matched:
                column = dense_row(self.values, place)
                self._matched[place] = matched_moments(column, self.is_count[place], design)
            of_zero, rows, of_rows = self._matched[place]
            moments[:, k] = of_zero.repeat(design.halves.lengths, axis=1)
            moments[:, k, rows] = of_rows
        moments *= (design.per_row(np.sqrt(design.inflation)) ** POWERS)[:, np.newaxis]
        return moments


def cut_into_blocks(n_columns: int, design: Design) -> list[Array]:
    width = int(np.clip(_BLOCK_VALUES // design.n_rows, 1, _WIDEST))
    return np.array_split(np.arange(n_columns), math.ceil(n_columns / width))


def make_block(side: Columns, positions: Array, design: Design) -> Block:
    entries = side.take(positions).entries(design.order)
    _refuse_missing(entries, side, positions)
    scores, zero_scores = sparse_scores(entries, design.copies, design.halves.owner)
    places, shape = (entries.col, entries.row), entries.shape[::-1]

    def any_in_column(is_so: Array) -> Array:
        return np.bincount(entries.col[is_so], minlength=len(positions)) > 0

    # Ranks, and the codes of ordered text, have no units to thin.
    is_count = ~any_in_column(entries.data % 1 > 0)
    is_count &= ~np.isin(positions, [*side.originals, *side.categories])
    in_second = entries.row >= design.conditions[1].start
    block = Block(
        columns=positions,
        values=sparse.csr_array((entries.data, places), shape),
        shifted=sparse.csr_array((scores - zero_scores, places), shape),
        is_count=is_count,
        varies=any_in_column((scores != 0) & in_second) & any_in_column((scores != 0) & ~in_second),
    )
    if side.n_columns * design.n_rows <= _KEPT_VALUES:
        block.kept_for_screening = block.screening_scores(design)
    return block


def _refuse_missing(entries: sparse.coo_array, side: Columns, positions: Array) -> None:
    if not side.has_missing or not (is_missing := np.isnan(entries.data)).any():
        return
    column = entries.col[is_missing].min()
    name = side.names[[positions[column]]].tolist()[0]
    raise ValueError(
        f"Column {name!r} has {np.count_nonzero(is_missing & (entries.col == column)):,} missing "
        "values, and zi_corr_diff takes none: it matches each column once, for all its pairs. Drop "
        "those rows or that column first, as with dropna(). If columns were measured in different "
        "waves, compare each wave's columns on its own rows."
    )
