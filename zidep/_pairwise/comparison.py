"""Two sides on the same rows, encoded once and cut into tiles."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from zidep._input import Columns, Rows
from zidep._pairwise import plan
from zidep._pairwise.direct import DirectTile
from zidep._pairwise.job import Job
from zidep._pairwise.layout import Layout
from zidep._pairwise.schedule import Scheduler, progress_bar
from zidep._pairwise.tile import Tile
from zidep._typing import Array

# The modules that need Numba are imported only once a job is too large for the direct path.
if TYPE_CHECKING:
    from zidep._pairwise.blocks import Block

# A tile is named by the numbers of its two blocks.
TileName: TypeAlias = tuple[int, int]
Reducer: TypeAlias = Callable[[Tile], Any]


class Comparison:
    """X's columns against Y's. Block a of X has the columns `x_parts[a]`, and likewise for Y.

    If `y` is `x`, only the tiles on and above the diagonal exist.
    """

    def __init__(
        self, x: Columns, y: Columns, rows: Rows, job: Job, parent: "Comparison | None" = None
    ) -> None:
        """A `parent` on the same rows lends the sides that it has encoded."""
        self.x, self.y, self.rows, self.job = x, y, rows, job
        self.layout: Layout = Layout.of(rows, x.n_rows) if parent is None else parent.layout
        self._scheduler: Scheduler = Scheduler(job.n_jobs) if parent is None else parent._scheduler
        self._blocks: dict[int, list[Block]] = {} if parent is None else dict(parent._blocks)
        self._direct: DirectTile | None = None
        if plan.is_small(x, y):
            self._direct = DirectTile(x, y, self.layout, job)
        elif plan.counts_by_row(x, y, self.layout):
            from zidep._pairwise.counted import CountedTile

            self._direct = CountedTile(x, y, self.layout, job)
        if self._direct is not None:
            self.x_parts, self.y_parts = [self._direct.x_columns], [self._direct.y_columns]
        else:
            self.x_parts, self.y_parts = self._encode(x, y), self._encode(y, x)

    @property
    def n_local_threads(self) -> int:
        return self._scheduler.n_local_threads

    def aside(self, x: Columns, y: Columns) -> "Comparison":
        """Make a smaller comparison on the same rows, without a progress bar."""
        return Comparison(x, y, self.rows, replace(self.job, progress=False), self)

    def tiles(self) -> list[TileName]:
        """Name all tiles, the densest first: they take longest and hold the strongest pairs."""
        names = np.ndindex(len(self.x_parts), len(self.y_parts))
        return [(a, b) for a, b in names if a <= b or self.y is not self.x][::-1]

    def map(
        self, reducer_for: Callable[[TileName], Reducer], only: list[TileName] | None = None
    ) -> Iterator[tuple[TileName, Any]]:
        """Yield what a worker reduced each tile to, in no fixed order.

        `reducer_for` is called as late as possible, so it can use the results so far.
        """
        names = self.tiles() if only is None else only
        if self._direct is not None:
            results: Iterator[Any] = ((name, reducer_for(name)(self._direct)) for name in names)
        else:
            x, y, same = self._blocks[id(self.x)], self._blocks[id(self.y)], self.y is self.x
            tasks = (
                (
                    (x[a], y[b], self.layout),
                    (self.job, (a, b), same and a == b, reducer_for((a, b))),
                )
                for a, b in names
            )
            results = self._scheduler.run(_run_tile, tasks)
        with progress_bar(self.job.progress and only is None, len(names)) as advance:
            for result in results:
                yield result
                advance()

    def _encode(self, side: Columns, other: Columns) -> list[Array]:
        from zidep._pairwise.blocks import make_blocks

        if id(side) not in self._blocks:
            options = self.layout, other.n_columns, self.n_local_threads
            self._blocks[id(side)] = make_blocks(side, *options)
        return [block.columns for block in self._blocks[id(side)]]


def _run_tile(
    x: "Block",
    y: "Block",
    layout: Layout,
    job: Job,
    name: TileName,
    is_diagonal: bool,
    reducer: Reducer,
) -> tuple[TileName, Any]:
    from zidep._pairwise.compiled import CompiledTile

    return name, reducer(CompiledTile(x, y, is_diagonal, layout, job))
