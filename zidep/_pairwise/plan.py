"""The choice of kernels, and the sizes of blocks and batches. Other modules carry the plan out.

Nothing here depends on the number of workers, so neither does any result.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zidep._batches import batch_values, batches, block_bytes
from zidep._core.numerics.arrays import positions_by_key
from zidep._core.tables.joint import encode
from zidep._covariates.basis import Basis
from zidep._input import CheckedTable, Columns
from zidep._pairwise import costs
from zidep._pairwise.costs import Sizes
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import columns_in
from zidep._typing import Array

# Up to here a comparison is not worth the wait for Numba.
_SMALL_PAIRS, _SMALL_PAIR_ROWS = 1500, 2_000_000
# Up to two columns against themselves, counting cells is the fastest way at any length.
_ALWAYS_SMALL_PAIRS = 3
# With fewer columns against a target, one table at a time is as fast.
_FEWEST_FEATURES = 12
# The most calls in which to read the caller's table.
_MOST_READS = 64

# Small tiles stay in the processor's cache. Large ones spread long columns less often. Neither side
# is a power of two, whose rows would fight over the same cache lines.
_TILE_SIDE, _LONG_TILE_SIDE, _LONG_ROWS = 480, 992, 10_000
# What an entry of either kind and a margin take, while a block is made.
_COUNT_BYTES, _AMOUNT_BYTES, _MARGIN_BYTES = 12, 48, 160
# Several blocks give every thread work, and waste less below the diagonal.
_FEWEST_BLOCKS = 12
# But visiting a row has its cost, so there are fewer if each would have few entries in a row.
_FEWEST_SPARSE_BLOCKS, _ENTRIES_PER_ROW = 6, 8

# With covariates, a batch's arrays are large enough for threads to spend little time in Python.
# A few columns share each pass over a long or wide basis, as far as memory allows.
_FIT_VALUES = 2**19
_FEWEST_FITS, _MOST_FITS, _MOST_RESAMPLED_FITS = 8, 256, 256
# Each tile scores its columns anew, so narrow blocks would be a waste.
_FEWEST_FITTED_BLOCKS, _LEAST_FITTED_WIDTH = 3, 64

# The products kernel's buffer should stay in the nearer cache, and the tables' in the farther one.
_PRODUCTS_CHUNK_ROWS = 5120
TABLES_BUFFER_BYTES = 2**22
# A column with more positive levels than this in one stratum is no use to the tables kernel.
_TABLES_MOST_LEVELS = 256
# Up to here, the square of a stratum's rows is exact in the tables kernel.
_TABLES_MOST_ROWS = 2**26
# A call may have to hold all its tables against one batch, at 64 bytes a cell.
_CALL_CELLS = 2**19
# Python sees Ctrl-C only between kernel calls, so no call should take more nanoseconds.
_CALL_COST = 2.5e8
# The fast kernels may lose this much on a tile, which often spares compiling another kernel.
_MOST_LOST = 5e5


class FastKernels(NamedTuple):
    """The fast kernels take the columns of the mask `x` by those of `y`, with a mask of X's for
    each call. If both run, the `products` give the statistic and the `tables` only the excess."""

    x: Array
    y: Array
    products: bool
    tables: bool
    calls: list[Array]


# Which kind of tile


def is_small(n_pairs: int, n_rows: int) -> bool:
    """Say whether to do without the kernels."""
    if n_pairs <= _ALWAYS_SMALL_PAIRS:
        return True
    return n_pairs <= _SMALL_PAIRS and n_pairs * n_rows <= _SMALL_PAIR_ROWS


def has_few_targets(x: Columns, y: Columns, rows: SortedRows) -> bool:
    """Say whether to tabulate all of Y's columns at once, against each of X's."""
    if x.has_missing or y.has_missing or y.n_columns < max(x.n_columns, _FEWEST_FEATURES):
        return False
    return bool(y.n_columns * rows.totals.sum() < 2**53)  # The stack's masses must stay exact.


def holds_scores(columns: CheckedTable, n_values: int) -> bool:
    """Say whether a matrix of so many scores can stand in for the columns' tiles."""
    return not columns.has_missing and n_values <= batch_values()


def counts_cells(x: Columns, y: Columns, rows: SortedRows) -> bool:
    """Say whether to count a target's joint tables straight from Y's rows, without encoding Y."""
    if x.n_columns > 1 or x.has_missing or rows.n_strata > 1 or rows.weights is not None:
        return False
    if rows.dependence is not None:
        return False
    if y.layout != "csr" or (largest := y.largest_small_count) is None:
        return False
    x_levels = len(encode(x.column(0)).values)
    return y.n_columns * x_levels * (largest + 1) <= y.n_stored


# How to cut the columns into blocks


