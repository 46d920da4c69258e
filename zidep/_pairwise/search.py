"""Find the pairs with the strongest evidence, keeping only the candidates of each tile."""

from functools import partial
from typing import NamedTuple

import numpy as np

from zidep._core.cumulants import Cumulants
from zidep._core.significance import least_z, log_pvalue, pvalue_from_log, qvalues, z_score
from zidep._pairwise.comparison import Comparison, Reducer, TileName
from zidep._pairwise.job import check_result_size
from zidep._pairwise.tile import Needs, Places, Tile, is_short, mask_of, measure
from zidep._typing import Array

# A row of the table of pairs has nine fields of eight bytes.
PAIR_BYTES = 72


class Candidates(NamedTuple):
    """Pairs of column positions. The least `key` is the strongest, and NaN is no test.

    The key is log p. Where weights allow no p-value, it is minus the size of the classical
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


class Found(NamedTuple):
    x: Array
    y: Array
    pvalue: Array
    qvalue: Array


def strongest_pairs(
    comparison: Comparison,
    x_order: Array,
    y_order: Array,
    *,
    top: int | None,
    fdr: float | None,
    max_result_bytes: float,
) -> Found:
    """Rank the distinct pairs, as `Operands` defines them, by the test alone."""
    # Exact q-values need every p-value up to fdr, so then `top` cuts only at the very end.
    keep = top if fdr is None else None
    cutoff = np.inf if fdr is None else np.log(fdr) + 1e-12

    def reducer_for(name: TileName) -> Reducer:
        orders = x_order[comparison.x_parts[name[0]]], y_order[comparison.y_parts[name[1]]]
        return partial(_candidates, None if comparison.y is comparison.x else orders, cutoff, keep)

    found: list[Candidates] = []
    n_found = n_tests = 0
    for _, (candidates, tested) in comparison.map(reducer_for):
        found.append(candidates)
        n_found, n_tests = n_found + len(candidates.x), n_tests + tested
        if keep is not None and n_found >= (keep if cutoff == np.inf else 1.5 * keep):
            found, n_found = [_merge(found).strongest(keep)], keep
            cutoff = _worst(found[0].key)
        elif fdr is not None:
            check_result_size("The pairs with p <= fdr", n_found * PAIR_BYTES, max_result_bytes)

    x, y, key = _merge(found).strongest(keep)
    pvalue = pvalue_from_log(key) if comparison.layout.counts_rows else np.full(len(key), np.nan)
    pairs = Found(x, y, pvalue, qvalues(pvalue, n_tests))
    if fdr is None:
        return pairs
    discoveries = np.flatnonzero(pairs.qvalue <= fdr)[:top]
    return Found(*(field[discoveries] for field in pairs))


def _candidates(
    orders: tuple[Array, Array] | None, cutoff: float, keep: int | None, tile: Tile
) -> tuple[Candidates, int]:
    """Give a tile's best `keep` pairs with a key up to `cutoff`, and its number of tests."""
    wanted = mask_of(tile) if orders is None else orders[0][:, np.newaxis] < orders[1]
    if tile.is_diagonal:
        np.fill_diagonal(wanted, False)
    if tile.layout.counts_rows:
        (i, j), key, n_tests = _test(tile, wanted, cutoff, keep)
    else:
        i, j = np.nonzero(wanted)
        key, n_tests = -np.abs(measure(["classical"], (i, j), tile)["classical"]), 0
    x, y = tile.x_columns[i], tile.y_columns[j]
    if orders is None:
        x, y = np.minimum(x, y), np.maximum(x, y)
    if keep is not None and len(key) > keep:
        cutoff = min(cutoff, _worst(np.partition(key, keep - 1)[:keep]))
    found = Candidates(x, y, key).take(np.flatnonzero((key <= cutoff) | (cutoff == np.inf)))
    return found if keep is None else found.strongest(keep), n_tests


def _test(tile: Tile, wanted: Array, cutoff: float, keep: int | None) -> tuple[Places, Array, int]:
    """Give log p for the pairs whose z does not rule them out, and the number of tests."""
    sums = tile.sums(wanted, Needs(statistic=True))
    n = np.where(is_short(tile, sums.n), 0, sums.n)

    def log_pvalues(chosen: Array) -> tuple[Places, Array]:
        i, j = np.divmod(chosen, wanted.shape[1])
        null = Cumulants(*(part[i, j] for part in tile.null(mask_of(tile, (i, j)))))
        rows = np.broadcast_to(n, wanted.shape)[i, j]
        return (i, j), log_pvalue(sums.statistic[i, j], null, rows)

    z = np.abs(z_score(sums.statistic, tile.variance(wanted), n))
    tested = wanted & (z >= 0)
    n_tests = int(np.count_nonzero(tested))
    if keep is not None and cutoff == np.inf and n_tests > keep:
        # Any `keep` pairs give a cutoff, and those with the largest |z| give a good one.
        largest = np.where(tested, z, -1).argpartition(-keep, axis=None)[-keep:]
        cutoff = _worst(log_pvalues(largest)[1])
    if cutoff < np.inf:
        wanted = tested & (z >= (least_z(cutoff) if cutoff < 0 else 0))
    return *log_pvalues(np.flatnonzero(wanted)), n_tests


def _worst(keys: Array) -> float:
    """Give the cutoff that all these pairs pass. An untested pair passes only infinity."""
    return np.inf if np.isnan(keys).any() else float(keys.max())


def _merge(found: list[Candidates]) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*found, strict=True)))
