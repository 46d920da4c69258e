"""Find the pairs with the strongest evidence, keeping only the candidates of each tile."""

from functools import partial

import numpy as np

from zidep._checks import check_result_size
from zidep._core.search.listing import Candidates, cut, worst_of
from zidep._core.search.tiling import TileName
from zidep._core.testing.significance import least_z
from zidep._input import Overlap
from zidep._options import TableOptions
from zidep._pairwise.comparison import Comparison, Reducer
from zidep._pairwise.quantities import Pairs, measure
from zidep._pairwise.tiles.protocol import Needs, Places, Tile, has_too_few_rows, mask_of
from zidep._typing import Array

# What a candidate takes while the candidates are merged and sorted.
_CANDIDATE_BYTES = 72
# Candidates are sorted and cut once they are this many times as many as are to be kept.
_BACKLOG = 1.5


def strongest_pairs(
    comparison: Comparison, overlap: Overlap, listing: TableOptions, max_result_bytes: float
) -> dict[str, Array]:
    """Rank the pairs that `overlap` leaves by the test alone, and return what `cut` does.

    A candidate has a key of at most `cutoff`, and is among its tile's best `keep`.
    """
    top, fdr = listing.top, listing.fdr
    keep = top if fdr is None else None
    cutoff = np.inf if fdr is None else np.log(fdr) + 1e-12

    def reducer_for(name: TileName) -> Reducer:
        a, b = name
        wanted = None
        if not comparison.is_symmetric:
            wanted = overlap.is_pair(comparison.tiling.x[a], comparison.tiling.y[b])
        return partial(_candidates, wanted, cutoff, keep)

    found: list[Candidates] = []
    n_found = n_tests = 0
    for _, (candidates, n_tested) in comparison.map(reducer_for):
        found.append(candidates)
        n_found += len(candidates.x)
        n_tests += n_tested
        if keep is not None:
            # A first cutoff is worth having as soon as there can be one.
            enough = keep if cutoff == np.inf else _BACKLOG * keep
            if n_found >= enough:
                best = Candidates.joined(found).strongest(keep)
                found, n_found = [best], keep
                cutoff = worst_of(best.key)
        elif fdr is not None:
            n_bytes = n_found * _CANDIDATE_BYTES
            check_result_size("The pairs with p <= fdr", n_bytes, max_result_bytes)
    return cut(Candidates.joined(found), n_tests, top, fdr)[1]


def _candidates(
    wanted: Array | None, cutoff: float, keep: int | None, tile: Tile
) -> tuple[Candidates, int]:
    """Return a tile's candidates, and its number of tests. A symmetric search needs no mask."""
    is_symmetric = wanted is None
    if wanted is None:
        wanted = mask_of(tile)
        if tile.is_diagonal:
            np.fill_diagonal(wanted, False)
    if tile.rows.has_pvalues:
        (i, j), key, n_tests = _test_all(tile, wanted, cutoff, keep)
    else:
        i, j = np.nonzero(wanted)
        key = -np.abs(measure(["classical"], (i, j), tile)["classical"])
        n_tests = 0

    x, y = tile.x_columns[i], tile.y_columns[j]
    if is_symmetric:
        x, y = np.minimum(x, y), np.maximum(x, y)
    found = Candidates(x, y, key)
    if keep is not None and len(key) > keep:
        best_keys = np.partition(key, keep - 1)[:keep]
        cutoff = min(cutoff, worst_of(best_keys))
    if cutoff < np.inf:
        found = found.take(np.flatnonzero(key <= cutoff))
    return found if keep is None else found.strongest(keep), n_tests


def _test_all(
    tile: Tile, wanted: Array, cutoff: float, keep: int | None
) -> tuple[Places, Array, int]:
    """Test each pair on the tile that can measure it."""
    found, n_tests = [], 0
    is_left = wanted.copy()
    for refitted in tile.refitted(wanted):
        is_left[refitted.places] = False
        log_p = measure(["log_pvalue"], refitted.new_places, refitted.tile)["log_pvalue"]
        found.append(Candidates(*refitted.places, log_p))
        n_tests += int(np.count_nonzero(~np.isnan(log_p)))
    places, log_p, n_tested = _test(tile, is_left, cutoff, keep)
    i, j, log_p = Candidates.joined([Candidates(*places, log_p), *found])
    return (i, j), log_p, n_tests + n_tested


def _test(tile: Tile, wanted: Array, cutoff: float, keep: int | None) -> tuple[Places, Array, int]:
    """Return log p for the pairs whose z does not rule them out, and the number of tests."""
    sums = tile.sums(wanted, Needs(statistic=True))
    assert sums.statistic is not None
    n = np.where(has_too_few_rows(tile, sums.n), 0, sums.n)
    z = np.abs(Pairs(tile, None).tested_z(sums.statistic, n, wanted))
    tested = wanted & ~np.isnan(z)
    n_tests = int(np.count_nonzero(tested))

    if keep is not None and cutoff == np.inf and n_tests > keep:
        # Any `keep` pairs give a cutoff, and those with the largest |z| give a good one.
        largest = np.where(tested, z, -1).argpartition(-keep, axis=None)[-keep:]
        promising = Pairs(tile, np.divmod(largest, wanted.shape[1]))
        cutoff = worst_of(promising.log_pvalue(sums.statistic, n))
    if cutoff < 0:
        wanted = tested & (z >= least_z(cutoff))
    elif cutoff < np.inf:
        wanted = tested
    places = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
    return places, Pairs(tile, places).log_pvalue(sums.statistic, n), n_tests
