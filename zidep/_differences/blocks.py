"""Some columns on the design's rows, with their scores before and after matching."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._core.tables.joint import sparse_scores
from zidep._differences.design import Design
from zidep._differences.matching import POWERS, matched_moments
from zidep._differences.scores import SparseScores
from zidep._input import Columns, Verdict, read_counts
from zidep._typing import Array

_WIDEST = 512


@dataclass(eq=False)
class ScoredColumns:
    """The columns at the positions `columns`. `values` has any counts behind them.

    The `scores` are those within the halves of the cells, times the root of g. A column `varies` if
    it does so in both conditions.
    """

    columns: Array
    values: sparse.csc_array
    verdicts: list[Verdict]
    scores: SparseScores
    varies: Array
    _matched: dict[int, tuple[Array, Array, Array]] = field(default_factory=dict)

    def matched(self, places: Array, design: Design) -> list[SparseScores]:
        """Return the first four moments of some columns' matched scores."""
        each = [self._match(place, design) for place in places.tolist()]
        halves, of_zero, shifted = zip(*each, strict=True)
        half, first_of_each = np.concatenate(halves), np.cumsum([0, *map(len, halves)])
        entries, shape = self.values[:, places], (design.halves.count, len(places))
        moments = []
        for zero_part, shifted_part in zip(np.hstack(of_zero), np.hstack(shifted), strict=True):
            by_half = sparse.csc_array((zero_part, half, first_of_each), shape)
            by_row = sparse.csc_array(
                (shifted_part, entries.indices, entries.indptr), entries.shape
            )
            moments.append(SparseScores(by_half.tocsr(), by_row.tocsr(), design.halves.owner))
        return moments

    def _match(self, place: int, design: Design) -> tuple[Array, Array, Array]:
        """Return the halves with a positive value, zero's moments there, and the shifted ones."""
        if place not in self._matched:
            entries = slice(*self.values.indptr[place : place + 2])
            rows, values = self.values.indices[entries], self.values.data[entries]
            of_zero, of_rows = matched_moments(rows, values, self.verdicts[place].is_count, design)
            half, scale = design.halves.owner[rows], np.sqrt(design.inflation.ravel()) ** POWERS
            shifted = (of_rows - of_zero[:, half]) * scale[:, half]
            used = np.unique(half)
            self._matched[place] = used, (of_zero * scale)[:, used], shifted
        return self._matched[place]


def cut_into_blocks(n_columns: int) -> list[Array]:
    return np.array_split(np.arange(n_columns), len(batches(n_columns, room=_WIDEST)))


def score_columns(side: Columns, positions: Array, design: Design) -> ScoredColumns:
    columns = side.take(positions)
    entries = columns.entries(design.order)
    half = design.halves.owner
    scores, zero_scores = sparse_scores(entries, design.copies, half)
    varies = np.zeros((2, len(positions)), dtype=bool)
    condition = half[entries.row] // design.sizes.shape[1]
    varies[condition[scores != 0], entries.col[scores != 0]] = True

    shifted = (scores - zero_scores) * np.sqrt(design.inflation.ravel())[half[entries.row]]
    by_row = sparse.csr_array((shifted, (entries.row, entries.col)), entries.shape)
    # The scores add up to 0 in each half, which gives that of zero.
    shares = design.copies / design.per_row(design.sizes)
    of_zero = -sparse.csr_array((shares, (half, np.arange(design.n_rows)))) @ by_row

    values, verdicts = read_counts(columns, design.order, design.copies)
    return ScoredColumns(
        positions, values, verdicts, SparseScores(of_zero, by_row, half), varies[0] & varies[1]
    )
