"""Score the replicates, a few at a time, and keep their blocks for the tiles."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._input import (
    CheckedTable,
    Columns,
    Overlap,
    Rows,
    Verdict,
    judge_columns,
    warn_if_transformed,
)
from zidep._replicates import misfit
from zidep._replicates.adjustment import on_common_scales
from zidep._replicates.design import ReplicateDesign
from zidep._replicates.scales import scales_of
from zidep._replicates.scores import ColumnLevels, Residuals, Strata, cut_into_blocks
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task
from zidep._workers.storage import Kept

# Dense products are faster from this share of entries on, and spare a small table the compiler.
_LEAST_FILLED, _SMALL_TABLE, _SMALL_PRODUCT = 0.15, 2**25, 2**34
# A column that is constant in a replicate was not measured there, if that is less likely than this.
_BY_CHANCE = 1e-4


class SidePlan(NamedTuple):
    """How to score one side. It has `verdicts` if there is a moderator."""

    blocks: list[slice]
    judged: Array
    verdicts: list[Verdict] | None


class _BatchSummary(NamedTuple):
    """Of some replicates. For each side, `squares` has replicates by columns, NaN if missing."""

    replicate: Array
    label: Array
    mass: Array
    squares: list[Array]
    shifts: Array | None


@dataclass(frozen=True, eq=False)
class ScoredReplicates:
    """The handles of each batch's `Strata`, and for each side and block those of the batches.

    The batches' strata have their `replicate`, `label` and `mass`. For each side, `counts` says
    which replicates count in the mean of which columns.
    """

    strata: list[Any]
    blocks: list[list[list[Any]]]
    replicate: Array
    label: Array
    mass: Array
    counts: list[Array]
    used: Array


def score_replicates(
    tables: list[CheckedTable],
    blocks: list[list[slice]],
    overlap: Overlap,
    design: ReplicateDesign,
    scheduler: Scheduler,
    progress: Progress,
) -> ScoredReplicates:
    """Take X, or X and Y, and each one's blocks of columns."""
    rows = on_common_scales(design.rows)
    positions = rows.pick(np.arange(tables[0].n_rows))
    plans = [
        SidePlan(own, table.spread_by_density(misfit.N_JUDGED), _verdicts(table, design, scheduler))
        for table, own in zip(tables, blocks, strict=True)
    ]
    tables = [table.by_row() for table in tables]
    is_dense = _suits_dense_products(tables)
    per_row = sum(
        table.n_columns if is_dense else table.n_stored / table.n_rows for table in tables
    )
    sizes = np.array([len(own) for own in design.members])
    parts = batches(len(sizes), sizes * (2 * per_row + 32))

    def task(part: slice) -> Task:
        members = np.concatenate(design.members[part])
        replicate = np.r_[part].repeat(sizes[part])
        label = np.zeros_like(members) if rows.strata is None else rows.strata.codes[members]
        adjusting = Rows(weights=rows.weights, exposure=rows.exposure, covariates=rows.covariates)
        sides = [table.take_rows(positions[members]).later() for table in tables]
        own = adjusting.take(members), replicate, label, is_dense, *sides
        return Task((plans, design.labels), own)

    # The larger side's storage takes both.
    storage = max(tables, key=lambda table: table.n_stored).storage
    results = storage.keep(_score_batch, map(task, parts), scheduler, len(parts))
    kept = []
    with progress.stage("scoring", len(sizes), "replicate") as advance:
        for part, (summary, handles) in zip(parts, results, strict=True):
            kept += [(summary, handles)] if handles else []
            advance(part.stop - part.start)
    return _put_together(kept, plans, overlap, replace(design, rows=rows))


def _verdicts(
    table: CheckedTable, design: ReplicateDesign, scheduler: Scheduler
) -> list[Verdict] | None:
    if design.moderator is None:
        return None
    positions, weights = design.rows.pick(np.arange(table.n_rows)), design.rows.weights
    copies = np.ones(len(positions)) if weights is None else weights
    verdicts = judge_columns(table, positions, copies, scheduler)
    warn_if_transformed(verdicts, table.names)
    return verdicts


def _suits_dense_products(tables: list[CheckedTable]) -> bool:
    (n_rows, n_x), n_y = tables[0].shape, tables[-1].n_columns
    if n_rows * max(n_x, n_y) <= _SMALL_TABLE and n_rows * n_x * n_y <= _SMALL_PRODUCT:
        return True
    return all(table.entry_counts().mean() >= _LEAST_FILLED * n_rows for table in tables)


