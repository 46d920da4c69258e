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
_MOST_LEVELS = 256
# Python sees Ctrl-C only between kernel calls, so no call should cost more.
_CALL_COST = 10**9
# A call may have to hold all its tables against one strip, at 64 bytes a cell.
_CALL_CELLS = 2**19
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
    """The fast kernels take the columns `x` by the columns `y`. Each call has some of the latter.

    If both kernels run, the `products` give the statistic and the `tables` only the excess.
    """

    x: Array
    y: Array
    products: bool
    tables: bool
    calls: list[Array]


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
    return bool(x.entries.mean() <= y.entries.mean())


def has_few_strata(layout: Layout) -> bool:
    """Say whether a number for each column and stratum is best held in a dense array."""
    return layout.n_strata < layout.n_rows / 8


def run_rows(layout: Layout) -> int:
    """Give the rows in a run of the products kernel. A lift is below 2n, and a sum must fit."""
    return min(_RUN_ROWS, 2**31 // (2 * int(layout.sizes.max())))


def fast_route(x: Sizes, y: Sizes, layout: Layout, wanted: float, method: str) -> Route | None:
    """Give the cheapest use of the fast kernels, if this share of a tile is wanted."""
    if layout.is_weighted or method == "kendall" or run_rows(layout) == 0:
        return None
    best, most_saved, arends = None, -_MOST_LOST, method == "arends"
    for products, tables in _choices(x, y, layout, arends):
        x_fast, y_fast = (
            (side.complete | (not products)) & ((side.depth <= _MOST_LEVELS) | (not tables))
            for side in (x, y)
        )
        sides = x.of(x_fast), y.of(y_fast), layout
        cost = tables * _tables_cost(*sides) + products * _products_cost(*sides)
        saved = wanted * plain_cost(*sides, arends) - cost
        if saved > most_saved and x_fast.any() and y_fast.any():
            table_width = tables * (x.depth[x_fast].max() + 1)
            calls = _cut_into_calls(y_fast * (y.depth + 1), table_width, cost)
            best, most_saved = Route(x_fast, y_fast, products, tables, calls), saved
    return best


def _choices(x: Sizes, y: Sizes, layout: Layout, arends: bool) -> list[tuple[bool, bool]]:
    """List the ways to use the two kernels. Only the tables take missing values."""
    products, tables, both = (True, False), (False, True), (True, True)
    if not (x.complete.all() and y.complete.all()):
        return [tables] if arends else [tables, products]
    if not arends:
        return [products]
    # Within strata, many margins have one level and so no excess. Their tables would be a waste.
    return [tables] if layout.n_strata == 1 else [both]


def _cut_into_calls(levels: Array, table_width: int, cost: float) -> list[Array]:
    """Share out the walkers, which are the columns with any levels, and give each call's mask."""
    count = max(n_calls(cost), levels.sum() * table_width // _CALL_CELLS)
    call = np.where(levels > 0, (levels.cumsum() - 1) * count // levels.sum(), -1)
    return [call == number for number in np.unique(call[levels > 0])]


def _products_cost(x: Sizes, y: Sizes, layout: Layout) -> float:
    runs = -(-int(layout.sizes.max()) // run_rows(layout))
    sheets, levels = padded(len(x.entries)) / _WIDTH_STEP, runs * y.levels.sum()
    walk = 5 * y.entries.sum() + 3 * levels + 25 * min(y.entries.sum(), levels)
    return sheets * (walk + 4 * layout.n_rows) + 6 * x.entries.sum() + 8 * runs * x.levels.sum()


def _tables_cost(x: Sizes, y: Sizes, layout: Layout) -> float:
    lanes = 128 + x.levels.sum() / layout.n_strata
    walk = y.entries.sum() / 40 + y.levels.sum() + layout.n_rows / 32
    return lanes * walk + 6 * x.entries.sum()


def plain_cost(x: Sizes, y: Sizes, layout: Layout, scores_shared_rows: bool) -> float:
    """Give the cost of walking every column of Y past every column of X."""
    shared = float(x.entries.sum()) * y.entries.sum() / layout.n_rows
    walk = len(x.entries) * (3.0 * y.entries.sum() + 60.0 * y.margins.sum())
    return walk + shared * (24 if scores_shared_rows else 8)


def n_calls(cost: float) -> int:
    return int(cost // _CALL_COST) + 1
