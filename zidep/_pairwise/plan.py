"""Every decision about how a job runs. The other modules carry the plan out.

Costs are rough counts of processor cycles. Nothing here depends on the number of workers, so
neither does any result.
"""

from typing import NamedTuple

import numpy as np

from zidep._core.table import encode
from zidep._input import Columns
from zidep._pairwise.layout import Layout
from zidep._typing import Array

# Up to here a job is not worth the wait for Numba.
_SMALL_PAIRS, _SMALL_PAIR_ROWS = 1500, 2_000_000
# Up to two columns against themselves, counting cells is the fastest way at any length.
_ALWAYS_SMALL_PAIRS = 3

# A block's width is a multiple of the columns in one sheet.
_WIDTH_STEP = 32
# Small tiles stay in the processor's cache. Large ones spread long columns less often. Neither side
# is a power of two, whose rows would fight over the same cache lines.
_TILE_SIDE, _LONG_TILE_SIDE, _LONG_ROWS = 480, 992, 10_000
_BLOCK_ENTRIES = 2**23
# Several blocks give every thread work, and waste less below the diagonal.
_FEWEST_BLOCKS = 12
# One sheet should stay in the processor's nearer cache, and all of a strip's in the farther one.
_RUN_ROWS, SHEET_BYTES = 5120, 2**22
# A column with more positive levels than this in one stratum is no use to the tables kernel.
MOST_LEVELS = 256
# With more rows than this in a level, the tables give the statistic for less than the products do.
_LONG_LEVEL = 128
# Python sees Ctrl-C only between kernel calls, so no call should cost more.
_CALL_COST = 10**9
_READ_VALUES = 2**22
# The fast kernels may lose this much on a tile, which often spares compiling the plain path too.
_MOST_LOST = 5e6


class Sizes(NamedTuple):
    """For each column of a block: its entries, positive levels and margins, the most levels in one
    of its margins, and whether it has no missing value."""

    entries: Array
    levels: Array
    margins: Array
    depth: Array
    complete: Array

    def of(self, columns: Array) -> "Sizes":
        return Sizes(*(field[columns] for field in self))


class Route(NamedTuple):
    """The fast kernels take the columns `x` by the columns `y`, in so many calls.

    With `tables_alone`, that kernel does it all, missing values included. Otherwise the products
    kernel runs, and the `tables` kernel too if the excess is needed.
    """

    x: Array
    y: Array
    tables_alone: bool
    tables: bool
    n_calls: int


