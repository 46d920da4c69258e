"""The joint frequency table of two columns in each stratum, stored as its occupied cells.

Functions of a table give one value for each stratum, along the last axis. Its masses may have
leading batch axes, so one formula serves an estimate, a bootstrap and a simulation alike.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from zidep._core.numerics.counting import SMALL_RANGE, add_up, number_pairs, sort_with_order
from zidep._core.numerics.segments import Segments, sum_by_key
from zidep._core.tables.margins import Margin
from zidep._typing import Array

# Masses held by one batch of tables. It is fixed, so that a seed always gives the same resamples.
BATCH_CELLS = 2**17


class Levels(NamedTuple):
    """A column as `values[codes]`. The values increase, and the first is 0, used or not."""

    values: Array
    codes: Array

    def take(self, rows: Array) -> "Levels":
        return Levels(self.values, self.codes[rows])


class Axis(NamedTuple):
    """One side of a table: each cell's level, and each level's value and stratum.

    Every stratum has levels of its own. They increase, and the first is 0, used or not.
    """

    level: Array
    values: Array
    strata: Segments

    @property
    def rank(self) -> Array:
        """Each cell's level, counted from its stratum's zero."""
        if self.strata.count == 1:
            return self.level
        return self.level - self.strata.first[self.strata.owner[self.level]]


@dataclass(frozen=True)
class JointTable:
    """Cell c holds `mass[..., c]`. The cells are sorted by stratum, then by x, then by y."""

    x: Axis
    y: Axis
    mass: Array

    def with_mass(self, mass: Array) -> "JointTable":
        return replace(self, mass=mass)

    def where(self, chosen: Array) -> "JointTable":
        """Keep the cells of a mask, on the same levels."""
        cells = np.flatnonzero(chosen)
        x, y = (axis._replace(level=axis.level[cells]) for axis in (self.x, self.y))
        return JointTable(x, y, self.mass.take(cells, axis=-1))

    @cached_property
    def strata(self) -> Segments:
        if self.x.strata.count == 1:
            return Segments(np.zeros(len(self.x.level), np.intp), 1)
        return Segments(self.x.strata.owner[self.x.level], self.x.strata.count)

    @cached_property
    def total(self) -> Array:
        return self.strata.sum(self.mass)

    @cached_property
    def x_margin(self) -> Margin:
        return Margin(sum_by_key(self.mass, self.x.level, len(self.x.values)), self.x.strata)

    @cached_property
    def y_margin(self) -> Margin:
        return Margin(sum_by_key(self.mass, self.y.level, len(self.y.values)), self.y.strata)

    def sum_products(self, x_scores: Array, y_scores: Array) -> Array:
        """Sum mass * u(x) * v(y) over the cells, given a score for each level."""
        products = x_scores.take(self.x.level, axis=-1) * y_scores.take(self.y.level, axis=-1)
        return self.strata.sum(self.mass * products)


def encode(column: Array) -> Levels:
    """Find the levels of a non-negative column without missing values."""
    if column.dtype != object and not (column.dtype.kind == "f" and (column[:64] % 1).any()):
        top = column.max(initial=0).item()
        if top <= len(column) + SMALL_RANGE:
            codes = column if column.dtype.kind in "iu" else column.astype(np.intp)
            if codes is column or np.array_equal(codes, column):
                return Levels(np.arange(top + 1, dtype=float), codes)

    positive = np.flatnonzero(column > 0)
    values = column[positive]
    order, rising = sort_with_order(
        values if values.dtype == object else values.astype(float, copy=False)
    )
    is_new = np.ones(len(rising), dtype=bool)
    is_new[1:] = rising[1:] != rising[:-1]
    codes = np.zeros(len(column), dtype=np.min_scalar_type(np.count_nonzero(is_new)))
    codes[positive[order]] = is_new.cumsum(dtype=codes.dtype)
    return Levels(np.insert(rising[is_new], 0, 0), codes)


def tabulate(
    x: Levels, y: Levels, weights: Array | None = None, strata: Array | None = None
) -> JointTable:
    """Count the rows, or add up their positive weights, in each cell. Strata count from 0."""
    if strata is None:
        x_codes, y_codes, mass = add_up(x.codes, y.codes, len(x.values), len(y.values), weights)
        return JointTable(_only_axis(x.values, x_codes), _only_axis(y.values, y_codes), mass)
    # X's levels are numbered on from stratum to stratum, so each also stands for its stratum.
    by_row = _axis(x.values, x.codes, strata)
    height, width = len(by_row.values), len(y.values)
    x_level, y_codes, mass = add_up(by_row.level, y.codes, height, width, weights)
    y_axis = _axis(y.values, y_codes, by_row.strata.owner[x_level])
    return JointTable(by_row._replace(level=x_level), y_axis, mass)


def row_scores(column: Levels, weights: Array, strata: Array | None) -> Array:
    """Return each row's score within its stratum, from -1 to 1."""
    strata = np.zeros(len(weights), np.intp) if strata is None else strata
    axis = _axis(column.values, column.codes, strata)
    margin = Margin(sum_by_key(weights, axis.level, len(axis.values)), axis.strata)
    return margin.scores[axis.level] / np.maximum(margin.total, 1)[strata]


