"""Fit the columns that are needed, and work through their pairs in tiles."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._core.arrays import positions_by_key
from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._rates import checks
from zidep._rates.columns import FittedColumns, fit_columns, in_pieces
from zidep._rates.missing import correlate_on_complete_rows
from zidep._rates.pairs import correlate
from zidep._rates.profiles import Profiles
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task

_BLOCK_COLUMNS = 320


class Block(NamedTuple):
    """The fitted columns at some positions of one side."""

    positions: Array
    fitted: FittedColumns


def rate_matrix(x: Columns, y: Columns | None, rows: Rows, settings: Settings) -> Array:
    """Return r for all pairs. Without y, those are x's columns with each other."""
    sides = [x] if y is None else [x, y]
    matrix = np.full((x.n_columns, sides[-1].n_columns), np.nan)
    work = _Work(sides, [np.arange(side.n_columns) for side in sides], rows, settings)
    tiles = list(itertools.product(work.blocks[0], work.blocks[-1]))
    if y is None:
        tiles = list(itertools.combinations_with_replacement(work.blocks[0], 2))

    def all_pairs(a: Block, b: Block) -> tuple[Array, Array]:
        is_pair = np.ones((len(a.positions), len(b.positions)), dtype=bool)
        i, j = np.nonzero(np.triu(is_pair) if a is b else is_pair)
        return i, j

    tasks = ((a, b, *all_pairs(a, b)) for a, b in tiles)
    for number, (found,) in work.correlate(tasks, len(tiles), None):
        a, b = tiles[number]
        i, j = all_pairs(a, b)
        matrix[a.positions[i], b.positions[j]] = found
        if y is None:
            matrix[b.positions[j], a.positions[i]] = found
    if y is None:
        np.fill_diagonal(matrix, np.sign(matrix.diagonal()))
    return matrix


def rates_of_pairs(
    x: Columns,
    y: Columns | None,
    rows: Rows,
    settings: Settings,
    pairs: tuple[Array, Array],
    confidence_level: float | None,
) -> Array:
    """Return a line of r for some pairs of positions, and with a level two more for the ends."""
    sides = [x] if y is None else [x, y]
    needed = [np.union1d(*pairs)] if y is None else [np.unique(side) for side in pairs]
    work = _Work(sides, needed, rows, settings)
    x_block, i = _locate(pairs[0], work.blocks[0], x.n_columns)
    y_block, j = _locate(pairs[1], work.blocks[-1], sides[-1].n_columns)
    fitted = np.flatnonzero((x_block >= 0) & (y_block >= 0))
    tile = x_block[fitted] * len(work.blocks[-1]) + y_block[fitted]
    tiles = [fitted[members] for members in positions_by_key(tile)]

    found = np.full((1 if confidence_level is None else 3, len(i)), np.nan)
    tasks = (
        (work.blocks[0][x_block[k[0]]], work.blocks[-1][y_block[k[0]]], i[k], j[k]) for k in tiles
    )
    for number, values in work.correlate(tasks, len(tiles), confidence_level):
        found[:, tiles[number]] = values
    return found


def _locate(positions: Array, blocks: list[Block], n_columns: int) -> tuple[Array, Array]:
    """Return the block of each of some columns, or -1, and its place in that."""
    number, place = np.full((2, n_columns), -1)
    for k, block in enumerate(blocks):
        number[block.positions], place[block.positions] = k, np.arange(len(block.positions))
    return number[positions], place[positions]


