"""Allocate each kernel's working memory, and call it in the pieces that the plan sets.

X is the sparser block, and every result is an array of X's columns by Y's.
"""

import math

import numpy as np
from scipy import sparse

from zidep._core.testing.cumulants import Cumulants
from zidep._pairwise import costs, plan
from zidep._pairwise.compiled.blocks import Block
from zidep._pairwise.compiled.kernels import by_row, from_margins, pairs, products, tables
from zidep._pairwise.compiled.kernels.arrays import METHOD_NUMBERS, Selection, Totals
from zidep._pairwise.compiled.kernels.formulas import empty_moments
from zidep._pairwise.compiled.kernels.lookup import Weights, empty_marks
from zidep._pairwise.compiled.kernels.products import WIDTH
from zidep._pairwise.compiled.kernels.shared import SharedRows
from zidep._pairwise.compiled.kernels.vectors import LANES, aligned
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import columns_in
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread


def run_products(x: Block, y: Block, rows: SortedRows, fast: plan.FastKernels, out: Totals) -> None:
    """Add the statistic of the pairs that the plan gives to the fast kernels."""
    chunk_rows = plan.products_chunk_rows(rows)
    work = products.Workspace(
        chunk_rows=chunk_rows,
        scores=aligned(chunk_rows * WIDTH, np.int32),
        zero_scores=aligned(WIDTH, np.int32),
        x_rows=np.empty(len(x.entries.rows), np.uint16),
        x_ends=_for_each_level(x),
        x_reached=_for_each_level(x),
        y_reached=_for_each_level(y),
    )
    height, width = len(x.columns), len(y.columns)
    batches = aligned(plan.padded(width) * height).reshape(-1, height, WIDTH)
    batches[:] = 0
    y_margins = y.select(y.margins_of(fast.y) & y.varies, rows.n_strata)
    for columns in fast.calls:
        x_margins = x.select(x.margins_of(columns) & x.varies, rows.n_strata)
        products.add_products(
            x.encoded, x_margins, y.encoded, y_margins, rows.first_row, work, batches
        )
    side_by_side = batches.swapaxes(0, 1).reshape(height, -1)
    out.n2_statistic[:] += side_by_side[:, :width]


@one_blas_thread()
def run_matrix_product(x: Block, y: Block, rows: SortedRows, out: Totals) -> None:
    """Add the statistic of all pairs in one stratum. Its sums are of whole numbers."""
    is_dense = costs.has_dense_product(x.sizes, rows)
    u = x.scores(rows.n_rows) if is_dense else x.shifted_scores(rows.n_rows)
    out.n2_statistic[:] += u @ y.scores(rows.n_rows).T


def run_tables(
    x: Block, y: Block, rows: SortedRows, fast: plan.FastKernels, is_diagonal: bool, out: Totals
) -> None:
    """Fill empty totals from joint tables, for the pairs that the plan gives to them."""
    line_size = LANES * (y.sizes.most_levels[fast.y].max() + 1)
    n_lines = max((x.sizes.most_levels[columns] + 1).sum() for columns in fast.calls)
    n_words = plan.TABLES_BUFFER_BYTES // 4
    work = tables.Workspace(
        n_words=n_words,
        words=aligned(n_words, np.int32),
        byte_sums=aligned(4 * LANES, np.int32),
        cells=aligned(line_size * n_lines, np.int32),
        y_sizes=aligned(line_size, np.int32),
        y_shared_scores=aligned(line_size),
        y_shifted=aligned(line_size),
        found=tables.Results(aligned(LANES), aligned(LANES), aligned(LANES)),
        x_reached=_for_each_level(x),
        y_reached=_for_each_level(y),
    )
    has_missing = plan.has_missing(x.sizes, y.sizes)

    def useful(block: Block, columns: Array) -> Array:
        margins = block.margins_of(columns)
        if fast.products:  # Only the excess is left to find, and it needs two positive levels.
            return margins & (block.positive_levels > 1)
        return margins if has_missing else margins & block.varies

    # Beside the products, the tables see only some margins, so their statistic is of no use.
    n2_statistic = np.zeros_like(out.n2_statistic) if fast.products else out.n2_statistic
    results = tables.Results(n2_statistic, out.n2_excess, out.both_missing)
    y_margins = y.select(useful(y, fast.y), rows.n_strata, by_levels=True)
    for columns in fast.calls:
        x_margins = x.select(useful(x, columns), rows.n_strata)
        tables.add_tables(
            x.entries,
            x_margins,
            y.entries,
            y_margins,
            rows.first_row,
            has_missing,
            is_diagonal,
            work,
            results,
        )
    if is_diagonal:
        for result in results:
            result += result.T