def sparse_scores(
    entries: sparse.coo_array, weights: Array, strata: Array | None
) -> tuple[Array, Array]:
    """Score all columns of a sparse table at once, within strata. No value may be missing.

    Return each entry's score, and the score of zero in its column and stratum.
    """
    strata = np.zeros(len(weights), np.intp) if strata is None else strata
    totals = np.bincount(strata, weights)
    # Each column in each stratum is one margin, in which one more value stands for all the zeros.
    _, stratum, margin = number_pairs(
        entries.col, strata[entries.row], entries.shape[1], len(totals)
    )
    entry_weights = weights[entries.row]
    zero_weights = totals[stratum] - np.bincount(margin, entry_weights, len(stratum))
    values = np.append(entries.data, np.zeros(len(stratum), entries.dtype))
    has_negatives = values.min(initial=0) < 0
    levels = Levels(*np.unique(values, return_inverse=True)) if has_negatives else encode(values)
    margins = np.append(margin, np.arange(len(stratum)))
    scores = row_scores(levels, np.append(entry_weights, zero_weights), margins)
    return scores[: entries.nnz], scores[entries.nnz :][margin]


def stacks(tables: Iterable[JointTable]) -> Iterator[tuple[JointTable, Segments]]:
    """Join small tables as the strata of one, to evaluate many in one call.

    The segments say which strata came from each table.
    """
    waiting: list[JointTable] = []
    n_cells = mass = 0
    for table in tables:
        is_full = n_cells + len(table.mass) > BATCH_CELLS or mass + table.mass.sum() >= 2**53
        if waiting and is_full:
            yield _stack(waiting)
            waiting = []
            n_cells = mass = 0
        waiting.append(table)
        n_cells += len(table.mass)
        mass += table.mass.sum()
    if waiting:
        yield _stack(waiting)


def _stack(tables: list[JointTable]) -> tuple[JointTable, Segments]:
    x, y = _join([table.x for table in tables]), _join([table.y for table in tables])
    mass = np.concatenate([table.mass for table in tables])
    return JointTable(x, y, mass), Segments.of_lengths([table.x.strata.count for table in tables])


def _join(axes: list[Axis]) -> Axis:
    offsets = np.cumsum([0] + [len(axis.values) for axis in axes[:-1]])
    return Axis(
        np.concatenate([axis.level + offset for axis, offset in zip(axes, offsets, strict=True)]),
        np.concatenate([axis.values for axis in axes]),
        Segments.of_lengths(np.concatenate([axis.strata.lengths for axis in axes])),
    )


def _only_axis(values: Array, codes: Array) -> Axis:
    """Return the levels of a table with one stratum."""
    is_used = np.zeros(len(values), dtype=bool)
    is_used[0] = is_used[codes] = True
    if not is_used.all():
        values, codes = values[is_used], (is_used.cumsum() - 1)[codes]
    return Axis(codes, values, Segments(np.zeros(len(values), np.intp), 1))


def _axis(values: Array, codes: Array, strata: Array) -> Axis:
    """Return each stratum's levels: those that occur in it, and zero."""
    count = int(strata.max(initial=0)) + 1
    all_strata = np.append(strata, np.arange(count))
    with_zeros = np.append(codes, np.zeros(count, codes.dtype))
    owner, used, level = number_pairs(all_strata, with_zeros, count, len(values))
    return Axis(level[: len(codes)], values[used], Segments(owner, count))