def n_reads(columns: Columns) -> int:
    """Say in how many shares of the rows to read a table."""
    return int(np.clip(columns.n_stored // batch_values() + 1, 2, _MOST_READS))


def padded(width: int) -> int:
    """Round a number of columns up to whole batches of the products kernel."""
    return math.ceil(width / costs.PRODUCTS_BATCH) * costs.PRODUCTS_BATCH


def cut_into_blocks(
    entries: Array, n_partners: int, rows: SortedRows, are_counts: bool
) -> list[int]:
    """Return the ends of the blocks, for columns with these rising numbers of entries."""
    n_rows = rows.n_rows
    side = _LONG_TILE_SIDE if n_rows > _LONG_ROWS else _TILE_SIDE
    widest = side**2 // min(n_partners, side)
    if entries.sum() * n_partners > side**2:
        is_very_sparse = entries.sum() < _FEWEST_BLOCKS * _ENTRIES_PER_ROW * n_rows
        n_blocks = _FEWEST_SPARSE_BLOCKS if is_very_sparse else _FEWEST_BLOCKS
        widest = max(min(widest, len(entries) // n_blocks), 1)
    n_bytes = entries * (_COUNT_BYTES if are_counts else _AMOUNT_BYTES)
    n_bytes += np.minimum(entries, rows.n_strata) * _MARGIN_BYTES
    room, reached = block_bytes(), np.append(0, n_bytes.cumsum())
    cuts = [0]
    while cuts[-1] < len(entries):
        begin = cuts[-1]
        n_fitting = reached.searchsorted(reached[begin] + room, "right") - 1 - begin
        if n_fitting >= costs.PRODUCTS_BATCH:
            width = padded(min(widest, n_fitting))
        else:
            width = max(n_fitting, 1)
        cuts.append(int(min(begin + width, len(entries))))
    return cuts


def cut_into_fits(positions: Array, basis: Basis) -> list[Array]:
    """Share out the columns that are to be fitted to covariates, a batch for each task."""
    n_batches = math.ceil(len(positions) / _fits_per_batch(basis))
    if n_batches > 1:  # An even number keeps two threads busy to the end.
        n_batches = min(n_batches + n_batches % 2, len(positions))
    return np.array_split(positions, n_batches) if n_batches else []


def keeps_covariances(n_columns: int, basis: Basis) -> bool:
    """Say whether there is room for every fit's covariance, which its resamples would need."""
    return 2 * n_columns * basis.width**2 <= batch_values()


def resamples_per_task(n_columns: int, basis: Basis) -> int:
    """Return a batch of each column's resamples, if all their fits can be held."""
    return int(np.clip(_MOST_RESAMPLED_FITS // n_columns, 1, _fits_per_batch(basis)))


def _fits_per_batch(basis: Basis) -> int:
    per_column = basis.n_rows + basis.width**2
    size = np.clip(_FIT_VALUES // per_column, _FEWEST_FITS, _MOST_FITS)
    return max(min(size, batch_values() // per_column), 1)


def cut_into_fitted_blocks(n_columns: int) -> list[Array]:
    n_blocks = max(math.ceil(n_columns / _LONG_TILE_SIDE), _FEWEST_FITTED_BLOCKS)
    width = max(math.ceil(n_columns / n_blocks), _LEAST_FITTED_WIDTH)
    return [np.arange(n_columns)[part] for part in batches(n_columns, room=width)]


def cut_into_held_pairs(x: Array, y: Array, n_rows: int) -> Iterator[tuple[Array, ...]]:
    """Share out the pairs `x[k]`, `y[k]`, so that each part's columns can be held for all rows.

    Yield a part's pairs, its columns, and the places of each pair's x and y among those.
    """
    width = max(batch_values() // n_rows // 4, 1)
    x_part, y_part = (np.unique(side, return_inverse=True)[1] // width for side in (x, y))
    part = x_part * len(y) + y_part
    for pairs in positions_by_key(part):
        columns, places = np.unique(np.append(x[pairs], y[pairs]), return_inverse=True)
        yield pairs, columns, *np.split(places, 2)


# Which kernels measure a tile


def has_missing(x: Sizes, y: Sizes) -> bool:
    return not (x.complete.all() and y.complete.all())


def is_sparser(x: Sizes, y: Sizes) -> bool:
    return bool(x.entries.mean() <= y.entries.mean())


def has_few_strata(rows: SortedRows) -> bool:
    """Say whether a number for each column and stratum is best held in a dense array."""
    return rows.n_strata < rows.n_rows / 8


def products_chunk_rows(rows: SortedRows) -> int:
    """A score is smaller than its stratum, and the sum of a chunk's scores must fit 32 bits."""
    return min(_PRODUCTS_CHUNK_ROWS, 2**31 // int(rows.sizes.max()))


def suits_matrix_product(x: Sizes, y: Sizes, rows: SortedRows, wanted: Array, method: str) -> bool:
    """The products kernel goes level by level, which is slow if nearly every value is one."""
    if method != "plugin" or rows.n_strata > 1 or rows.weights is not None or has_missing(x, y):
        return False
    n_dense = len(y.entries) + len(x.entries) * costs.has_dense_product(x, rows)
    if 4 * x.levels.sum() < x.entries.sum() or 8 * rows.n_rows * n_dense > block_bytes():
        return False
    by_kernel = costs.products_cost(x, y, rows, products_chunk_rows(rows))
    _, by_pairs = _cost_of_pairs(x, y, rows, np.count_nonzero(wanted) / wanted.size, ranks=False)
    return costs.matrix_cost(x, y, rows) < min(by_kernel, by_pairs)


def choose_fast_kernels(
    x: Sizes, y: Sizes, rows: SortedRows, wanted: Array, method: str
) -> FastKernels | None:
    """Return the use of the fast kernels that saves most against taking pairs one at a time."""
    if rows.weights is not None or method == "kendall" or rows.sizes.max() > _TABLES_MOST_ROWS:
        return None
    needs_excess = method == "arends"
    share_wanted = np.count_nonzero(wanted) / wanted.size
    best, most_saved = None, -_MOST_LOST
    for products, tables in _combinations(x, y, rows, needs_excess):
        x_fits, y_fits = _fits(x, products, tables), _fits(y, products, tables)
        if not (x_fits.any() and y_fits.any()):
            continue
        x_part, y_part = x.of(x_fits), y.of(y_fits)
        cost = 0.0
        if products:
            cost += costs.products_cost(x_part, y_part, rows, products_chunk_rows(rows))
        if tables:
            cost += costs.tables_cost(x_part, y_part, rows)
        _, otherwise = _cost_of_pairs(x_part, y_part, rows, share_wanted, needs_excess)
        if otherwise - cost > most_saved:
            line_size = y_part.most_levels.max() + 1 if tables else 0
            calls = _share_out(x_fits, x.most_levels + 1, line_size, cost)
            best = FastKernels(x_fits, y_fits, products, tables, calls)
            most_saved = otherwise - cost
    return best


def find_shared_rows(x: Sizes, y: Sizes, rows: SortedRows, wanted: Array) -> tuple[bool, float]:
    """Say whether to find the wanted pairs' shared rows by an index, and what the pairs cost."""
    x_wanted, y_wanted = columns_in(wanted)
    x, y = x.of(x_wanted), y.of(y_wanted)
    share_wanted = np.count_nonzero(wanted) / (len(x.entries) * len(y.entries))
    return _cost_of_pairs(x, y, rows, share_wanted, ranks=True)


def marginal_cost(x: Sizes, y: Sizes, rows: SortedRows, wanted: Array) -> float:
    """Return the cost of the wanted pairs' bounds or cumulants."""
    share_wanted = np.count_nonzero(wanted) / wanted.size
    cost = share_wanted * costs.MARGINAL_PAIR * costs.n_margin_pairs(x, y, rows)
    if has_missing(x, y):
        cost += costs.lookup_cost(x, y, rows, share_wanted, ranks=True)
    return cost


def cut_into_calls(columns: Array, cost: float) -> list[Array]:
    """Share out the positions of a mask of columns, so that no call takes long."""
    positions = np.flatnonzero(columns)
    if len(positions) == 0:
        return []
    return np.array_split(positions, min(n_calls(cost), len(positions)))


def n_calls(cost: float) -> int:
    return int(cost // _CALL_COST) + 1


def _combinations(
    x: Sizes, y: Sizes, rows: SortedRows, needs_excess: bool
) -> list[tuple[bool, bool]]:
    """List the ways to use the products and the tables. Only the tables take missing values."""
    products, tables, both = (True, False), (False, True), (True, True)
    if has_missing(x, y):
        return [tables] if needs_excess else [tables, products]
    if not needs_excess:
        return [products]
    # Within strata, many margins have one level and so no excess. Their tables would be a waste.
    return [tables] if rows.n_strata == 1 else [both]


def _fits(side: Sizes, products: bool, tables: bool) -> Array:
    """Return the mask of the columns that these kernels can take."""
    fits = np.ones(len(side.entries), dtype=bool)
    if products:
        fits &= side.complete
    if tables:
        fits &= side.most_levels <= _TABLES_MOST_LEVELS
    return fits


def _cost_of_pairs(
    x: Sizes, y: Sizes, rows: SortedRows, share_wanted: float, ranks: bool
) -> tuple[bool, float]:
    """Say whether an index beats looking up, and return the cost of the better way."""
    by_lookup = costs.lookup_cost(x, y, rows, share_wanted, ranks)
    by_index = costs.index_cost(x, y, rows, share_wanted, ranks)
    # So many shared rows may have to be held for one column of X, at 16 bytes each.
    most_matches = len(y.entries) * min(x.entries.max(), y.entries.max())
    if 16 * most_matches <= block_bytes() and by_index + _MOST_LOST < by_lookup:
        return True, by_index
    return False, by_lookup


def _share_out(columns: Array, n_lines: Array, line_size: int, cost: float) -> list[Array]:
    """Split a mask of columns into a mask for each call, with about as many lines of tables."""
    n_lines = np.where(columns, n_lines, 0)
    count = max(n_calls(cost), n_lines.sum() * line_size // _CALL_CELLS)
    call = (n_lines.cumsum() - 1) * count // n_lines.sum()
    return [columns & (call == number) for number in np.unique(call[columns])]
