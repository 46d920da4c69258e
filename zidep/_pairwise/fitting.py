"""Fit a side's columns to the covariates, and put them into blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zidep._core.numerics.arrays import as_dense
from zidep._core.testing.autocovariance import Autocovariance
from zidep._covariates.bins import BinSums
from zidep._covariates.fitted import FittedColumn, fit_columns
from zidep._covariates.levels import SparseLevels
from zidep._covariates.residuals import FittedColumns
from zidep._input import Columns
from zidep._pairwise import plan
from zidep._pairwise.sorted_rows import ModelRows
from zidep._typing import Array, Matrix
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """The models of the columns at the positions `columns`."""

    columns: Array
    fitted: FittedColumns

    @classmethod
    def of(cls, columns: Array, each: list[FittedColumn], rows: ModelRows) -> "FittedBlock":
        return cls(columns, FittedColumns.of(each, rows.n_rows))

    @property
    def bin_sums(self) -> BinSums:
        each = [column.bin_sums for column in self.fitted.each]
        return BinSums(*map(np.array, zip(*each, strict=True)))

    @property
    def autocovariance(self) -> Autocovariance:
        return Autocovariance.of_columns([column.autocovariance for column in self.fitted.each])


def fit_blocks(
    columns: Columns,
    rows: ModelRows,
    scheduler: Scheduler,
    progress: Progress,
    known: dict[int, FittedColumn],
) -> list[FittedBlock]:
    """Fit every column whose position is not `known` yet, a batch in each task."""
    values = columns.by_column().matrix()
    # Columns with about as many levels waste least in one batch.
    largest = as_dense(values.max(axis=0))
    order = np.ravel(largest).argsort(kind="stable")
    unknown = order[~np.isin(order, list(known))]
    batches = plan.cut_into_fits(unknown, rows.basis)[::-1]
    keeps_covariance = plan.keeps_covariances(columns.n_columns, rows.basis)
    tasks = (Task((rows,), (batch, values[:, batch], keeps_covariance)) for batch in batches)
    fitted = dict(known)
    for batch in progress.track(scheduler.run(_fit_batch, tasks), "fitting", len(batches), "batch"):
        fitted |= batch
    return as_blocks([fitted[position] for position in range(columns.n_columns)], rows)


def as_blocks(fitted: list[FittedColumn], rows: ModelRows) -> list[FittedBlock]:
    return [
        FittedBlock.of(positions, [fitted[position] for position in positions], rows)
        for positions in plan.cut_into_fitted_blocks(len(fitted))
    ]


def _fit_batch(
    rows: ModelRows, positions: Array, values: Matrix, keeps_covariance: bool
) -> dict[int, FittedColumn]:
    if rows.n_rows < values.shape[0]:
        values = values[rows.order]
    entries, basis = SparseLevels.of_table(values), rows.basis
    fitted = fit_columns(
        entries, rows.masses, basis, rows.dependence, rows.bins, keeps_covariance=keeps_covariance
    )
    return dict(zip(positions.tolist(), fitted, strict=True))


def in_order(blocks: Sequence[FittedBlock]) -> list[FittedColumn]:
    models = [model for block in blocks for model in block.fitted.each]
    positions = np.concatenate([block.columns for block in blocks])
    return [models[place] for place in positions.argsort()]
