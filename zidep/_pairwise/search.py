"""Find the pairs with the strongest evidence, keeping only the candidates of each tile."""

from functools import partial
from typing import NamedTuple

import numpy as np

from zidep._checks import check_result_size
from zidep._core.testing.significance import least_z, pvalue_from_log, qvalues
from zidep._input import Overlap
from zidep._pairwise.comparison import Comparison, Reducer, TileName
from zidep._pairwise.quantities import Pairs, measure
from zidep._pairwise.tiles.protocol import Needs, Places, Tile, has_too_few_rows, mask_of
from zidep._typing import Array

# A row of the table of pairs has nine fields of eight bytes.
PAIR_BYTES = 72
# Candidates are sorted and cut once they are this many times as many as are to be kept.
_BACKLOG = 1.5


class Candidates(NamedTuple):
    """Pairs of column positions. The least `key` is the strongest, and NaN is no test.

    The key is log p. Where there are no p-values, it is minus the size of the classical
    correlation.
    """

    x: Array
    y: Array
    key: Array

    def take(self, chosen: Array) -> "Candidates":
        return Candidates(*(field[chosen] for field in self))

    def strongest(self, count: int | None) -> "Candidates":
        """Sort by evidence with NaN last, and then by position."""
        return self.take(np.lexsort((self.y, self.x, self.key))[:count])


class Limits(NamedTuple):
    """A candidate has a key of at most `cutoff`, and is among its tile's best `keep`."""

    cutoff: float
    keep: int | None


class RankedPairs(NamedTuple):
    x: Array
    y: Array
    pvalue: Array
    qvalue: Array


def strongest_pairs(
    comparison: Comparison,
    overlap: Overlap,
    *,
    top: int | None,
    fdr: float | None,
    max_result_bytes: float,
) -> RankedPairs:
    """Rank the pairs that `overlap` leaves, by the test alone."""
    # Exact q-values need every p-value up to fdr, so then `top` cuts only at the very end.
    keep = top if fdr is None else None
    cutoff = np.inf if fdr is None else np.log(fdr) + 1e-12

    def reducer_for(name: TileName) -> Reducer:
        a, b = name
        wanted = None
        if not comparison.is_symmetric:
            wanted = overlap.is_pair(comparison.x_parts[a], comparison.y_parts[b])
        return partial(_candidates, wanted, Limits(cutoff, keep))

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
                best = _merge(found).strongest(keep)
                found, n_found = [best], keep
                cutoff = _worst(best.key)
        elif fdr is not None:
            check_result_size("The pairs with p <= fdr", n_found * PAIR_BYTES, max_result_bytes)

    x, y, key = _merge(found).strongest(keep)
    pvalue = pvalue_from_log(key) if comparison.rows.has_pvalues else np.full(len(key), np.nan)
    pairs = RankedPairs(x, y, pvalue, qvalues(pvalue, n_tests))
    if fdr is None:
        return pairs
    discoveries = np.flatnonzero(pairs.qvalue <= fdr)[:top]
    return RankedPairs(*(field[discoveries] for field in pairs))


def _candidates(wanted: Array | None, limits: Limits, tile: Tile) -> tuple[Candidates, int]:
    """Return a tile's candidates, and its number of tests. A symmetric search needs no mask."""
    is_symmetric = wanted is None
    if wanted is None:
        wanted = mask_of(tile)
        if tile.is_diagonal:
            np.fill_diagonal(wanted, False)
    if tile.rows.has_pvalues:
        (i, j), key, n_tests = _test_all(tile, wanted, limits)
    else:
        i, j = np.nonzero(wanted)
        key = -np.abs(measure(["classical"], (i, j), tile)["classical"])
        n_tests = 0

    x, y = tile.x_columns[i], tile.y_columns[j]
    if is_symmetric:
        x, y = np.minimum(x, y), np.maximum(x, y)
    found = Candidates(x, y, key)
    cutoff, keep = limits
    if keep is not None and len(key) > keep:
        best_keys = np.partition(key, keep - 1)[:keep]
        cutoff = min(cutoff, _worst(best_keys))
    if cutoff < np.inf:
        found = found.take(np.flatnonzero(key <= cutoff))
    if keep is not None:
        found = found.strongest(keep)
    return found, n_tests


def _test_all(tile: Tile, wanted: Array, limits: Limits) -> tuple[Places, Array, int]:
    """Test each pair on the tile that can measure it."""
    found, n_tests = [], 0
    is_left = wanted.copy()
    for refitted in tile.refitted(wanted):
        is_left[refitted.places] = False
        log_p = measure(["log_pvalue"], refitted.new_places, refitted.tile)["log_pvalue"]
        found.append(Candidates(*refitted.places, log_p))
        n_tests += int(np.count_nonzero(~np.isnan(log_p)))
    places, log_p, n_tested = _test(tile, is_left, limits)
    i, j, log_p = _merge([Candidates(*places, log_p), *found])
    return (i, j), log_p, n_tests + n_tested


def _test(tile: Tile, wanted: Array, limits: Limits) -> tuple[Places, Array, int]:
    """Return log p for the pairs whose z does not rule them out, and the number of tests."""
    sums = tile.sums(wanted, Needs(statistic=True))
    assert sums.statistic is not None
    n = np.where(has_too_few_rows(tile, sums.n), 0, sums.n)
    z = np.abs(Pairs(tile, None).tested_z(sums.statistic, n, wanted))
    tested = wanted & ~np.isnan(z)
    n_tests = int(np.count_nonzero(tested))

    cutoff, keep = limits
    if keep is not None and cutoff == np.inf and n_tests > keep:
        # Any `keep` pairs give a cutoff, and those with the largest |z| give a good one.
        largest = np.where(tested, z, -1).argpartition(-keep, axis=None)[-keep:]
        promising = Pairs(tile, np.divmod(largest, wanted.shape[1]))
        cutoff = _worst(promising.log_pvalue(sums.statistic, n))
    if cutoff < 0:
        wanted = tested & (z >= least_z(cutoff))
    elif cutoff < np.inf:
        wanted = tested
    places = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
    return places, Pairs(tile, places).log_pvalue(sums.statistic, n), n_tests


def _worst(keys: Array) -> float:
    """Return the cutoff that all these pairs pass. An untested pair passes only infinity."""
    return np.inf if np.isnan(keys).any() else float(keys.max())


def _merge(found: list[Candidates]) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*found, strict=True)))
