"""Two sides on the same rows, encoded once and cut into tiles."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse

from zidep._core.measures.methods import MEASURES
from zidep._core.search.tiling import TileName, Tiling
from zidep._core.tables.joint import sparse_scores
from zidep._core.testing.autocovariance import Scores
from zidep._covariates.fitted import FittedColumn, levels_of, scores_of
from zidep._input import CheckedTable, Rows
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.fitting import as_blocks, in_order
from zidep._pairwise.sorted_rows import ModelRows, SortedRows
from zidep._pairwise.tiles.direct import rank_scores
from zidep._pairwise.tiles.protocol import Tile
from zidep._pairwise.tiling import BlockedColumns, BlockTiles, model_tiles, rank_tiles
from zidep._typing import Array, Matrix
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task, loaded

# What a worker does with a tile. Only the result travels back.
Reducer: TypeAlias = Callable[[Tile], Any]


class Comparison(ABC):
    """X's columns against Y's.

    Without Y it `is_symmetric`: both sides are X, and only the tiles on and above the diagonal
    exist. A side of another comparison on the same rows is not encoded again.
    """

    sorted_rows: SortedRows

    def __init__(
        self,
        x: CheckedTable | BlockedColumns,
        y: CheckedTable | BlockedColumns | None,
        rows: Rows,
        settings: Settings,
    ) -> None:
        self._set_sides(x, y)
        self.rows = rows
        self.settings = settings
        self.progress = Progress(settings.progress)
        self.scheduler = Scheduler(settings.n_jobs)

    def _set_sides(
        self, x: CheckedTable | BlockedColumns, y: CheckedTable | BlockedColumns | None
    ) -> None:
        self.is_symmetric = y is None
        self.x_side = x if isinstance(x, BlockedColumns) else BlockedColumns(x)
        if y is None:
            self.y_side = self.x_side
        else:
            self.y_side = y if isinstance(y, BlockedColumns) else BlockedColumns(y)
        self.x, self.y = self.x_side.columns, self.y_side.columns

    @abstractmethod
    def _make_tiles(self) -> Tile | BlockTiles: ...

    @abstractmethod
    def row_scores(self, side: BlockedColumns, positions: Array) -> Scores:
        """Return a few columns' scores, row by row."""

    @abstractmethod
    def score_matrix(self, side: BlockedColumns) -> Matrix | None:
        """Return a side's scores, columns by sorted rows, but for a constant in each stratum.

        None means that values are missing, or that the matrix would be too large.
        """

    @cached_property
    def _tiles(self) -> Tile | BlockTiles:
        return self._make_tiles()

    @cached_property
    def tiling(self) -> Tiling:
        tiles = self._tiles
        if not isinstance(tiles, BlockTiles):
            return Tiling([tiles.x_columns], [tiles.y_columns], self.is_symmetric)
        x, y = ([positions for positions, _ in side] for side in (tiles.x, tiles.y))
        return Tiling(x, y, self.is_symmetric)

    def take(self, side: BlockedColumns, positions: Array) -> BlockedColumns:
        """Return some of a side's columns, for another comparison on the same rows."""
        return BlockedColumns(side.columns.take(positions), taken_from=(side, positions))

    def on_same_rows(
        self, x: CheckedTable | BlockedColumns, y: CheckedTable | BlockedColumns | None
    ) -> Self:
        """Compare other columns on the same rows."""
        other = copy.copy(self)
        other._set_sides(x, y)
        for cached in ("_tiles", "tiling"):
            vars(other).pop(cached, None)
        return other

    def _all_tiles(self) -> list[TileName]:
        """Name the longest tiles first. The densest also hold the strongest pairs."""
        names = self.tiling.tiles()
        if isinstance(self._tiles, BlockTiles) and self._tiles.has_even_blocks:
            names.sort(key=self.tiling.is_diagonal, reverse=True)  # Those take half as long.
        return names[::-1]

    def map(
        self, reducer_for: Callable[[TileName], Reducer], only: list[TileName] | None = None
    ) -> Iterator[tuple[TileName, Any]]:
        """Yield what a worker reduced each tile to, in no fixed order.

        `reducer_for` is called as late as possible, so it can use the results so far.
        """
        names = self._all_tiles() if only is None else only
        tiles = self._tiles
        if isinstance(tiles, BlockTiles):
            tasks = (self._task(tiles, name, reducer_for(name)) for name in names)
            results = self.scheduler.run(_run_tile, tasks)
        else:
            results = ((name, reducer_for(name)(tiles)) for name in names)
        stage = "comparing" if only is None else "estimating"
        return self.progress.track(results, stage, len(names), "tile")

    def _task(self, tiles: BlockTiles, name: TileName, reducer: Reducer) -> Task:
        a, b = name
        return Task(
            shared=(tiles.x[a][1], tiles.y[b][1], self.sorted_rows),
            own=(tiles.make_tile, self.tiling.is_diagonal(name), self.settings, name, reducer),
        )


