"""Choose the kind of tile for two sides, and bring their columns into the form that it needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from zidep._core.measures.methods import MEASURES
from zidep._input import CheckedTable, Columns
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.fitting import FittedBlock, fit_blocks, in_order
from zidep._pairwise.sorted_rows import ModelRows, SortedRows
from zidep._pairwise.tiles.direct import DirectTile, TargetTile
from zidep._pairwise.tiles.protocol import Tile
from zidep._pairwise.tiles.refitting import RefittingTile
from zidep._typing import Array
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler


@dataclass(eq=False)
class BlockedColumns:
    """One side's columns, and their blocks once some comparison has needed them.

    A column of Y that is in X too has its position there in `places_in_x`, and is fitted once.
    A side may have been `taken_from` another, at some positions.
    """

    columns: CheckedTable
    places_in_x: dict[int, int] = field(default_factory=dict)
    encoded: list[tuple[Array, Any]] | None = None
    fitted: list[FittedBlock] | None = None
    taken_from: "tuple[BlockedColumns, Array] | None" = None


class BlockTiles(NamedTuple):
    """Each side's blocks, as the positions of their columns and the handles of their storage.

    Workers make a tile of each two blocks, by `make_tile(x, y, is_diagonal, rows, settings)`.
    """

    x: Sequence[tuple[Array, Any]]
    y: Sequence[tuple[Array, Any]]
    make_tile: Callable[..., Tile]
    has_even_blocks: bool = False


def rank_tiles(
    x: BlockedColumns,
    y: BlockedColumns,
    rows: SortedRows,
    settings: Settings,
    scheduler: Scheduler,
    progress: Progress,
) -> Tile | BlockTiles:
    """Return either one tile of all pairs, which stays here, or the blocks for the workers.

    The modules that need Numba are imported only once a comparison is too large to do without.
    """
    n_x, n_y = x.columns.n_columns, y.columns.n_columns
    n_cells = n_x * (n_x + 1) // 2 if x is y else n_x * n_y
    has_kernels = "compiled" in MEASURES[settings.method].tiles
    if plan.is_small(n_cells, x.columns.n_rows) or not has_kernels:
        x_columns = x.columns.load()
        y_columns = x_columns if x is y else y.columns.load()
        has_targets = x is not y and plan.has_few_targets(x_columns, y_columns, rows)
        make_tile = TargetTile if has_targets else DirectTile
        return make_tile(x_columns, y_columns, x is y, rows, settings)

    in_memory = isinstance(x.columns, Columns) and isinstance(y.columns, Columns)
    if in_memory and plan.counts_cells(x.columns.load(), y.columns.load(), rows):
        from zidep._pairwise.tiles.counted import CountedTile

        with progress.stage("reading"):
            return CountedTile(x.columns.load(), y.columns.load(), x is y, rows, settings)
    return _compiled_tiles(x, y, rows, scheduler, progress)


def model_tiles(
    x: BlockedColumns, y: BlockedColumns, rows: ModelRows, scheduler: Scheduler, progress: Progress
) -> BlockTiles:
    if x.fitted is None:
        x.fitted = fit_blocks(x.columns.load(), rows, scheduler, progress, known={})
    if y.fitted is None:
        models = in_order(x.fitted) if y.places_in_x else []
        known = {position: models[place] for position, place in y.places_in_x.items()}
        y.fitted = fit_blocks(y.columns.load(), rows, scheduler, progress, known)
    x_blocks = [(block.columns, block) for block in x.fitted]
    y_blocks = [(block.columns, block) for block in y.fitted]
    return BlockTiles(x_blocks, y_blocks, RefittingTile, has_even_blocks=True)


def _compiled_tiles(
    x: BlockedColumns, y: BlockedColumns, rows: SortedRows, scheduler: Scheduler, progress: Progress
) -> BlockTiles:
    from zidep._pairwise.compiled.blocks import make_blocks
    from zidep._pairwise.tiles.compiled import CompiledTile

    def encoded(side: BlockedColumns, other: BlockedColumns) -> list[tuple[Array, Any]]:
        if side.encoded is None:
            n_partners = other.columns.n_columns
            side.encoded = make_blocks(side.columns, rows, n_partners, scheduler, progress)
        return side.encoded

    return BlockTiles(encoded(x, y), encoded(y, x), CompiledTile)
