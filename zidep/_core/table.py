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
_CHUNK_ROWS = 2**17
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
    positive = column > 0
    values, ranks = np.unique(column[positive], return_inverse=True)
    codes = np.zeros(len(column), dtype=np.min_scalar_type(len(values)))
    codes[positive] = ranks + 1
    return Levels(
        np.insert(values if values.dtype == object else values.astype(float), 0, 0), codes
    )


def tabulate(x: Levels, y: Levels, weights: Array | None = None) -> Table:
    """Count the rows, or add up their positive weights, in each cell."""
    if len(x.values) * len(y.values) > len(x.codes) + _SMALL_RANGE:
        x, y = _drop_unused(x), _drop_unused(y)
    cells, mass = _add_up(x.codes, y.codes, len(x.values), len(y.values), weights)
    x_codes, y_codes = np.divmod(cells, len(y.values))
    x, y = _drop_unused(Levels(x.values, x_codes)), _drop_unused(Levels(y.values, y_codes))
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


def _cell_keys(x: Array, y: Array, height: int, width: int) -> Array:
    """Number the cells of a grid, in the narrowest dtype that holds its size."""
    keys = x.astype(np.min_scalar_type(height * width))
    keys *= width
    keys += y.astype(keys.dtype, copy=False)
    return keys


def _add_up(
    x: Array, y: Array, height: int, width: int, weights: Array | None
) -> tuple[Array, Array]:
    """Give the keys and masses of the occupied cells: count if the grid is small, else sort."""
    size = height * width
    if weights is None and 4 * size**2 <= len(x):
        mass = _count_in_twos(x, y, height, width)
    elif size <= len(x) + _SMALL_RANGE:
        mass = np.bincount(_cell_keys(x, y, height, width).astype(np.intp), weights)
    else:
        cells, cell_of_row = np.unique(_cell_keys(x, y, height, width), return_inverse=True)
        return cells.astype(np.intp), np.bincount(cell_of_row, weights)
    return np.flatnonzero(mass), mass[mass > 0]


def _count_in_twos(x: Array, y: Array, height: int, width: int) -> Array:
    """Count two rows with each increment, which halves the slowest step on long columns."""
    size = height * width
    twos, singles = np.zeros((size, size)), np.zeros(size)
    for start in range(0, len(x), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        keys = _cell_keys(x[rows], y[rows], height, width)
        half = len(keys) // 2
        joined = _cell_keys(keys[:half], keys[half : 2 * half], size, size)
        np.add.at(twos.reshape(-1), joined.astype(np.intp), 1.0)
        singles[keys[2 * half :]] += 1
    return twos.sum(axis=0) + twos.sum(axis=1) + singles


def _sum_by_level(mass: Array, levels: Array, n_levels: int) -> Array:
    batch = mass.shape[:-1]
    n_tables = int(np.prod(batch))
    keys = levels + n_levels * np.arange(n_tables)[:, np.newaxis]
    sums = np.bincount(keys.ravel(), mass.ravel(), minlength=n_tables * n_levels)
    return sums.astype(float, copy=False).reshape(*batch, n_levels)
