"""Fit a side's columns to the covariates, and put them into blocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from zidep._core.table import encode
from zidep._core.testing.related import Resemblance
from zidep._covariates.residuals import FittedColumn, FittedColumns, fit_and_describe
from zidep._input import Columns
from zidep._pairwise import plan
from zidep._pairwise.progress import progress_bar
from zidep._pairwise.schedule import Scheduler, Task
from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """The models of the columns at the positions `columns`."""

    columns: Array
    fitted: FittedColumns

    @classmethod
    def of(cls, columns: Array, each: list[FittedColumn], rows: SortedRows) -> "FittedBlock":
        return cls(columns, FittedColumns.of(each, rows.n_rows))

    @property
    def resemblance(self) -> Resemblance:
        return Resemblance(*np.transpose([column.resemblance for column in self.fitted.each]))


def number_levels(values: Array) -> Array:
    """Number a column's values in order, with 0 for zero and -1 for a missing one."""
    missing = np.isnan(values)
    codes = encode(np.where(missing, 0, values)).codes.astype(np.int32)
    # Small counts are their own codes, and the gaps between them would all get edges.
    occurs = np.bincount(codes) > 0
    occurs[0] = True
    return np.where(missing, -1, (occurs.cumsum() - 1)[codes])


def fit_blocks(
    columns: Columns, rows: SortedRows, scheduler: Scheduler, progress: bool
) -> list[FittedBlock]:
    """Fit every column, a few in each task."""
    source = columns.by_column()
    batches = plan.cut_into_fits(columns.n_columns, rows.n_rows)
    tasks = (Task((rows,), (batch, source.values[:, batch])) for batch in batches)
    fitted: dict[int, FittedColumn] = {}
    with progress_bar(progress, "fitting", columns.n_columns, "column") as advance:
        for batch in scheduler.run(_fit_batch, tasks):
            fitted |= batch
            advance(len(batch))
    return [
        FittedBlock.of(positions, [fitted[position] for position in positions], rows)
        for positions in plan.cut_into_fitted_blocks(columns.n_columns)
    ]


def _fit_batch(rows: SortedRows, positions: Array, values: Any) -> dict[int, FittedColumn]:
    assert rows.basis is not None
    assert rows.weights is not None
    table = values.toarray() if sparse.issparse(values) else values
    fitted = {}
    for position, column in zip(positions, table.T, strict=True):
        levels = number_levels(column[rows.order])
        fit = fit_and_describe(levels, rows.weights, rows.basis)
        if rows.grouping is not None:
            fit = fit.with_groups(rows.weights, rows.basis, rows.grouping)
        fitted[position] = fit
    return fitted


def in_order(blocks: list[FittedBlock]) -> list[FittedColumn]:
    models = [model for block in blocks for model in block.fitted.each]
    positions = np.concatenate([block.columns for block in blocks])
    return [models[place] for place in positions.argsort()]