def run_pairs(
    x: Block,
    y: Block,
    rows: SortedRows,
    wanted: Array,
    method: str,
    counts_positives: bool,
    out: Totals,
) -> None:
    """Add the totals of the wanted pairs, one pair at a time."""
    if not wanted.any():
        return
    request = pairs.Request(np.ascontiguousarray(wanted), METHOD_NUMBERS[method], counts_positives)
    weights, work = _weights(rows), _pairs_workspace(x, y)
    x_wanted, y_wanted = columns_in(wanted)
    uses_index, cost = plan.find_shared_rows(x.sizes, y.sizes, rows, wanted)
    if not uses_index:
        x_levels = x.level_of_entries()
        marks = empty_marks(rows.n_rows, rows.n_strata)
        for columns in plan.cut_into_calls(y_wanted, cost):
            pairs.add_pairs_by_lookup(
                x.encoded, x_levels, y.encoded, columns, marks, weights, request, work, out
            )
        return

    y_margins = y.select(y.margins_of(y_wanted), rows.n_strata)
    index = _index_by_row(y, y_margins, rows)
    most_shared = min(x.sizes.entries[x_wanted].max(), y.sizes.entries[y_wanted].max())
    n_lanes = int(y_wanted.sum())
    by_lane = _room_for_lanes(n_lanes, most_shared, weights.is_weighted)
    most_matches = n_lanes * most_shared + LANES
    matches = by_row.Matches(*(np.empty(most_matches, np.uint32) for _ in by_row.Matches._fields))
    for columns in plan.cut_into_calls(x_wanted, cost):
        by_row.add_pairs_by_row(
            x.encoded,
            columns,
            y.encoded,
            y_margins,
            index,
            matches,
            by_lane,
            weights,
            request,
            work,
            out,
        )


def n_times_bounds(x: Block, y: Block, rows: SortedRows, side: Array, method: str) -> Array:
    side = np.ascontiguousarray(side, np.int8)
    out = np.zeros(side.shape)
    weights, work = _weights(rows), _marginal_workspace(x, y, rows)
    for columns in _marginal_calls(x, y, rows, side != 0):
        number = METHOD_NUMBERS[method]
        from_margins.add_bounds(x.encoded, y.encoded, columns, weights, work, side, number, out)
    return out


def run_cumulants(
    x: Block, y: Block, rows: SortedRows, wanted: Array
) -> tuple[Cumulants, from_margins.LostSquares]:
    wanted = np.ascontiguousarray(wanted)
    out = Cumulants(*(np.zeros(wanted.shape) for _ in Cumulants._fields))
    lost = from_margins.LostSquares(np.zeros(wanted.shape), np.zeros(wanted.shape))
    weights, work = _weights(rows), _marginal_workspace(x, y, rows)
    for columns in _marginal_calls(x, y, rows, wanted):
        from_margins.add_cumulants(x.encoded, y.encoded, columns, weights, work, wanted, out, lost)
    return out, lost


def _marginal_calls(x: Block, y: Block, rows: SortedRows, wanted: Array) -> list[Array]:
    cost = plan.marginal_cost(x.sizes, y.sizes, rows, wanted)
    _, y_wanted = columns_in(wanted)
    return plan.cut_into_calls(y_wanted, cost)


