"""Two sides on the same rows, encoded once and cut into tiles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.progress import progress_bar
from zidep._pairwise.schedule import Scheduler, Task
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.direct import DirectTile
from zidep._pairwise.tiles.modelled import ModelledTile, fit_blocks
from zidep._pairwise.tiles.protocol import Tile
from zidep._typing import Array

# A tile is named by the numbers of its two blocks.
TileName: TypeAlias = tuple[int, int]
# What a worker does with a tile. Only the result travels back.
Reducer: TypeAlias = Callable[[Tile], Any]


@dataclass(eq=False)
class Side:
    """One side's columns, and their blocks once some comparison has needed them."""

    columns: Columns
    blocks: list[Any] | None = None


class Comparison:
    """X's columns against Y's. Block a of X has the columns `x_parts[a]`, and likewise for Y.

    Without Y it `is_symmetric`: both sides are X, and only the tiles on and above the diagonal
    exist. A side of another comparison on the same rows is not encoded again.
    """

    def __init__(
        self,
        x: Columns | Side,
        y: Columns | Side | None,
        rows: Rows,
        settings: Settings,
        sorted_rows: SortedRows | None = None,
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
        self.sorted_rows = sorted_rows or SortedRows.of(rows, self.x.n_rows)
        self.scheduler = Scheduler(settings.n_jobs)

        # Either all pairs make one tile, which stays here, or workers make tiles from blocks.
        self._only_tile: Tile | None = None
        self._make_tile: Callable[..., Tile]
        arguments = self.x, self.y, self.is_symmetric, self.sorted_rows, settings
        if rows.covariates is not None:
            self._fit()
        elif plan.is_small(self._n_cells(), self.x.n_rows):
            self._only_tile = DirectTile(*arguments)
        elif plan.counts_cells(self.x, self.y, self.sorted_rows):
            self._only_tile = self._count_cells(arguments)
        else:
            self._encode()
        self.x_parts = self._parts(self.x_side)
        self.y_parts = self._parts(self.y_side)

    def aside(self, x: Columns | Side, y: Columns | Side | None) -> "Comparison":
        """Compare other columns on the same rows."""
        return Comparison(x, y, self.rows, self.settings, self.sorted_rows)

    def tiles(self) -> list[TileName]:
        """Name all tiles, the densest first: they take longest and hold the strongest pairs."""
        names = [(a, b) for a in range(len(self.x_parts)) for b in range(len(self.y_parts))]
        if self.is_symmetric:
            names = [(a, b) for a, b in names if a <= b]
        return names[::-1]

    def map(
        self, reducer_for: Callable[[TileName], Reducer], only: list[TileName] | None = None
    ) -> Iterator[tuple[TileName, Any]]:
        """Yield what a worker reduced each tile to, in no fixed order.

        `reducer_for` is called as late as possible, so it can use the results so far.
        """
        names = self.tiles() if only is None else only
        if self._only_tile is not None:
            results: Iterator[Any] = ((name, reducer_for(name)(self._only_tile)) for name in names)
        else:
            tasks = (self._task(name, reducer_for(name)) for name in names)
            results = self.scheduler.run(_run_tile, tasks)
        stage = "comparing" if only is None else "estimating"
        with progress_bar(self.settings.progress, stage, len(names), "tile") as advance:
            for result in results:
                yield result
                advance()

    def _n_cells(self) -> int:
        n_x, n_y = self.x.n_columns, self.y.n_columns
        return n_x * (n_x + 1) // 2 if self.is_symmetric else n_x * n_y

    def _fit(self) -> None:
        self._make_tile = ModelledTile
        for side in (self.x_side, self.y_side):
            if side.blocks is None:
                side.blocks = fit_blocks(
                    side.columns, self.sorted_rows, self.scheduler, self.settings.progress
                )

    # The modules that need Numba are imported only once a comparison is too large to do without.

    def _count_cells(self, arguments: tuple[Any, ...]) -> Tile:
        from zidep._pairwise.tiles.counted import CountedTile

        with progress_bar(self.settings.progress, "reading"):
            return CountedTile(*arguments)

    def _encode(self) -> None:
        from zidep._pairwise.compiled.blocks import make_blocks
        from zidep._pairwise.tiles.compiled import CompiledTile

        self._make_tile = CompiledTile
        n_threads = self.scheduler.n_local_threads
        for side, other in ((self.x_side, self.y), (self.y_side, self.x)):
            if side.blocks is None:
                with progress_bar(self.settings.progress, "reading"):
                    side.blocks = make_blocks(
                        side.columns, self.sorted_rows, other.n_columns, n_threads
                    )

    def _parts(self, side: Side) -> list[Array]:
        if self._only_tile is not None or side.blocks is None:
            return [np.arange(side.columns.n_columns)]
        return [block.columns for block in side.blocks]

    def _task(self, name: TileName, reducer: Reducer) -> Task:
        assert self.x_side.blocks is not None
        assert self.y_side.blocks is not None
        a, b = name
        is_diagonal = self.is_symmetric and a == b
        return Task(
            shared=(self.x_side.blocks[a], self.y_side.blocks[b], self.sorted_rows),
            own=(self._make_tile, is_diagonal, self.settings, name, reducer),
        )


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