class RankComparison(Comparison):
    """Each row is scored by its rank within its stratum."""

    def __init__(
        self,
        x: CheckedTable | BlockedColumns,
        y: CheckedTable | BlockedColumns | None,
        rows: Rows,
        settings: Settings,
    ) -> None:
        super().__init__(x, y, rows, settings)
        self.sorted_rows = SortedRows.of(rows, self.x.n_rows)

    def _make_tiles(self) -> Tile | BlockTiles:
        sides = self.x_side, self.y_side
        return rank_tiles(*sides, self.sorted_rows, self.settings, self.scheduler, self.progress)

    def row_scores(self, side: BlockedColumns, positions: Array) -> Scores:
        return rank_scores(side.columns.take(positions).load(), self.sorted_rows)

    def score_matrix(self, side: BlockedColumns) -> Matrix | None:
        columns, rows = side.columns, self.sorted_rows
        whole, positions = side.taken_from or (side, np.arange(columns.n_columns))
        if whole.encoded is not None and not columns.has_missing:  # It has been sorted already.
            return _scores_in_blocks(whole.encoded, positions, rows)

        is_exact = columns.n_columns * rows.totals.sum() < 2**53
        if not (is_exact and plan.holds_scores(columns, columns.n_stored)):
            return None
        entries = columns.load().entries(rows.order)
        scores, zero_scores = sparse_scores(entries, rows.masses, rows.strata())
        places = entries.col, entries.row
        return sparse.csr_array((scores - zero_scores, places), shape=entries.shape[::-1])


class ModelComparison(Comparison):
    """Each row is scored against the distribution that its covariates predict."""

    sorted_rows: ModelRows

    def __init__(
        self,
        x: CheckedTable | BlockedColumns,
        y: CheckedTable | BlockedColumns | None,
        rows: Rows,
        settings: Settings,
    ) -> None:
        measure = MEASURES[settings.method]
        if "modelled" not in measure.tiles:
            raise ValueError(
                f"{measure.title} cannot be adjusted for covariates: a model scores each row "
                "alone, which suits only rho. Use rho, or cut the covariates into strata."
            )
        super().__init__(x, y, rows, settings)
        self.sorted_rows = ModelRows.of(rows, self.x.n_rows)

    def _make_tiles(self) -> Tile | BlockTiles:
        sides = self.x_side, self.y_side
        return model_tiles(*sides, self.sorted_rows, self.scheduler, self.progress)

    def models(self, side: BlockedColumns) -> list[FittedColumn]:
        """Return the models of a side's columns, in their order."""
        assert isinstance(self._tiles, BlockTiles)
        assert side.fitted is not None
        return in_order(side.fitted)

    def take(self, side: BlockedColumns, positions: Array) -> BlockedColumns:
        """They keep their models."""
        assert side.fitted is not None
        each = in_order(side.fitted)
        blocks = as_blocks([each[position] for position in positions], self.sorted_rows)
        return BlockedColumns(side.columns.take(positions), fitted=blocks)

    def row_scores(self, side: BlockedColumns, positions: Array) -> Scores:
        rows, each = self.sorted_rows, self.models(side)
        models = [each[position] for position in positions]
        is_missing = levels_of(models, rows.n_rows).is_missing()
        return Scores.of_dense(scores_of(models, rows.basis), is_missing, rows.masses)

    def score_matrix(self, side: BlockedColumns) -> Matrix | None:
        assert side.fitted is not None
        if not plan.holds_scores(side.columns, side.columns.n_columns * side.columns.n_rows):
            return None
        return scores_of(in_order(side.fitted), self.sorted_rows.basis)


def _scores_in_blocks(
    blocks: list[tuple[Array, Any]], positions: Array, rows: SortedRows
) -> Matrix:
    parts, found = [], []
    for columns, block in blocks:
        places = np.flatnonzero(np.isin(columns, positions))
        if len(places):
            parts.append(loaded(block).shifted_scores(rows.n_rows)[places])
            found.append(columns[places])
    order = np.concatenate(found).argsort()[positions.argsort().argsort()]
    scores = sparse.csr_array(sparse.vstack(parts, format="csr"))[order]
    strata = rows.strata()
    scores.data /= rows.totals[0 if strata is None else strata[scores.indices]]
    return scores


def _run_tile(
    x: Any,
    y: Any,
    rows: SortedRows,
    make_tile: Callable[..., Tile],
    is_diagonal: bool,
    settings: Settings,
    name: TileName,
    reducer: Reducer,
) -> tuple[TileName, Any]:
    return name, reducer(make_tile(x, y, is_diagonal, rows, settings))