@one_blas_thread()
def _score_batch(
    plans: list[SidePlan],
    labels: list[object],
    rows: Rows,
    replicate: Array,
    label: Array,
    is_dense: bool,
    *sides: Columns,
) -> Kept:
    """Return a summary, and then the strata and each side's blocks. None may be large enough."""
    strata, bases = Strata.of(rows, replicate, label)
    if len(strata.rows) == 0:
        return None, []
    exposure = None if rows.exposure is None else rows.exposure[strata.rows]
    first_strata = np.unique(strata.replicate, return_index=True)[1]

    blocks, squares, judged = [], [], []
    for columns, plan in zip(sides, plans, strict=True):
        entries, is_absent = _without_absent_columns(columns, strata, labels)
        levels = ColumnLevels.of(entries, strata)
        residuals = Residuals.of(entries, levels, strata, bases)
        scales = np.zeros((0, *residuals.squares.shape))
        if plan.verdicts is not None:
            scales = scales_of(entries, levels, residuals, strata, exposure, plan.verdicts)
        del entries, levels
        blocks += cut_into_blocks(residuals, scales, strata, plan.blocks, is_dense)
        squares.append(
            np.where(is_absent, np.nan, np.add.reduceat(residuals.plain_squares, first_strata))
        )
        judged.append((residuals, plan.judged))

    shifts = misfit.misfit_of_each(judged, strata, bases, rows) if bases else None
    summary = _BatchSummary(strata.replicate, strata.label, strata.mass, squares, shifts)
    return summary, [(strata, residuals.first_projection), *blocks]


def _without_absent_columns(
    columns: Columns, strata: Strata, labels: list[object]
) -> tuple[sparse.coo_array, Array]:
    """Return the entries but the missing ones, and which replicates lack which columns."""
    entries = columns.entries(strata.rows)
    replicates, of_stratum = np.unique(strata.replicate, return_inverse=True)
    n_missing = np.zeros((len(replicates), columns.n_columns), np.int64)
    if not columns.has_missing:
        return entries, n_missing > 0

    is_missing, of_row = np.isnan(entries.data), of_stratum[strata.segments.owner]
    np.add.at(n_missing, (of_row[entries.row[is_missing]], entries.col[is_missing]), 1)
    n_rows = np.bincount(of_row)
    for replicate, column in np.argwhere(n_missing % n_rows[:, np.newaxis])[:1]:
        raise ValueError(
            f"Column {columns.names.tolist()[column]!r} is missing in "
            f"{n_missing[replicate, column]:,} of the {n_rows[replicate]:,} rows of the replicate "
            f"{labels[replicates[replicate]]!r}. zi_corr_meta takes a column that a replicate has "
            "whole, or lacks whole. Drop those rows first, or make the column missing throughout "
            "that replicate."
        )
    places = entries.row[~is_missing], entries.col[~is_missing]
    return sparse.coo_array((entries.data[~is_missing], places), entries.shape), n_missing > 0


def _put_together(
    kept: list[Kept], plans: list[SidePlan], overlap: Overlap, design: ReplicateDesign
) -> ScoredReplicates:
    summaries: list[_BatchSummary] = [summary for summary, _ in kept]
    is_adjusted = design.rows.exposure is not None or bool(design.rows.covariates)
    replicate = np.concatenate([np.zeros(0, np.intp), *(each.replicate for each in summaries)])
    mass = np.concatenate([np.zeros(0), *(each.mass for each in summaries)])
    n = np.bincount(replicate, mass, len(design.labels))
    used = n if is_adjusted or not summaries else design.sizes
    design.check_used_rows(used)
    if is_adjusted:
        shifts = np.concatenate([each.shifts for each in summaries])  # type: ignore[arg-type]
        is_pair = overlap.is_pair(plans[0].judged, plans[-1].judged)
        misfit.warn_of_misfit(shifts, is_pair, design.rows)

    counts = []
    for side in range(len(plans)):
        squares = np.vstack([each.squares[side] for each in summaries])
        counts.append(np.zeros((len(n), squares.shape[1]), dtype=bool))
        counts[-1][n > 0] = _count_in_the_mean(squares, n[n > 0])

    strata, *blocks = map(list, zip(*(handles for _, handles in kept), strict=True))
    n_x = len(plans[0].blocks)
    sides = [blocks[:n_x], blocks[n_x:] or blocks]
    label = np.concatenate([each.label for each in summaries])
    return ScoredReplicates(strata, sides, replicate, label, mass, counts, used)


def _count_in_the_mean(squares: Array, n: Array) -> Array:
    """Say which replicates count for which columns, given their sums of squared scores.

    Where a rare column happens to be constant, rho is 0 and belongs in the mean. A column whose
    values have the shares p has the mean squared score (1 - sum p^3) / 3. So n rows are all alike
    with a chance of at most (sum p^3)^(n / 3).
    """
    is_measured = ~np.isnan(squares)
    mean_square = np.nansum(squares, axis=0) / np.maximum(n @ is_measured, 1)
    log_chance = np.outer(n / 3, np.log(np.maximum(1 - 3 * mean_square, 1e-9)))
    could_be_chance = (log_chance > np.log(_BY_CHANCE)) & (mean_square > 0)
    return is_measured & ((squares > 0) | could_be_chance)
