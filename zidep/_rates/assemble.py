"""Fit the columns that are needed, and work through their pairs in tiles."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import batches, block_bytes
from zidep._core.search.tiling import TileName, Tiling
from zidep._input import CheckedTable, Columns, Rows, read_counts
from zidep._options import Settings
from zidep._rates import checks
from zidep._rates.columns import ColumnRates, fit_columns, in_pieces
from zidep._rates.missing import correlate_on_complete_rows
from zidep._rates.pairs import correlate
from zidep._rates.profiles import Profiles
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task, loaded
from zidep._workers.storage import Kept

_BLOCK_COLUMNS, _ENTRY_BYTES = 400, 16


def rate_matrix(x: CheckedTable, y: CheckedTable | None, rows: Rows, settings: Settings) -> Array:
    """Return r for all pairs. Without y, those are x's columns with each other."""
    sides = [x] if y is None else [x, y]
    matrix = np.full((x.n_columns, sides[-1].n_columns), np.nan)
    work = _Work(sides, [np.arange(side.n_columns) for side in sides], rows, settings)
    tiling = work.tiling

    def all_pairs(tile: TileName) -> tuple[Array, ...]:
        is_pair = np.ones((len(tiling.x[tile[0]]), len(tiling.y[tile[1]])), dtype=bool)
        return np.nonzero(np.triu(is_pair) if tiling.is_diagonal(tile) else is_pair)

    for (a, b), (found,) in work.correlate(tiling.tiles(), all_pairs, None):
        i, j = all_pairs((a, b))
        matrix[tiling.x[a][i], tiling.y[b][j]] = found
        if y is None:
            matrix[tiling.y[b][j], tiling.x[a][i]] = found
    if y is None:
        np.fill_diagonal(matrix, np.sign(matrix.diagonal()))
    return matrix


def rates_of_pairs(
    x: CheckedTable,
    y: CheckedTable | None,
    rows: Rows,
    settings: Settings,
    pairs: tuple[Array, Array],
    confidence_level: float | None,
) -> Array:
    """Return a row of r for some pairs of positions, and with a level two more for the ends."""
    sides = [x] if y is None else [x, y]
    needed = [np.union1d(*pairs)] if y is None else [np.unique(side) for side in pairs]
    work = _Work(sides, needed, rows, settings)
    listed = work.tiling.locate(*pairs)

    found = np.full((1 if confidence_level is None else 3, len(pairs[0])), np.nan)
    results = work.correlate(list(listed), lambda tile: listed[tile][1:], confidence_level)
    for tile, values in results:
        found[:, listed[tile].numbers] = values
    return found


