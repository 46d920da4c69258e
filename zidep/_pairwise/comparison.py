"""Two sides on the same rows, encoded once and cut into tiles."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

from zidep._covariates.fitted import FittedColumn
from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._pairwise.fitting import in_order
from zidep._pairwise.progress import Progress
from zidep._pairwise.schedule import Scheduler, Task
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import Tile
from zidep._pairwise.tiling import AnyBlock, BlockTiles, Side, choose_tiles
from zidep._typing import Array

# A tile is named by the numbers of its two blocks.
TileName: TypeAlias = tuple[int, int]
# What a worker does with a tile. Only the result travels back.
Reducer: TypeAlias = Callable[[Tile], Any]


class Comparison:
    """X's columns against Y's. Block a of X has the columns `x_parts[a]`, and likewise for Y.

    Without Y it `is_symmetric`: both sides are X, and only the tiles on and above the diagonal
    exist. A side of another comparison on the same rows is not encoded again.
    """

    progress: Progress
    sorted_rows: SortedRows

    def __init__(
        self,
        x: Columns | Side,
        y: Columns | Side | None,
        rows: Rows,
        settings: Settings,
        *,
        beside: "Comparison | None" = None,
    ) -> None:
        if rows.covariates is not None and settings.method == "kendall":
            raise ValueError(
                "Kendall's tau cannot be adjusted for covariates: it compares pairs of rows, and a "
                "model scores each row alone. Use rho, or cut the covariates into strata."
            )
        self.is_symmetric = y is None
        self.x_side = x if isinstance(x, Side) else Side(x)
        if y is None:
            self.y_side = self.x_side
        else:
            self.y_side = y if isinstance(y, Side) else Side(y)
        self.x, self.y = self.x_side.columns, self.y_side.columns
        self.rows = rows
        self.settings = settings
        self.progress = Progress(settings.progress) if beside is None else beside.progress
        self.sorted_rows = (
            SortedRows.of(rows, self.x.n_rows) if beside is None else beside.sorted_rows
        )
        self.scheduler = Scheduler(settings.n_jobs)

    @cached_property
    def _tiles(self) -> Tile | BlockTiles:
        sides = self.x_side, self.y_side
        return choose_tiles(*sides, self.sorted_rows, self.settings, self.scheduler, self.progress)

    @cached_property
    def x_parts(self) -> list[Array]:
        if isinstance(self._tiles, BlockTiles):
            return [block.columns for block in self._tiles.x]
        return [self._tiles.x_columns]

    @cached_property
    def y_parts(self) -> list[Array]:
        if isinstance(self._tiles, BlockTiles):
            return [block.columns for block in self._tiles.y]
        return [self._tiles.y_columns]

    def models(self, side: Side) -> list[FittedColumn]:
        """Give the models of a side's columns, in their order, if there are covariates."""
        assert isinstance(self._tiles, BlockTiles)
        assert side.fitted is not None
        return in_order(side.fitted)

    def aside(self, x: Columns | Side, y: Columns | Side | None) -> "Comparison":
        """Compare other columns on the same rows."""
        return Comparison(x, y, self.rows, self.settings, beside=self)

    def tiles(self) -> list[TileName]:
        """Name all tiles, the longest first. The densest also hold the strongest pairs."""
        names = [(a, b) for a in range(len(self.x_parts)) for b in range(len(self.y_parts))]
        if self.is_symmetric:
            names = [(a, b) for a, b in names if a <= b]
        if self.is_symmetric and self.rows.covariates is not None:
            # Fitted blocks are alike, and a tile on the diagonal takes half as long.
            names.sort(key=lambda name: name[0] != name[1])
        return names[::-1]

    def map(
        self, reducer_for: Callable[[TileName], Reducer], only: list[TileName] | None = None
    ) -> Iterator[tuple[TileName, Any]]:
        """Yield what a worker reduced each tile to, in no fixed order.

        `reducer_for` is called as late as possible, so it can use the results so far.
        """
        names = self.tiles() if only is None else only
        tiles = self._tiles
        if isinstance(tiles, BlockTiles):
            tasks = (self._task(tiles, name, reducer_for(name)) for name in names)
            results = self.scheduler.run(_run_tile, tasks)
        else:
            results = ((name, reducer_for(name)(tiles)) for name in names)
        stage = "comparing" if only is None else "estimating"
        with self.progress.stage(stage, len(names), "tile") as advance:
            for result in results:
                yield result
                advance()

    def _task(self, tiles: BlockTiles, name: TileName, reducer: Reducer) -> Task:
        a, b = name
        is_diagonal = self.is_symmetric and a == b
        return Task(
            shared=(tiles.x[a], tiles.y[b], self.sorted_rows),
            own=(tiles.make_tile, is_diagonal, self.settings, name, reducer),
        )


def _run_tile(
    x: AnyBlock,
    y: AnyBlock,
    rows: SortedRows,
    make_tile: Callable[..., Tile],
    is_diagonal: bool,
    settings: Settings,
    name: TileName,
    reducer: Reducer,
) -> tuple[TileName, Any]:
    return name, reducer(make_tile(x, y, is_diagonal, rows, settings))
