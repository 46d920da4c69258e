"""One pair's rows, reduced to what estimates, resampling and further chunks need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from zidep._core.counting import number_pairs
from zidep._core.margins import whole_masses
from zidep._core.resampling.units import Membership
from zidep._core.table import Table, encode, tabulate
from zidep._core.testing.nodes import Relations
from zidep._estimators.modelled import ModelledRows
from zidep._input import Columns, Labels, Rows, concatenate_exactly, cross, factorize, index_levels
from zidep._persistence.labels import load_index, store_index
from zidep._typing import Array


class RelatedRows(NamedTuple):
    """Each row's cell in the table and its weight, and how the rows are related."""

    cell: Array
    mass: Array
    relations: Relations

    @classmethod
    def from_state(cls, state: tuple[Any, ...]) -> "RelatedRows":
        cell, mass, *relations = state
        return cls(cell, mass, Relations(*relations))

    def to_state(self) -> tuple[Any, ...]:
        return self.cell, self.mass, *self.relations


@dataclass(frozen=True)
class Sample:
    """A joint table and how it was made.

    `n_rows` has each stratum's rows, whatever their weights, and `strata` their labels, of which
    the last level is the exposure if it `has_bands`. `counts_rows` says whether the masses count
    repeated rows. `groups` is None unless some rows belong together, `related` unless there are
    coordinates or several levels of groups, and `modelled` unless there are covariates.
    """

    table: Table
    n_rows: Array
    counts_rows: bool
    strata: pd.Index | None = None
    has_bands: bool = False
    groups: Membership | None = None
    modelled: ModelledRows | None = None
    related: RelatedRows | None = None

    @classmethod
    def of(cls, x_columns: Columns, i: int, y_columns: Columns, j: int, rows: Rows) -> Self:
        """Tabulate column i of X and column j of Y on the rows where both are present."""
        x, y = rows.pick(x_columns.column(i)), rows.pick(y_columns.column(j))
        modelled = None if rows.covariates is None else ModelledRows.of(x, y, rows)
        if x_columns.has_missing or y_columns.has_missing:
            complete = ~(np.isnan(x) | np.isnan(y))
            x, y, rows = x[complete], y[complete], rows.where(complete)
        x_levels, y_levels = encode(x), encode(y)
        codes, strata = rows.strata or (None, None)
        table = tabulate(x_levels, y_levels, rows.weights, codes)
        x_axis = table.x._replace(values=x_columns.exact_values(i, table.x.values))
        y_axis = table.y._replace(values=y_columns.exact_values(j, table.y.values))
        return cls(
            table=Table(x_axis, y_axis, table.mass),
            n_rows=np.array([len(x)]) if codes is None else np.bincount(codes, minlength=1),
            counts_rows=rows.counts_rows,
            strata=strata,
            has_bands=rows.has_bands,
            groups=_read_groups(rows, [x_levels.codes, y_levels.codes]),
            modelled=modelled,
            related=_read_related(rows, [x_levels.codes, y_levels.codes]),
        )

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        x, y, mass = state["_cells"]
        strata, groups, modelled = state["_strata"], state["_groups"], state["_modelled"]
        related = state["_related"]
        return cls(
            table=tabulate(encode(x), encode(y), mass, state["_cell_strata"]),
            n_rows=state["_n_rows"],
            counts_rows=state["_counts_rows"],
            strata=None if strata is None else load_index(strata),
            has_bands=state["_has_bands"],
            groups=None if groups is None else Membership(*groups),
            modelled=None if modelled is None else ModelledRows.from_state(modelled),
            related=None if related is None else RelatedRows.from_state(related),
        )

    def to_state(self) -> dict[str, Any]:
        """Give the fitted state: arrays and built-in values only."""
        return {
            "_cells": self._cells(),
            "_cell_strata": None if self.strata is None else self.table.strata.owner,
            "_n_rows": self.n_rows,
            "_counts_rows": self.counts_rows,
            "_strata": None if self.strata is None else store_index(self.strata),
            "_has_bands": self.has_bands,
            "_groups": None if self.groups is None else tuple(self.groups),
            "_modelled": None if self.modelled is None else self.modelled.to_state(),
            "_related": None if self.related is None else self.related.to_state(),
        }

    @property
    def sizes(self) -> Array:
        """Each stratum's rows, where a whole weight counts as that many."""
        sizes = self.table.total if self.counts_rows else self.n_rows
        return sizes.astype(np.int64)

    def related_rows(self) -> RelatedRows | None:
        """Give all that a test allows for. One level of groups is not stored twice."""
        if self.related is not None or self.groups is None:
            return self.related
        group, cell, mass = self.groups
        return RelatedRows(cell, mass, Relations([group]))

    def whole_table(self) -> Table:
        """Give the table with whole masses, as the formulas want it."""
        if self.counts_rows:
            return self.table
        return self.table.with_mass(whole_masses(self.table.mass))

    def merged_with(self, chunk: "Sample") -> "Sample":
        x, y, mass = map(concatenate_exactly, self._cells(), chunk._cells())
        counts_rows = self.counts_rows and chunk.counts_rows and bool(mass.sum() < 2**53)
        if self.strata is None or chunk.strata is None:
            table = tabulate(encode(x), encode(y), mass)
            return Sample(table, self.n_rows + chunk.n_rows, counts_rows)
        # The strata of both are laid end to end, and then numbered as one.
        renumbered, strata = _union(self.strata, chunk.strata)
        owners = np.append(self.table.strata.owner, len(self.strata) + chunk.table.strata.owner)
        sizes = np.append(self.n_rows[: len(self.strata)], chunk.n_rows[: len(chunk.strata)])
        n_rows = np.bincount(renumbered, sizes, minlength=1).astype(np.int64)
        table = tabulate(encode(x), encode(y), mass, renumbered[owners])
        return Sample(table, n_rows, counts_rows, strata)

    def _cells(self) -> tuple[Array, Array, Array]:
        x, y = self.table.x, self.table.y
        return x.values[x.level], y.values[y.level], self.table.mass