class _Work:
    """One call's rows and workers. The `tiling` has the columns that could have an answer."""

    def __init__(
        self, sides: list[CheckedTable], needed: list[Array], rows: Rows, settings: Settings
    ) -> None:
        checks.check_rows(rows)
        self._min_periods = settings.min_periods
        self._has_missing = any(side.has_missing for side in sides)
        self._scheduler, self._progress = Scheduler(settings.n_jobs), Progress(settings.progress)
        self._profiles = profiles = Profiles.of(rows, sides[0].n_rows)
        self.tiling = Tiling([], [], len(sides) == 1)
        if profiles is None or profiles.mass.sum() < self._min_periods or len(needed[0]) == 0:
            return

        fits = [self._fit(*each, profiles) for each in zip(sides, needed, strict=True)]
        positions, self._blocks, reports = zip(*fits, strict=True)
        self.tiling = Tiling(positions[0], positions[-1], len(sides) == 1)
        checks.warn_of_columns(pd.concat(reports))

    def correlate(
        self,
        tiles: list[TileName],
        pairs_of: Callable[[TileName], tuple[Array, ...]],
        confidence_level: float | None,
    ) -> Iterator[tuple[TileName, Array]]:
        """Yield each tile's name and results, in no fixed order."""
        options = confidence_level, self._min_periods, self._has_missing
        tasks = (
            Task(
                shared=(self._blocks[0][a], self._blocks[-1][b], self._profiles),
                own=(*pairs_of((a, b)), *options, (a, b)),
            )
            for a, b in tiles
        )
        results = self._scheduler.run(_correlate_tile, tasks)
        return self._progress.track(results, "comparing rates", len(tiles), "tile")

    def _fit(
        self, side: CheckedTable, positions: Array, profiles: Profiles
    ) -> tuple[list[Array], list[Any], pd.DataFrame]:
        """Return the blocks' columns and handles, and a report on each column."""
        table = (side if len(positions) == side.n_columns else side.take(positions)).by_column()
        n_entries, storage = table.entry_counts(), table.storage
        pieces = [np.r_[piece] for piece in in_pieces(n_entries, profiles)]
        tasks = (Task((profiles,), (table.take(k).later(), self._has_missing)) for k in pieces)
        results = storage.keep(_fit_piece, tasks, self._scheduler, len(pieces))
        fits = list(self._progress.track(results, "fitting rates", len(pieces), "block"))
        report = pd.concat([pd.DataFrame(found) for found, _ in fits], ignore_index=True)

        # The pieces have lost their columns without a rate. Now they are joined into blocks.
        is_kept = report["is_kept"].to_numpy()
        kept = [k[is_kept[k]] for k in pieces if is_kept[k].any()]
        waiting = [handle for _, handles in fits for handle in handles]
        del fits
        shares = np.array(
            [
                max(len(k) / _BLOCK_COLUMNS, _ENTRY_BYTES * n_entries[k].sum() / block_bytes())
                for k in kept
            ]
        )
        parts = batches(len(kept), shares, room=1)
        tasks = (Task((), ([waiting.pop(0) for _ in kept[part]],)) for part in parts)
        blocks = [
            handle for _, (handle,) in storage.keep(_join, tasks, self._scheduler, len(parts))
        ]

        report.index = side.names.to_flat_index()[positions]
        return [positions[np.concatenate(kept[part])] for part in parts], blocks, report


@one_blas_thread()
def _fit_piece(profiles: Profiles, columns: Columns, keeps_all: bool) -> Kept:
    """Keep the counts whose rates vary. With missing values, that depends on the pair."""
    values, verdicts = read_counts(columns, profiles.order, profiles.copies)
    is_count = np.array([verdict.is_count for verdict in verdicts])
    counts = sparse.csr_array(values.T)[np.flatnonzero(is_count)]
    # What single precision takes from a count is far below its noise.
    fitted = fit_columns(counts.astype(np.float32), profiles)

    marks = {
        "varies": fitted.varies,
        "is_kept": fitted.varies | keeps_all,
        "is_not_poisson": checks.are_not_poisson(counts, profiles),
        "has_small_strata": checks.have_small_strata(counts, profiles),
    }
    report = {"kind": np.array([verdict.kind for verdict in verdicts], dtype=object)}
    for name, mark in marks.items():
        report[name] = np.zeros(len(verdicts), dtype=bool)
        report[name][is_count] = mark
    kept = np.flatnonzero(marks["is_kept"])
    return report, [fitted.take(kept)] if len(kept) else []


def _join(pieces: list[Any]) -> Kept:
    return None, [ColumnRates.joined([loaded(piece) for piece in pieces])]


@one_blas_thread()
def _correlate_tile(
    x: ColumnRates,
    y: ColumnRates,
    profiles: Profiles,
    i: Array,
    j: Array,
    confidence_level: float | None,
    min_periods: int,
    has_missing: bool,
    tile: TileName,
) -> tuple[TileName, Array]:
    if has_missing:
        found = correlate_on_complete_rows(x, y, i, j, profiles, confidence_level, min_periods)
    else:
        found = correlate(x, y, i, j, profiles, confidence_level)
    return tile, found