def is_small(x: Columns, y: Columns) -> bool:
    n_pairs = x.n_columns * (x.n_columns + 1) // 2 if y is x else x.n_columns * y.n_columns
    return n_pairs <= max(_ALWAYS_SMALL_PAIRS, min(_SMALL_PAIRS, _SMALL_PAIR_ROWS // x.n_rows))


def counts_by_row(x: Columns, y: Columns, layout: Layout) -> bool:
    """Say whether to count a target's joint tables straight from Y's rows, without encoding Y."""
    if x.n_columns > 1 or x.has_missing or layout.n_strata > 1 or layout.is_weighted:
        return False
    if getattr(y.values, "format", None) != "csr" or y.values.dtype != np.uint8:
        return False
    n_cells = (
        y.n_columns * (int(y.values.data.max(initial=0)) + 1) * len(encode(x.column(0)).values)
    )
    return n_cells <= y.values.nnz


def n_reads(columns: Columns) -> int:
    """Say in how many shares of the rows to read a table."""
    return int(np.clip(columns.values.size // _READ_VALUES + 1, 2, 64))


def padded(width: int) -> int:
    return -(-width // _WIDTH_STEP) * _WIDTH_STEP


def cut_into_blocks(entries: Array, n_partners: int, n_rows: int) -> list[int]:
    """Give the ends of the blocks, for columns with these rising numbers of entries."""
    side = _LONG_TILE_SIDE if n_rows > _LONG_ROWS else _TILE_SIDE
    widest = side**2 // min(n_partners, side)
    if entries.sum() * n_partners > side**2:
        widest = min(widest, len(entries) // _FEWEST_BLOCKS)
    reached, cuts = np.append(0, entries.cumsum()), [0]
    most = _BLOCK_ENTRIES * max(1, n_rows // _LONG_ROWS // 4)
    while cuts[-1] < len(entries):
        fitting = reached.searchsorted(reached[cuts[-1]] + min(most, 2**27), "right") - 1 - cuts[-1]
        width = padded(max(min(widest, fitting), 1)) if fitting >= _WIDTH_STEP else max(fitting, 1)
        cuts.append(int(min(cuts[-1] + width, len(entries))))
    return cuts


def is_sparser(x: Sizes, y: Sizes) -> bool:
    """The sparser side walks."""
    return bool(x.entries.mean() <= y.entries.mean())


def has_few_strata(layout: Layout) -> bool:
    """Say whether a number for each column and stratum is best held in a dense array."""
    return layout.n_strata < layout.n_rows / 8


def run_rows(layout: Layout) -> int:
    """Give the rows in a run of the products kernel. A lift is below 2n, and a sum must fit."""
    return min(_RUN_ROWS, 2**31 // (2 * int(layout.sizes.max())))


def fast_route(x: Sizes, y: Sizes, layout: Layout, wanted: float, method: str) -> Route | None:
    """Give the cheapest use of the fast kernels, if this share of a tile is wanted. X walks."""
    if layout.is_weighted or method == "kendall" or run_rows(layout) == 0:
        return None
    best, most_saved, arends = None, -_MOST_LOST, method == "arends"
    has_missing = not (x.complete.all() and y.complete.all())
    long_levels = arends and x.entries.sum() > _LONG_LEVEL * x.levels.sum()
    for tables_alone in (False, True) if has_missing or long_levels else (False,):
        tables = arends or tables_alone
        x_fast, y_fast = (
            (side.complete | tables_alone) & ((side.depth <= MOST_LEVELS) | (not tables))
            for side in (x, y)
        )
        sides = x.of(x_fast), y.of(y_fast), layout
        cost = tables * _tables_cost(*sides) + (not tables_alone) * _products_cost(*sides)
        saved = wanted * plain_cost(*sides, arends) - cost
        if saved > most_saved and x_fast.any() and y_fast.any():
            best, most_saved = Route(x_fast, y_fast, tables_alone, tables, n_calls(cost)), saved
    return best


def untied_pairs(x: Sizes, y: Sizes, layout: Layout, method: str) -> Array | None:
    """Give the mask of the pairs for the kernel of untied amounts, if there are any."""
    x_fit, y_fit = (
        side.complete & (side.levels == side.entries) & (side.depth > 16) & (side.depth <= 2**20)
        for side in (x, y)  # The kernel's sums reach the cube of the depth, which must fit int64.
    )
    if method != "arends" or layout.is_weighted or not (x_fit.any() and y_fit.any()):
        return None
    # It walks both columns, so Y must not be much denser than X.
    return x_fit[:, np.newaxis] & y_fit & (y.entries <= 8 * x.entries[:, np.newaxis])


def _products_cost(x: Sizes, y: Sizes, layout: Layout) -> float:
    runs, sheets = (
        -(-int(layout.sizes.max()) // run_rows(layout)),
        padded(len(y.entries)) / _WIDTH_STEP,
    )
    levels = runs * x.levels.sum()
    walk = 5 * x.entries.sum() + 3 * levels + 25 * min(x.entries.sum(), levels)
    return sheets * (walk + 4 * layout.n_rows) + 6 * y.entries.sum() + 8 * runs * y.levels.sum()


def _tables_cost(x: Sizes, y: Sizes, layout: Layout) -> float:
    lanes = 128 + y.levels.sum() / layout.n_strata
    return (
        lanes * (x.entries.sum() / 40 + x.levels.sum() + layout.n_rows / 32) + 6 * y.entries.sum()
    )


def plain_cost(x: Sizes, y: Sizes, layout: Layout, scores_shared_rows: bool) -> float:
    """Give the cost of walking every column of X past every column of Y."""
    shared = float(x.entries.sum()) * y.entries.sum() / layout.n_rows
    walk = len(y.entries) * (3.0 * x.entries.sum() + 60.0 * x.margins.sum())
    return walk + shared * (24 if scores_shared_rows else 8)


def n_calls(cost: float) -> int:
    return int(cost // _CALL_COST) + 1