def _read_groups(rows: Rows, columns: list[Array]) -> Membership | None:
    if rows.groups is None or len(rows.groups.codes) == 0:
        return None
    group = rows.groups.codes
    mass = np.ones(len(group)) if rows.weights is None else rows.weights
    each_is_one_row = len(rows.groups.values) == len(group) and mass.max() <= 1
    if each_is_one_row:
        return None
    return Membership(group, _cells_of(rows, columns), mass)


def _read_related(rows: Rows, columns: list[Array]) -> RelatedRows | None:
    n_rows = len(columns[0])
    if n_rows == 0 or not (rows.has_coordinates or rows.has_several_levels):
        return None
    assert rows.relations is not None
    mass = np.ones(n_rows) if rows.weights is None else rows.weights
    return RelatedRows(_cells_of(rows, columns), mass, rows.relations)


def _cells_of(rows: Rows, columns: list[Array]) -> Array:
    """Cells are numbered in the order of stratum, x and y."""
    cell = np.zeros(len(columns[0]), np.intp) if rows.strata is None else rows.strata.codes
    for codes in columns:
        _, _, cell = number_pairs(cell, codes, int(cell.max()) + 1, int(codes.max()) + 1)
    return cell


def _union(first: pd.Index, second: pd.Index) -> Labels:
    """Number the labels of two chunks, laid end to end, as one chunk would have them."""
    are_reordered = first.names != second.names and set(first.names) == set(second.names)
    if first.nlevels != second.nlevels or are_reordered:
        raise ValueError(
            "strata must have the same columns in every chunk, in order: expected "
            f"{list(first.names)}, got {list(second.names)}."
        )
    parts = []
    for earlier, later in zip(index_levels(first), index_levels(second), strict=True):
        labels = earlier.tolist() + later.tolist()
        codes, values = factorize(pd.Index(labels, dtype=object, tupleize_cols=False))
        parts.append(Labels(codes, values.infer_objects().set_names([earlier.name])))
    return cross(parts)
