"""Cut columns into blocks, and encode each block for the kernels."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed
from scipy import sparse

from zidep._core.significance import SHAPE_PARTS
from zidep._input import Columns
from zidep._pairwise.kernels import encoding
from zidep._pairwise.kernels.common import Groups, Margins, Rows
from zidep._pairwise.kernels.margins import accumulate
from zidep._typing import Array

# A tile has at most this many pairs, and takes about this many steps: some hundredths of a second.
_TILE_PAIRS = 768**2
_TILE_STEPS = 5e7
# BLAS multiplies and adds about this many times in one step.
BLAS_SPEED = 18
# A block's levels should fit the processor's cache; their square too, if whole tables are counted.
_BLOCK_LEVELS = 2**18
_TABLE_LEVELS = 1000
# Even against one partner, a long job needs several tiles to share among threads.
_BLOCK_ENTRIES = 2**23
# Narrower blocks make inner loops too short.
_MIN_WIDTH = 32
# Indices inside a block are 32 bits wide.
_MAX_ENTRIES = 2**31 - 1
_CHUNK = 2**19


@dataclass(frozen=True, eq=False)
class Block:
    """All that a task needs to know about some neighbouring columns."""

    span: slice
    rows: Rows
    margins: Margins
    missing: Groups
    null_shapes: Array

    @property
    def width(self) -> int:
        return self.span.stop - self.span.start

    @property
    def n_rows(self) -> int:
        return len(self.rows.start) - 1

    @property
    def n_entries(self) -> int:
        return len(self.rows.level)

    @property
    def n_levels(self) -> int:
        return len(self.margins.lift)

    @property
    def positive_mass(self) -> Array:
        first, cumulative, _ = self.margins
        return cumulative[first[1:] - 1] - cumulative[first[:-1]]

    def rows_by_level(self) -> Groups:
        return _group_rows(self.rows.start, self.rows.level, self.n_levels)


def make_blocks(
    columns: Columns, n_partners: int, weights: Array, n_workers: int, product_only: bool
) -> list[Block]:
    """Encode all columns. The cuts do not depend on the workers, so neither do the results."""
    n_blocks = -(-columns.n_columns // _block_width(columns, n_partners, product_only))
    cuts = np.linspace(0, columns.n_columns, n_blocks + 1).astype(int).tolist()
    values = columns.values
    if sparse.issparse(values) and n_blocks > 12:
        values = values.tocsc()  # Each slice of a CSR array would read all of it.
    # The data are here, so this step stays on local threads whatever the joblib backend.
    parallel = Parallel(min(n_workers, n_blocks, cpu_count()), require="sharedmem")
    return parallel(
        delayed(_encode)(values, slice(*span), columns.has_missing, weights)
        for span in itertools.pairwise(cuts)
    )


def _block_width(columns: Columns, n_partners: int, product_only: bool) -> int:
    entries, levels = _typical_column(columns.values)
    shared_rows, dense_steps = entries**2 / columns.n_rows, columns.n_rows / BLAS_SPEED
    by_blas = product_only and dense_steps < shared_rows
    pairs = min(_TILE_PAIRS, _TILE_STEPS / (dense_steps if by_blas else shared_rows))
    width = min(pairs / min(n_partners, np.sqrt(pairs)), _BLOCK_ENTRIES / entries)
    if n_partners > 1 and not by_blas:
        by_tables = shared_rows >= levels**2
        width = min(width, (_TABLE_LEVELS if by_tables else _BLOCK_LEVELS) / levels)
    width = max(int(width), _MIN_WIDTH)
    too_many = columns.values.size > _MAX_ENTRIES
    return min(width, max(_MAX_ENTRIES // columns.n_rows, 1)) if too_many else width


def _typical_column(values: Any) -> tuple[float, float]:
    """Guess a column's numbers of entries and of levels from a sample."""
    if sparse.issparse(values):
        entries, sample = values.nnz / values.shape[1], values.data
    else:
        rows = values[:: 1 + len(values) // 100]
        sample = rows[rows != 0]
        entries = len(values) * sample.size / rows.size
    sample = sample[:: 1 + sample.size // 10_000]
    entries, distinct = max(entries, 1), max(len(np.unique(sample)), 1)
    # Of amounts, nearly every entry is a level of its own.
    return entries, entries if distinct > len(sample) / 4 else min(distinct, entries)


def _encode(values: Any, span: slice, has_missing: bool, weights: Array) -> Block:
    width = span.stop - span.start
    start, column, value = _entries(values if width == values.shape[1] else values[:, span])
    present = np.full(width, weights.sum() if len(weights) else float(values.shape[0]))

    missing = Groups(np.zeros(width + 1, np.uint32), *np.zeros((2, 0), np.uint32))
    if has_missing:
        absent = np.isnan(value)
        absent_start = np.flatnonzero(absent).searchsorted(start).astype(np.uint32)
        missing = _group_rows(absent_start, column[absent], width)
        present -= _add_by_group(absent_start, column[absent], weights, width)
        start, column, value = start - absent_start, column[~absent], value[~absent]

    first, level = _number_levels(start, column, value, width)
    margins = Margins(first, np.zeros(first[-1]), np.zeros(first[-1]))
    null_shapes = np.empty((SHAPE_PARTS, width))
    accumulate(_add_by_group(start, level, weights, first[-1]), present, margins, null_shapes)
    return Block(span, Rows(start, column, level), margins, missing, null_shapes)


def _entries(values: Any) -> tuple[Array, Array, Array]:
    """Give the row starts, columns and values of all that is not zero."""
    if sparse.issparse(values):
        by_row = values.tocsr()
        return by_row.indptr.astype(np.uint32), by_row.indices.astype(np.uint32), by_row.data
    n_rows, width = values.shape
    start, columns, found, count = np.zeros(n_rows + 1, np.uint32), [], [], 0
    step = max(_CHUNK // width, 1)
    for row in range(0, n_rows, step):
        chunk = values[row : row + step].ravel()
        positions = np.flatnonzero(chunk != 0)
        found.append(chunk.take(positions))
        columns.append(np.empty(len(positions), np.uint32))
        encoding.split_positions(positions, width, count, start[row + 1 :], columns[-1])
        count += len(positions)
    return np.maximum.accumulate(start), np.concatenate(columns), np.concatenate(found)


def _number_levels(start: Array, column: Array, value: Array, width: int) -> tuple[Array, Array]:
    """Give each column's first level and each entry's level."""
    first, level = np.zeros(width + 1, np.uint32), np.empty(len(value), np.uint32)
    top = value.max(initial=0).item()
    if top < 2**16 and width * top <= 4 * len(value) + _CHUNK:
        whole = value.astype(np.uint16)
        if value.dtype.kind != "f" or np.array_equal(whole, value):
            slots = np.zeros((width, int(top) + 1), np.uint32)
            encoding.count_levels(column, whole, slots, first, level)
            return first, level
    groups, grouped = _group_rows(start, column, width), np.empty(len(value))
    grouped[groups.place] = value
    order = np.concatenate([part.argsort() for part in np.split(grouped, groups.start[1:-1])])
    encoding.sort_levels(groups.start, grouped, order, first, level)
    return first, level[groups.place]


def _add_by_group(row_start: Array, group: Array, weights: Array, n_groups: int) -> Array:
    mass = np.zeros(n_groups)
    encoding.add_by_group(row_start, group, weights, mass)
    return mass


def _group_rows(row_start: Array, group: Array, n_groups: int) -> Groups:
    start = np.zeros(n_groups + 2, np.uint32)
    rows, place = np.empty((2, len(group)), np.uint32)
    encoding.group_rows(row_start, group, start, rows, place)
    return Groups(start[:-1], rows, place)
