"""What each kernel costs on a tile, roughly, in nanoseconds.

`python -m benchmarks.plan` checks that these costs lead to good choices.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array

# Both fast kernels first spread Y's entries out.
SPREAD_ENTRY = 1.5
# The products kernel, for each batch of Y's columns:
PRODUCTS_BATCH = 32
PRODUCTS_ROW = 2.0  # to fill a row with the scores of zero
PRODUCTS_ENTRY = 2.0  # to add an entry's row of scores
PRODUCTS_LEVEL = 6.0  # to multiply by a level's shifted score
PRODUCTS_VISIT = 1.0  # to look for a level's entries in a chunk
# The tables kernel, for each positive level of Y:
TABLES_ROW = 0.1  # to clear a row, which is most of the work for very sparse columns
TABLES_ENTRY = 0.012  # to add an entry of X
TABLES_CELL = 0.4  # to score the cell of a level of X
TABLES_IDLE_LEVELS = 128  # the levels' worth of lanes that a tile leaves empty
TABLES_FEWEST_LEVELS = 4  # a column with fewer costs as much as with so many
TABLES_PAIR = 20.0  # and for each pair of margins, to hand its results in
# A matrix product of the scores, which does not mind many levels:
MATRIX_ENTRY = 4.0  # to spread an entry out
MATRIX_VALUE = 2.0  # to fill a value of a dense side
MATRIX_DENSE = 0.05  # for each row of each pair, if both sides are dense
MATRIX_SPARSE = 0.5  # or for each entry of X and each column of Y

# One pair at a time:
PAIR_MARGIN = 60.0  # to start on two margins
PAIR_PRODUCT = 1.0  # to multiply the shifted scores of a shared row
PAIR_RANKING = 4.0  # to rank a shared row, for the excess
LOOKUP_ENTRY = 1.0  # to look up an entry of X in one column of Y
INDEX_ROW = 2.0  # to index Y by row, for each row
INDEX_ENTRY = 20.0  # and for each entry
INDEX_MARGIN = 100.0  # to start on a margin of X
INDEX_VISIT = 15.0  # to find an entry of X in that index
INDEX_SHARED = 7.0  # to sort a shared row, and compare it with a few others
INDEX_FEW_ROWS = 25  # With fewer shared rows than this on average, vectors finish most pairs,
INDEX_PAIR = 20.0  # and this is all that they cost.
# Bounds and cumulants, for each pair of margins:
MARGINAL_PAIR = 20.0


class Sizes(NamedTuple):
    """For each column of a block: its entries, positive levels and margins, the most levels in one
    of its margins, and whether it has no missing value."""

    entries: Array
    levels: Array
    margins: Array
    most_levels: Array
    complete: Array

    def of(self, columns: Array) -> "Sizes":
        return Sizes(*(field[columns] for field in self))


def products_cost(x: Sizes, y: Sizes, rows: SortedRows, chunk_rows: int) -> float:
    n_chunks = np.ceil(rows.sizes.max() / chunk_rows)
    n_batches = np.ceil(len(y.entries) / PRODUCTS_BATCH)
    visits = n_chunks * x.levels.sum()
    each_batch = (
        PRODUCTS_ROW * rows.n_rows
        + PRODUCTS_ENTRY * x.entries.sum()
        + PRODUCTS_VISIT * visits
        + PRODUCTS_LEVEL * min(x.entries.sum(), visits)
    )
    spreading = SPREAD_ENTRY * (y.entries.sum() + n_chunks * y.levels.sum())
    return n_batches * each_batch + spreading


def has_dense_product(x: Sizes, rows: SortedRows) -> bool:
    return bool(MATRIX_DENSE * rows.n_rows * 3 < MATRIX_SPARSE * x.entries.mean())


def matrix_cost(x: Sizes, y: Sizes, rows: SortedRows) -> float:
    n_x, n_y = len(x.entries), len(y.entries)
    cost = MATRIX_ENTRY * (x.entries.sum() + y.entries.sum()) + MATRIX_VALUE * rows.n_rows * n_y
    if has_dense_product(x, rows):
        return cost + rows.n_rows * n_x * (MATRIX_VALUE + MATRIX_DENSE * n_y)
    return cost + MATRIX_SPARSE * x.entries.sum() * n_y


def tables_cost(x: Sizes, y: Sizes, rows: SortedRows) -> float:
    n_levels = np.maximum(y.levels, TABLES_FEWEST_LEVELS).sum()
    y_levels = TABLES_IDLE_LEVELS + n_levels / rows.n_strata
    each_level = (
        TABLES_ROW * rows.n_rows + TABLES_ENTRY * x.entries.sum() + TABLES_CELL * x.levels.sum()
    )
    handing_in = TABLES_PAIR * n_margin_pairs(x, y, rows)
    cost = y_levels * each_level + handing_in + SPREAD_ENTRY * y.entries.sum()
    if rows.n_strata > 1:  # Margins with one positive level are then left out.
        cost *= _share_with_several_levels(x) * _share_with_several_levels(y)
    return cost


def lookup_cost(x: Sizes, y: Sizes, rows: SortedRows, share_wanted: float, ranks: bool) -> float:
    """Return the cost of taking pairs one at a time, and looking their shared rows up."""
    finding = LOOKUP_ENTRY * x.entries.sum() * len(y.entries)
    return share_wanted * (finding + _sums_cost(x, y, rows, ranks))


def index_cost(x: Sizes, y: Sizes, rows: SortedRows, share_wanted: float, ranks: bool) -> float:
    """Return the cost of doing so through an index by row, which sorts out unwanted pairs too."""
    n_shared = _n_shared(x, y, rows)
    indexing = INDEX_ROW * rows.n_rows + INDEX_ENTRY * y.entries.sum()
    sorting = (
        INDEX_VISIT * x.entries.sum() + INDEX_SHARED * n_shared + INDEX_MARGIN * x.margins.sum()
    )
    n_pairs = n_margin_pairs(x, y, rows)
    cost = indexing + sorting + INDEX_PAIR * n_pairs
    if n_shared > INDEX_FEW_ROWS * n_pairs or rows.weights is not None:
        cost += share_wanted * _sums_cost(x, y, rows, ranks)
    return cost


def n_margin_pairs(x: Sizes, y: Sizes, rows: SortedRows) -> float:
    """Return the pairs of margins that lie in one stratum, as chance would have them."""
    return float(x.margins.sum()) * y.margins.sum() / rows.n_strata


def _share_with_several_levels(side: Sizes) -> float:
    """Return the share of the margins that have more than one positive level, or somewhat more."""
    levels_per_margin = side.levels.sum() / max(side.margins.sum(), 1)
    return float(np.clip(levels_per_margin - 1, 0, 1))


def _sums_cost(x: Sizes, y: Sizes, rows: SortedRows, ranks: bool) -> float:
    each_row = PAIR_PRODUCT + PAIR_RANKING if ranks else PAIR_PRODUCT
    return PAIR_MARGIN * n_margin_pairs(x, y, rows) + each_row * _n_shared(x, y, rows)


def _n_shared(x: Sizes, y: Sizes, rows: SortedRows) -> float:
    """Return the shared rows of all pairs, as chance would have them."""
    return float(x.entries.sum()) * y.entries.sum() / rows.n_rows
