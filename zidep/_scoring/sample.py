"""One pair's rows, reduced to what estimates, resampling and further chunks need."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from zidep._core.numerics.counting import number_pairs
from zidep._core.resampling.units import Membership
from zidep._core.tables.joint import JointTable, encode, tabulate
from zidep._core.tables.margins import whole_masses
from zidep._input import Columns, Labels, Rows, concatenate_exactly, cross, factorize, index_levels
from zidep._typing import Array


@dataclass(frozen=True)
class Sample:
    """A joint table and how it was made.

    `n_rows` has each stratum's rows, whatever their weights, and `strata` their labels, of which
    the last level is the exposure if it `has_bands`. `has_frequency_weights` says whether the
    masses count repeated rows. `groups` is None unless some rows belong together. If rows are
    related, `cells` has each complete row's cell in the table.

    An estimator also gives the pair's two `columns` and their `rows`, for what a table cannot hold.
    """

    table: JointTable
    n_rows: Array
    has_frequency_weights: bool
    strata: pd.Index | None = None
    has_bands: bool = False
    groups: Membership | None = None
    cells: Array | None = None
    columns: Columns | None = None
    rows: Rows = field(default_factory=Rows)

    @classmethod
    def of(cls, x_columns: Columns, i: int, y_columns: Columns, j: int, rows: Rows) -> Self:
        """Tabulate column i of X and column j of Y on the rows where both are present."""
        x, y = rows.pick(x_columns.column(i)), rows.pick(y_columns.column(j))
        if x_columns.has_missing or y_columns.has_missing:
            complete = ~(np.isnan(x) | np.isnan(y))
            x, y, rows = x[complete], y[complete], rows.where(complete)
        x_levels, y_levels = encode(x), encode(y)
        codes, strata = rows.strata or (None, None)
        table = tabulate(x_levels, y_levels, rows.weights, codes)
        x_axis = table.x._replace(values=x_columns.exact_values(i, table.x.values))
        y_axis = table.y._replace(values=y_columns.exact_values(j, table.y.values))
        cells = None
        if rows.structure is not None and len(x):
            cells = _cells_of(rows, [x_levels.codes, y_levels.codes])
        return cls(
            table=JointTable(x_axis, y_axis, table.mass),
            n_rows=np.array([len(x)]) if codes is None else np.bincount(codes, minlength=1),
            has_frequency_weights=rows.has_frequency_weights,
            strata=strata,
            has_bands=rows.has_bands,
            groups=None if cells is None else _membership(rows, cells),
            cells=cells,
        )

    @property
    def sizes(self) -> Array:
        """Each stratum's rows, where a whole weight counts as that many."""
        sizes = self.table.total if self.has_frequency_weights else self.n_rows
        return sizes.astype(np.int64)

    def whole_table(self) -> JointTable:
        """Return the table with whole masses, as the formulas want it."""
        if self.has_frequency_weights:
            return self.table
        return self.table.with_mass(whole_masses(self.table.mass))

    def merged_with(self, chunk: "Sample") -> "Sample":
        x, y, mass = map(concatenate_exactly, self.cell_values(), chunk.cell_values())
        has_frequency_weights = (
            self.has_frequency_weights and chunk.has_frequency_weights and bool(mass.sum() < 2**53)
        )
        if self.strata is None or chunk.strata is None:
            table = tabulate(encode(x), encode(y), mass)
            return Sample(table, self.n_rows + chunk.n_rows, has_frequency_weights)
        # The strata of both are laid end to end, and then numbered as one.
        renumbered, strata = _union(self.strata, chunk.strata)
        owners = np.append(self.table.strata.owner, len(self.strata) + chunk.table.strata.owner)
        sizes = np.append(self.n_rows[: len(self.strata)], chunk.n_rows[: len(chunk.strata)])
        n_rows = np.bincount(renumbered, sizes, minlength=1).astype(np.int64)
        table = tabulate(encode(x), encode(y), mass, renumbered[owners])
        return Sample(table, n_rows, has_frequency_weights, strata)

    def cell_values(self) -> tuple[Array, Array, Array]:
        """Return each cell's two values and its mass."""
        x, y = self.table.x, self.table.y
        return x.values[x.level], y.values[y.level], self.table.mass


def _membership(rows: Rows, cells: Array) -> Membership | None:
    group = rows.resampled_groups
    if group is None:
        return None
    return Membership(group, cells, np.ones(len(group)) if rows.weights is None else rows.weights)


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
