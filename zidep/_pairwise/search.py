"""Find the pairs with the strongest evidence, keeping only the candidates of each tile."""

from functools import partial
from typing import Any

import numpy as np

from zidep._core.significance import least_z, qvalues
from zidep._input import Columns, Operands
from zidep._options import check_count, check_fdr
from zidep._pairwise.job import Job, check_result_size
from zidep._pairwise.schedule import map_tiles
from zidep._pairwise.tile import Needs, Tile
from zidep._typing import Array, NanPolicy

# A row of the table of pairs has nine fields of eight bytes.
_PAIR_BYTES = 72

Pairs = dict[str, Any]


def search_pairs(
    operands: Operands,
    job: Job,
    nan_policy: NanPolicy,
    *,
    top: int | None,
    fdr: float | None,
    max_result_bytes: float,
) -> tuple[Columns, Columns, Pairs]:
    """Give both sides as read, and the table of pairs with positions in "x" and "y"."""
    if top is not None:
        check_count("top", top)
    check_fdr(fdr)
    # How many pairs pass `fdr` shows only on the way.
    n_rows = min(operands.n_pairs, top or operands.n_pairs) if fdr is None else 0
    check_result_size(f"A table of {n_rows:,} pairs", n_rows * _PAIR_BYTES, max_result_bytes)
    x, y = operands.read(nan_policy)

    # Exact q-values need every p-value up to fdr, so then `top` cuts only at the very end.
    keep = top if fdr is None else None
    cutoff = np.inf if fdr is None else np.log(fdr) + 1e-12

    def reducer_for(rows: slice, columns: slice) -> partial[tuple[Pairs, int]]:
        return partial(_candidates, operands.x_order[rows], operands.y_order[columns], cutoff, keep)

    found: list[Pairs] = []
    n_found = n_tests = 0
    needs = Needs(rho=True, bounds=True, test=True)
    for rows, columns, (pairs, tested) in map_tiles(x, y, job, needs, reducer_for):
        pairs["x"] += rows.start
        pairs["y"] += columns.start
        found.append(pairs)
        n_found += len(pairs["x"])
        n_tests += tested
        if keep is not None and n_found >= 1.5 * keep:
            found, n_found = [_strongest(found, keep)], keep
            cutoff = _worst(found[0]["log_pvalue"])
        elif fdr is not None:
            check_result_size("The pairs with p <= fdr", n_found * _PAIR_BYTES, max_result_bytes)

    pairs = _strongest(found, keep)
    pairs["pvalue"] = np.exp(pairs.pop("log_pvalue"))
    pairs["qvalue"] = qvalues(pairs["pvalue"], n_tests)
    if fdr is not None:
        discoveries = np.flatnonzero(pairs["qvalue"] <= fdr)[:top]
        pairs = {name: values[discoveries] for name, values in pairs.items()}
    return x, y, pairs


def _candidates(
    x_order: Array, y_order: Array, cutoff: float, keep: int | None, tile: Tile
) -> tuple[Pairs, int]:
    """Give a tile's best `keep` pairs with log p <= cutoff, and its number of tests."""
    wanted = x_order[:, np.newaxis] < y_order
    z = np.abs(tile.z_scores())
    tested = wanted & ~np.isnan(z)
    n_tests = int(np.count_nonzero(tested))
    if keep is not None and cutoff == np.inf and n_tests > keep:
        # Any `keep` pairs give a cutoff, and those with the largest |z| give a good one.
        largest = np.where(tested, z, -1).argpartition(-keep, axis=None)[-keep:]
        cutoff = _worst(tile.log_pvalues_at(*np.unravel_index(largest, z.shape)))
    if cutoff < np.inf:
        wanted &= z >= (least_z(cutoff) if cutoff < 0 else 0)

    i, j = np.divmod(np.flatnonzero(wanted), z.shape[1])
    log_p = tile.log_pvalues_at(i, j)
    chosen = np.flatnonzero(~(log_p > cutoff))
    if keep is not None:
        chosen = np.sort(chosen[log_p[chosen].argsort(kind="stable")[:keep]])
    i, j = i[chosen], j[chosen]
    return {"x": i, "y": j, **tile.estimates_at(i, j), "log_pvalue": log_p[chosen]}, n_tests


def _worst(log_p: Array) -> float:
    """Give the cutoff that all these pairs pass. An untested pair passes only infinity."""
    return np.inf if np.isnan(log_p).any() else float(log_p.max())


def _strongest(found: list[Pairs], keep: int | None) -> Pairs:
    """Merge and empty `found`: by evidence with NaN last, and then by position."""
    merged = {name: np.concatenate([part.pop(name) for part in found]) for name in list(found[0])}
    order = np.lexsort((merged["y"], merged["x"], merged["log_pvalue"]))[:keep]
    return {name: merged.pop(name)[order] for name in list(merged)}