class _Work:
    """One call's rows and workers. `blocks` has each side's columns that could have an answer."""

    def __init__(
        self, sides: list[Columns], needed: list[Array], rows: Rows, settings: Settings
    ) -> None:
        checks.check_rows(rows)
        self._min_periods = settings.min_periods
        self._has_missing = any(side.has_missing for side in sides)
        self._scheduler, self._progress = Scheduler(settings.n_jobs), Progress(settings.progress)
        self._profiles = profiles = Profiles.of(rows, sides[0].n_rows)
        self.blocks: list[list[Block]] = [[] for _ in sides]
        if profiles is None or profiles.mass.sum() < self._min_periods or len(needed[0]) == 0:
            return

        reports = []
        for k, (side, positions) in enumerate(zip(sides, needed, strict=True)):
            self.blocks[k], report = self._fit(side, positions, profiles)
            if (report["fault"] == "").any():
                checks.warn_if_normalized(side, profiles)
            reports.append(report)
        report = pd.concat(reports)
        checks.warn_of_faults(report["fault"])
        if report["varies"].any():
            checks.warn_of_small_strata(profiles, report.index[report["varies"]])
        elif (report["fault"] == "").any():
            checks.warn_if_none_varies(report.index[report["fault"] == ""])

    def correlate(
        self,
        tiles: Iterator[tuple[Block, Block, Array, Array]],
        n_tiles: int,
        confidence_level: float | None,
    ) -> Iterator[tuple[int, Array]]:
        """Yield each tile's number and results, in no fixed order."""
        options = confidence_level, self._min_periods, self._has_missing
        tasks = (
            Task((a.fitted, b.fitted, self._profiles), (i, j, *options, number))
            for number, (a, b, i, j) in enumerate(tiles)
        )
        results = self._scheduler.run(_correlate_tile, tasks)
        return self._progress.track(results, "comparing rates", n_tiles, "tile")

    def _fit(
        self, side: Columns, positions: Array, profiles: Profiles
    ) -> tuple[list[Block], pd.DataFrame]:
        """Return the blocks, and for each column its fault and whether its rate varies."""
        fault = np.array(checks.faults_of_type(side, positions), dtype=object)
        varies = np.zeros(len(positions), dtype=bool)
        source = (side if len(positions) == side.n_columns else side.take(positions)).by_column()
        n_stored = np.full(len(positions), side.n_rows)
        if sparse.issparse(source.values):
            n_stored = np.diff(source.values.indptr)
        pieces = in_pieces(n_stored, profiles)
        tasks = (
            Task((profiles,), (Columns(source.values[:, k]), fault[k], self._has_missing, k))
            for k in pieces
        )
        parts = []
        results = self._scheduler.run(_fit_piece, tasks)
        for piece, faults, kept, fitted in self._progress.track(
            results, "fitting rates", len(pieces), "block"
        ):
            fault[piece], varies[piece.start + kept] = faults, fitted.varies
            parts.append(Block(positions[piece][kept], fitted))
        names = side.names.to_flat_index()[positions]
        return _regrouped(parts), pd.DataFrame({"fault": fault, "varies": varies}, names)


def _regrouped(parts: list[Block]) -> list[Block]:
    """Join small blocks in the order of their columns. This empties the list, to save memory."""
    parts[:] = [part for part in parts if len(part.positions)]
    parts.sort(key=lambda part: -part.positions[0])
    blocks = []
    while parts:
        taken = [parts.pop()]
        while parts and sum(len(part.positions) for part in taken) < _BLOCK_COLUMNS:
            taken.append(parts.pop())
        positions = np.concatenate([part.positions for part in taken])
        blocks.append(Block(positions, FittedColumns.joined([part.fitted for part in taken])))
    return blocks


@one_blas_thread()
def _fit_piece(
    profiles: Profiles, columns: Columns, known: Array, keeps_all: bool, piece: slice
) -> tuple[slice, Array, Array, FittedColumns]:
    """Keep the counts whose rates vary. With missing values, that depends on the pair."""
    counts = sparse.csr_array(columns.entries(profiles.order).T, dtype=float)
    faults = np.where(known == "", checks.faults_of_values(counts, profiles.copies), known)
    are_counts = np.flatnonzero(faults == "")
    # What single precision takes from a count is far below its noise.
    fitted = fit_columns(counts[are_counts].astype(np.float32), profiles)
    kept = np.flatnonzero(fitted.varies | keeps_all)
    return piece, faults, are_counts[kept], fitted.take(kept)


@one_blas_thread()
def _correlate_tile(
    x: FittedColumns,
    y: FittedColumns,
    profiles: Profiles,
    i: Array,
    j: Array,
    confidence_level: float | None,
    min_periods: int,
    has_missing: bool,
    number: int,
) -> tuple[int, Array]:
    if has_missing:
        found = correlate_on_complete_rows(x, y, i, j, profiles, confidence_level, min_periods)
    else:
        found = correlate(x, y, i, j, profiles, confidence_level)
    return number, found
