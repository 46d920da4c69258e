"""One pair's rows, reduced to what estimates, resampling and further chunks need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from zidep._checks import as_generator, check_count, check_range
from zidep._core.bootstrap import bootstrap, reason_for_doubt
from zidep._core.counting import number_pairs
from zidep._core.decomposition import Decomposition
from zidep._core.margins import whole_masses
from zidep._core.measures import MEASURES
from zidep._core.table import Table, encode, tabulate
from zidep._core.units import Groups, independent_units
from zidep._input import (
    Columns,
    Labels,
    Rows,
    concatenate_exactly,
    cross,
    factorize,
    fractional_weights_error,
)
from zidep._results import BootstrapResult
from zidep._storage import levels_of, load_index, store_index
from zidep._typing import Array, Seed
from zidep._warnings import warn


@dataclass(frozen=True)
class Sample:
    """A joint table and how it was made.

    `n_rows` has each stratum's rows, whatever their weights, and `strata` their labels.
    `counts_rows` says whether the masses count repeated rows. `groups` is None unless some rows
    belong together.
    """

    table: Table
    n_rows: Array
    counts_rows: bool
    strata: pd.Index | None = None
    groups: Groups | None = None

    @classmethod
    def of(cls, columns: tuple[Columns, Columns], positions: tuple[int, int], rows: Rows) -> Self:
        """Tabulate one column of each side on the rows where both are present."""
        sides = list(zip(columns, positions, strict=True))
        x, y = (rows.pick(side.column(position)) for side, position in sides)
        if any(side.has_missing for side in columns):
            complete = ~(np.isnan(x) | np.isnan(y))
            x, y, rows = x[complete], y[complete], rows.where(complete)
        x_levels, y_levels = encode(x), encode(y)
        codes, strata = rows.strata or (None, None)
        table = tabulate(x_levels, y_levels, rows.weights, codes)
        x_axis, y_axis = (
            axis._replace(values=side.exact_values(position, axis.values))
            for axis, (side, position) in zip((table.x, table.y), sides, strict=True)
        )
        n_rows = np.array([len(x)]) if codes is None else np.bincount(codes, minlength=1)
        groups = _read_groups(rows, [x_levels.codes, y_levels.codes])
        return cls(Table(x_axis, y_axis, table.mass), n_rows, rows.counts_rows, strata, groups)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        x, y, mass = state["_cells"]
        strata = None if state["_strata"] is None else load_index(state["_strata"])
        groups = None if state["_groups"] is None else Groups(*state["_groups"])
        table = tabulate(encode(x), encode(y), mass, state["_cell_strata"])
        return cls(table, state["_n_rows"], state["_counts_rows"], strata, groups)

    def to_state(self) -> dict[str, Any]:
        """Give the fitted state: arrays and built-in values only."""
        return {
            "_cells": self._cells(),
            "_cell_strata": None if self.strata is None else self.table.strata.owner,
            "_strata": None if self.strata is None else store_index(self.strata),
            "_groups": None if self.groups is None else tuple(self.groups),
            "_n_rows": self.n_rows,
            "_counts_rows": self.counts_rows,
        }

    @property
    def sizes(self) -> Array:
        """Each stratum's rows, where a whole weight counts as that many."""
        return (self.table.total if self.counts_rows else self.n_rows).astype(np.int64)

    @property
    def has_pvalue(self) -> bool:
        return self.counts_rows and self.groups is None

    def whole_table(self) -> Table:
        """Give the table with whole masses, as the formulas want it."""
        return (
            self.table if self.counts_rows else self.table.with_mass(whole_masses(self.table.mass))
        )

    def merged_with(self, chunk: "Sample") -> "Sample":
        x, y, mass = map(concatenate_exactly, self._cells(), chunk._cells())
        counts_rows = self.counts_rows and chunk.counts_rows and bool(mass.sum() < 2**53)
        if self.strata is None or chunk.strata is None:
            table = tabulate(encode(x), encode(y), mass)
            return Sample(table, self.n_rows + chunk.n_rows, counts_rows)
        new, strata = _union(self.strata, chunk.strata)
        owners = np.append(self.table.strata.owner, len(self.strata) + chunk.table.strata.owner)
        sizes = np.append(self.n_rows[: len(self.strata)], chunk.n_rows[: len(chunk.strata)])
        n_rows = np.bincount(new, sizes, minlength=1).astype(np.int64)
        return Sample(
            tabulate(encode(x), encode(y), mass, new[owners]), n_rows, counts_rows, strata
        )

    def check_resampling(self) -> None:
        if not self.counts_rows:
            raise fractional_weights_error("Resampling")
        if self.n_rows.sum() == 0:
            raise ValueError("There are no rows to resample: each row so far had a missing value.")
        if self.groups is not None and self.groups.group.max() == 0:
            raise ValueError("Resampling needs several groups, but groups has one label only.")

    def bootstrap(
        self, method: str, names: list[Any], n_resamples: int, level: float, random_state: Seed
    ) -> BootstrapResult:
        self.check_resampling()
        check_count("n_resamples", n_resamples, minimum=2)
        check_range("confidence_level", level, 0, 1, ends="()")
        rng = as_generator(random_state)
        patterns = Decomposition(self.table).patterns.sum(axis=-1).astype(np.int64)
        n_groups = None if self.groups is None else self.groups.group.max() + 1
        if doubt := reason_for_doubt(patterns, n_groups):
            warn(f"{doubt} This is about {names[0]!r} with {names[1]!r}. Their tests stay valid.")
        units = independent_units(self.table, self.groups)
        return bootstrap(self.table, units, MEASURES[method], n_resamples, level, rng)

    def _cells(self) -> tuple[Array, Array, Array]:
        x, y = self.table.x, self.table.y
        return x.values[x.level], y.values[y.level], self.table.mass


def _read_groups(rows: Rows, columns: list[Array]) -> Groups | None:
    if rows.groups is None or len(rows.groups.codes) == 0:
        return None
    group = rows.groups.codes
    mass = np.ones(len(group)) if rows.weights is None else rows.weights
    if len(rows.groups.values) == len(group) and mass.max() <= 1:
        return None
    # Cells are numbered in the order of stratum, x and y.
    cell = np.zeros(len(group), np.intp) if rows.strata is None else rows.strata.codes
    for codes in columns:
        cell = number_pairs(cell, codes, int(cell.max()) + 1, int(codes.max()) + 1)[2]
    return Groups(group, cell, mass)


def _union(first: pd.Index, second: pd.Index) -> Labels:
    """Number the labels of two chunks, laid end to end, as one chunk would have them."""
    if first.nlevels != second.nlevels or (
        first.names != second.names and set(first.names) == set(second.names)
    ):
        raise ValueError(
            "strata must have the same columns in every chunk, in order: expected "
            f"{list(first.names)}, got {list(second.names)}."
        )
    parts = []
    for earlier, later in zip(levels_of(first), levels_of(second), strict=True):
        labels = earlier.tolist() + later.tolist()
        codes, values = factorize(pd.Index(labels, dtype=object, tupleize_cols=False))
        parts.append(Labels(codes, values.infer_objects().set_names([earlier.name])))
    return cross(parts)