def _weights(rows: SortedRows) -> Weights:
    of_row = np.zeros(0) if rows.weights is None else rows.weights
    return Weights(rows.weights is not None, of_row, rows.totals, rows.totals.sum())


def _index_by_row(y: Block, selected: Selection, rows: SortedRows) -> by_row.RowIndex:
    """List the entries of the selected margins row by row. SciPy does the transposing."""
    entries = y.entries
    level_numbers = np.arange(len(y.masses.shifted), dtype=np.int32)
    first_entry = entries.first_entry[entries.first_level].astype(np.int32)
    parts = (
        level_numbers.repeat(np.diff(entries.first_entry)),
        entries.rows.view(np.int32),
        first_entry,
    )
    by_margin = sparse.csc_array(parts, shape=(rows.n_rows, len(entries.stratum)))
    found = by_margin[:, selected.margins].tocsr()
    lanes = found.indices.astype(np.int32, copy=False)
    if rows.n_strata > 1:  # Lanes are numbered anew in each stratum.
        lanes -= selected.start[entries.stratum[selected.margins]].take(lanes)
    spare = np.zeros(LANES, np.int32)  # A vector may be read from the last entry.
    return by_row.RowIndex(
        start=found.indptr.astype(np.uint32),
        lane=np.append(lanes, spare).view(np.uint32),
        level=np.append(found.data, spare).view(np.uint32),
    )


def _room_for_lanes(n_lanes: int, most_shared: int, is_weighted: bool) -> by_row.MatchesByLane:
    # An odd number of vectors keeps a lane's rows from fighting over the same cache lines.
    width = LANES * (math.ceil(n_lanes / LANES) | 1)
    size = width * max(most_shared, by_row.FEW_ROWS)
    rows = SharedRows(
        aligned(size, np.int32), aligned(size, np.int32), np.empty(size if is_weighted else 0)
    )
    rows.x[: width * by_row.FEW_ROWS] = 0
    rows.y[: width * by_row.FEW_ROWS] = 0
    return by_row.MatchesByLane(
        width=width,
        rows=rows,
        n_rows=np.zeros(width, np.int32),
        shifted_products=np.zeros(width),
        excess=np.zeros(width),
        left=np.empty(width + 1, np.uint32),
    )


def _pairs_workspace(x: Block, y: Block) -> pairs.Workspace:
    n_levels = _most_levels(x, y)
    return pairs.Workspace(
        shared=_room_for_rows(x.sizes.entries.max() + 1),
        bits=np.empty(n_levels // 32 + 1, np.int64),
        tally=np.empty(2 * n_levels),
        cumulative=np.empty((2, n_levels)),
        shifted=np.zeros((2, n_levels)),
        alone=np.empty((2, n_levels)),
    )


def _marginal_workspace(x: Block, y: Block, rows: SortedRows) -> from_margins.Workspace:
    has_missing = plan.has_missing(x.sizes, y.sizes)
    x_levels = x.level_of_entries() if has_missing else np.zeros(0, np.uint32)
    n_marked = rows.n_rows if has_missing else 0
    n_shared = x.sizes.entries.max() + 1 if has_missing else 0
    return from_margins.Workspace(
        has_missing=has_missing,
        marks=empty_marks(n_marked, rows.n_strata),
        x_levels=x_levels,
        shared=_room_for_rows(n_shared),
        cumulative=np.empty((2, _most_levels(x, y))),
        moments=empty_moments(2),
    )


def _room_for_rows(count: int) -> SharedRows:
    return SharedRows(np.empty(count, np.uint32), np.empty(count, np.uint32), np.ones(count))


def _most_levels(x: Block, y: Block) -> int:
    """Return room for any margin's levels, with its zero and one to spare."""
    return max(x.sizes.most_levels.max(), y.sizes.most_levels.max()) + 2


def _for_each_level(block: Block) -> Array:
    return np.empty(len(block.masses.shifted), np.uint32)
