"""Test every pair across the replicates, learn the prior from them all, and keep the strongest."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from zidep._batches import batches, block_bytes
from zidep._checks import check_result_size
from zidep._core.search.listing import Candidates, cut, worst_of
from zidep._core.search.tiling import TileName, Tiling
from zidep._core.testing.moderation import (
    Prior,
    fit_prior,
    histogram,
    least_z_for,
    log_pvalue_between,
)
from zidep._input import CheckedTable, Overlap
from zidep._options import Options, TableOptions
from zidep._replicates.combination import CellLayout
from zidep._replicates.design import ReplicateDesign
from zidep._replicates.reading import score_replicates
from zidep._replicates.scales import N_SCALES
from zidep._replicates.tiles import TileRequest, measure_tile
from zidep._typing import Array
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task

# The sums of one cell of a tile stay in the processor's cache.
_WIDEST = 352
# What is held of every pair on each scale, and of a listed pair while the table is sorted.
_TESTED_BYTES, _SORTED_BYTES = 20, 64
_TEST = ("z", "ratio", "df")

Results = dict[str, Array]


def check_memory(
    overlap: Overlap,
    design: ReplicateDesign,
    options: Options,
    listing: TableOptions,
    n_columns: int,
) -> None:
    """Count all that grows with the pairs: their tests, the table, and each worker's tile."""
    n_bytes = overlap.n_pairs * _TESTED_BYTES * (1 if design.moderator is None else N_SCALES)
    n_bytes += listing.n_listed(overlap.n_pairs) * (_SORTED_BYTES + 8 * n_columns)
    n_bytes += int((listing.fdr or 0) * overlap.n_pairs * _SORTED_BYTES)
    x, y = _widths(overlap, design)
    n_workers = min(Scheduler(options.n_jobs).n_local_threads, -(-overlap.n_pairs // (x * y)))
    n_bytes += n_workers * x * y * _cell_bytes(design)

    what = f"The sums over the replicates for {overlap.n_pairs:,} pairs, and their table,"
    advice = "Pass top or fewer columns, or set some against the others as Y"
    check_result_size(what, n_bytes, options.max_result_bytes, advice)


def _cell_bytes(design: ReplicateDesign) -> int:
    """A tile holds T for each cell, and V too if a cell has several strata."""
    has_both = design.moderator is None and design.rows.strata is not None
    return design.n_cells * (16 if has_both else 8)


def _widths(overlap: Overlap, design: ReplicateDesign) -> tuple[int, int]:
    """If one side has few columns, the other's blocks are wider. A column's number has 16 bits."""
    area = max(min(_WIDEST**2, block_bytes() // _cell_bytes(design)), 1)
    side, (n_x, n_y) = int(np.sqrt(area)), overlap.shape
    return min(area // min(n_y, side), n_x, 2**15), min(area // min(n_x, side), n_y, 2**15)


def strongest_repeats(
    tables: list[CheckedTable],
    overlap: Overlap,
    design: ReplicateDesign,
    options: Options,
    listing: TableOptions,
    keeps_each: bool,
    n_columns: int,
) -> tuple[Results, Array]:
    """Return the listed pairs' columns, and the rows that each replicate could use.

    "each" has a row of rho for each replicate.
    """
    search = _ReplicateSearch(tables, overlap, design, options)
    is_cut = listing.n_listed(overlap.n_pairs) < overlap.n_pairs
    estimates = listing.confidence_level, keeps_each
    # A whole table is estimated along with its tests, and a cut one once its pairs are known.
    tested = search.test_all(*((None, False) if is_cut else estimates))
    candidates, n_tests = search.candidates(tested, listing)
    listed, table = cut(candidates, n_tests, listing.top, listing.fdr)
    del candidates

    if is_cut:
        n_bytes = len(listed) * (_SORTED_BYTES + 8 * n_columns)
        check_result_size(f"A table of {len(listed):,} pairs", n_bytes, options.max_result_bytes)
        table |= search.estimate(table["x"], table["y"], *estimates)
    else:
        for key in list(next(iter(tested.values()))):
            table[key] = np.concatenate([each.pop(key) for each in tested.values()], axis=-1)[
                ..., listed
            ]
    if keeps_each and len(table.get("each", ())) < len(design.labels):
        each = np.full((len(design.labels), len(listed)), np.nan)
        each[search.cells.replicates] = table.get("each", np.nan)
        table["each"] = each
    return table, search.scored.used


class _ReplicateSearch:
    def __init__(
        self,
        tables: list[CheckedTable],
        overlap: Overlap,
        design: ReplicateDesign,
        options: Options,
    ) -> None:
        self._overlap = overlap
        self._scheduler, self._progress = Scheduler(options.n_jobs), Progress(options.progress)
        widths = _widths(overlap, design)
        blocks = [
            batches(table.n_columns, room=width)
            for table, width in zip(tables, widths, strict=False)
        ]
        positions = [[np.r_[block] for block in side] for side in blocks]
        self._tiling = Tiling(positions[0], positions[-1], is_symmetric=len(tables) == 1)
        self.scored = scored = score_replicates(
            tables, blocks, overlap, design, self._scheduler, self._progress
        )

        replicate, stratum, t = scored.replicate, scored.label, None
        if design.moderator is None:
            replicate, cell = np.unique(replicate, return_inverse=True)
            stratum = np.zeros_like(replicate)
        else:
            cell, t = np.arange(len(replicate)), design.moderator.values
        mass = np.bincount(cell, scored.mass)
        self.cells = CellLayout.of(replicate, stratum, mass, design.group, t, design.n_lost_df)
        self._layout = cell, self.cells

    def test_all(self, level: float | None, keeps_each: bool) -> dict[TileName, Results]:
        """Return each tile's results, in the order of the tiles."""

        def request(tile: TileName) -> TileRequest:
            x, y = (np.arange(len(side)) for side in self._positions(tile))
            return self._request(tile, x, y, self._is_pair(tile), level, keeps_each)

        return dict(sorted(self._measure(self._tiling.tiles(), request, "testing")))

    def candidates(
        self, tested: dict[TileName, Results], listing: TableOptions
    ) -> tuple[Candidates, int]:
        """Return the pairs that could be listed, and the number of tests. The tests are let go."""
        priors = _fit_priors(list(tested.values()))
        n_listed = listing.n_listed(self._overlap.n_pairs)
        keep = n_listed if 0 < n_listed < self._overlap.n_pairs else None
        cutoff = np.inf if listing.fdr is None else np.log(listing.fdr) + 1e-12
        found, n_tests = [], 0
        for tile, results in tested.items():
            z, ratio, df = map(results.pop, _TEST)
            key, n_tested = _log_pvalues(z, ratio, df, priors, cutoff)
            n_tests += n_tested
            (x, y), (i, j) = self._positions(tile), np.nonzero(self._is_pair(tile))
            own = Candidates(x[i].astype(np.int32), y[j].astype(np.int32), key)
            found.append(own if cutoff == np.inf else own.take(np.flatnonzero(key <= cutoff)))
            if keep is not None:
                found = [Candidates.joined(found).strongest(keep)]
                cutoff = worst_of(found[0].key) if len(found[0].key) == keep else np.inf
        return Candidates.joined(found), n_tests

    def estimate(self, x: Array, y: Array, level: float | None, keeps_each: bool) -> Results:
        """Measure the pairs `x[k]`, `y[k]` again, on just their columns."""
        listed = self._tiling.locate(x, y)

        def request(tile: TileName) -> TileRequest:
            _, i, j = listed[tile]
            is_diagonal = self._tiling.is_diagonal(tile)
            x_used = np.union1d(i, j) if is_diagonal else np.unique(i)
            y_used = x_used if is_diagonal else np.unique(j)
            wanted = np.zeros((len(x_used), len(y_used)), dtype=bool)
            wanted[x_used.searchsorted(i), y_used.searchsorted(j)] = True
            return self._request(tile, x_used, y_used, wanted, level, keeps_each)

        found: Results = {}
        for tile, results in self._measure(list(listed), request, "estimating"):
            numbers, i, j = listed[tile]
            for key in results.keys() - set(_TEST):
                if key not in found:
                    found[key] = np.empty((*results[key].shape[:-1], len(x)), results[key].dtype)
                found[key][..., numbers[np.lexsort((j, i))]] = results[key]
        return found

    def _positions(self, tile: TileName) -> tuple[Array, Array]:
        return self._tiling.x[tile[0]], self._tiling.y[tile[1]]

    def _is_pair(self, tile: TileName) -> Array:
        return self._overlap.is_pair(*self._positions(tile))

    def _request(
        self,
        tile: TileName,
        x: Array,
        y: Array,
        wanted: Array,
        level: float | None,
        keeps_each: bool,
    ) -> TileRequest:
        x_positions, y_positions = self._positions(tile)
        x_counts = self.scored.counts[0][np.ix_(self.cells.replicates, x_positions[x])]
        y_counts = self.scored.counts[-1][np.ix_(self.cells.replicates, y_positions[y])]
        is_diagonal = self._tiling.is_diagonal(tile)
        return TileRequest(x, y, wanted, is_diagonal, x_counts, y_counts, level, keeps_each)

    def _measure(
        self, tiles: list[TileName], request: Callable[[TileName], TileRequest], stage: str
    ) -> Iterator[tuple[TileName, Results]]:
        strata, (x, y) = self.scored.strata, self.scored.blocks
        tasks = (
            Task((strata, x[a], y[b], self._layout), (request((a, b)), (a, b))) for a, b in tiles
        )
        results = self._scheduler.run(measure_tile, tasks)
        return self._progress.track(results, stage, len(tiles), "tile")


def _fit_priors(tiles: list[Results]) -> list[Prior | None]:
    """Return one for each scale."""
    sums: list[Array | int] = [0] * len(tiles[0]["z"])
    for tile in tiles:
        is_tested = ~np.isnan(tile["ratio"]).any(axis=0)
        for k, (ratio, df) in enumerate(zip(tile["ratio"], tile["df"], strict=True)):
            sums[k] = sums[k] + histogram(ratio[is_tested], df[is_tested])
    return [fit_prior(np.asarray(each)) for each in sums]


def _log_pvalues(
    z: Array, ratio: Array, df: Array, priors: list[Prior | None], cutoff: float
) -> tuple[Array, int]:
    """Return the largest log p of the scales, and the number of tests.

    It is NaN without a test, and infinite for some of the pairs that are above the `cutoff`.
    """
    size = least_z_for(z, ratio).min(axis=0)
    is_tested = ~np.isnan(size)
    least = -special.ndtri_exp(min(cutoff, 0) - np.log(2)) - 1e-9
    may_pass = np.flatnonzero(size >= least)

    log_p = np.where(is_tested, np.inf, np.nan)
    each_scale = zip(
        z[:, may_pass], ratio[:, may_pass], df[:, may_pass].astype(float), priors, strict=True
    )
    log_p[may_pass] = np.max([log_pvalue_between(*each) for each in each_scale], axis=0)
    return log_p, int(np.count_nonzero(is_tested))
