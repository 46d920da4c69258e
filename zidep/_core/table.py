"""The joint frequency table of two columns, stored as its occupied cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zidep._typing import Array

# A range of keys this small is counted rather than sorted, however few the rows.
_SMALL_RANGE = 2**12
# Rows counted at a time: their keys stay in the processor's cache.
_CHUNK_ROWS = 2**16
# Masses held by one batch of tables.
BATCH_CELLS = 2**17


class Levels(NamedTuple):
    """A column as `values[codes]`. The values increase, and the first is 0, used or not."""

    values: Array
    codes: Array

    def take(self, rows: Array) -> "Levels":
        return Levels(self.values, self.codes[rows])


@dataclass(frozen=True)
class Table:
    """Cell `c` holds `mass[..., c]` at the levels `x[c]` and `y[c]`. Level 0 is the value 0."""

    x_values: Array
    y_values: Array
    x: Array
    y: Array
    mass: Array

    def with_mass(self, mass: Array) -> "Table":
        return replace(self, mass=mass)

    def where(self, cells: Array) -> "Table":
        """Keep the cells of a mask, on the same levels."""
        mass = self.mass.compress(cells, axis=-1)
        return replace(self, x=self.x[cells], y=self.y[cells], mass=mass)

    @cached_property
    def total(self) -> Array:
        return self.mass.sum(axis=-1)

    @cached_property
    def x_margin(self) -> Array:
        return _sum_by_level(self.mass, self.x, len(self.x_values))

    @cached_property
    def y_margin(self) -> Array:
        return _sum_by_level(self.mass, self.y, len(self.y_values))

    def sum_products(self, x_scores: Array, y_scores: Array) -> Array:
        """Sum mass * u(x) * v(y) over the cells, given a score for each level."""
        products = x_scores.take(self.x, axis=-1) * y_scores.take(self.y, axis=-1)
        return (self.mass * products).sum(axis=-1)


def encode(column: Array) -> Levels:
    """Find the levels of a non-negative column without missing values."""
    if column.dtype != object:
        top = column.max(initial=0).item()
        if top <= len(column) + _SMALL_RANGE:
            codes = column if column.dtype.kind in "iu" else column.astype(np.intp)
            if codes is column or np.array_equal(codes, column):
                return Levels(np.arange(top + 1, dtype=float), codes)
        column = column.astype(float, copy=False)
    positive = np.flatnonzero(column > 0)
    values, ranks = np.unique(column[positive], return_inverse=True)
    codes = np.zeros(len(column), dtype=np.intp)
    codes[positive] = ranks + 1
    return Levels(np.insert(values, 0, 0), codes)


def tabulate(x: Levels, y: Levels, weights: Array | None = None) -> Table:
    """Count the rows, or add up their positive weights, in each cell."""
    countable = len(x.codes) + _SMALL_RANGE
    if len(x.values) * len(y.values) > countable:
        x, y = _drop_unused(x), _drop_unused(y)
    width = len(y.values)
    if len(x.values) * width <= countable:
        dense = _count_cells(x, y, weights)
        cells = np.flatnonzero(dense)
        mass = dense[cells]
    else:
        cells, mass = _sort_cells(_cell_keys(x.codes, y.codes, width), weights)
    x = _drop_unused(Levels(x.values, cells // width))
    y = _drop_unused(Levels(y.values, cells % width))
    return Table(x.values, y.values, x.codes, y.codes, mass.astype(float))


def batches(tables: Iterable[Table]) -> Iterator[Table]:
    """Stack runs of small tables along a batch axis, in order, to evaluate many in one call."""
    run: list[Table] = []
    height = width = 0
    for table in tables:
        height, width = max(height, len(table.x_values)), max(width, len(table.y_values))
        if run and (len(run) + 1) * height * width > BATCH_CELLS:
            yield _stack(run)
            run, height, width = [], len(table.x_values), len(table.y_values)
        run.append(table)
    if run:
        yield _stack(run)


def _stack(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0].with_mass(tables[0].mass[np.newaxis])
    # Only the order of the levels matters, so tables with different values can share them.
    height = max(len(table.x_values) for table in tables)
    width = max(len(table.y_values) for table in tables)
    mass = np.zeros((len(tables), height, width))
    for layer, table in zip(mass, tables, strict=True):
        layer[table.x, table.y] = table.mass
    x, y = np.nonzero(mass.any(axis=0))
    return Table(np.arange(height), np.arange(width), x, y, np.ascontiguousarray(mass[:, x, y]))


def _drop_unused(levels: Levels) -> Levels:
    used = np.zeros(len(levels.values), dtype=bool)
    used[0] = used[levels.codes] = True
    if used.all():
        return levels
    return Levels(levels.values[used], (used.cumsum() - 1)[levels.codes])


def _cell_keys(x: Array, y: Array, width: int) -> Array:
    keys = x.astype(np.int64)
    keys *= width
    keys += y.astype(np.int64, copy=False)
    return keys


def _count_cells(x: Levels, y: Levels, weights: Array | None) -> Array:
    size = len(x.values) * len(y.values)
    mass = np.zeros(size)
    step = max(_CHUNK_ROWS, size)
    for start in range(0, len(x.codes), step):
        rows = slice(start, start + step)
        keys = _cell_keys(x.codes[rows], y.codes[rows], len(y.values))
        mass += np.bincount(keys, None if weights is None else weights[rows], minlength=size)
    return mass


def _sort_cells(keys: Array, weights: Array | None) -> tuple[Array, Array]:
    if weights is None:
        return np.unique(keys, return_counts=True)
    cells, cell_of_row = np.unique(keys, return_inverse=True)
    return cells, np.bincount(cell_of_row, weights)


def _sum_by_level(mass: Array, levels: Array, n_levels: int) -> Array:
    batch = mass.shape[:-1]
    n_tables = int(np.prod(batch))
    keys = levels + n_levels * np.arange(n_tables)[:, np.newaxis]
    sums = np.bincount(keys.ravel(), mass.ravel(), minlength=n_tables * n_levels)
    return sums.astype(float, copy=False).reshape(*batch, n_levels)
