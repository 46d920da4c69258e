"""Encode columns for the kernels, a block at a time."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from zidep._input import Columns
from zidep._pairwise import plan
from zidep._pairwise.kernels import encoding
from zidep._pairwise.kernels.common import Entries, Lineup, Masses
from zidep._pairwise.kernels.margins import accumulate, empty_shapes
from zidep._pairwise.layout import Layout
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class Block:
    """All that a task needs to know of some columns, whose positions are `columns`.

    `by_stratum` lists the margins stratum by stratum, and `by_depth` does so with the fewest levels
    first.
    """

    columns: Array
    entries: Entries
    masses: Masses
    by_stratum: Array
    by_depth: Array
    sizes: plan.Sizes

    @property
    def depth(self) -> Array:
        """Each margin's positive levels."""
        return np.diff(self.entries.first_level) - 1

    @property
    def varies(self) -> Array:
        return self.masses.mean_lift > 0

    def lineup(
        self, columns: Array, margins: Array, layout: Layout, *, by_depth: bool = False
    ) -> Lineup:
        """Line up the margins that are in both masks."""
        order = self.by_depth if by_depth else self.by_stratum
        chosen = order[(columns[self.entries.column] & margins)[order]]
        strata = np.arange(layout.n_strata + 1, dtype=np.uint32)
        return Lineup(self.entries.stratum[chosen].searchsorted(strata), chosen)

    def reweighted(self, layout: Layout) -> "Block":
        return replace(self, masses=_weigh(self.entries, layout))


def make_blocks(columns: Columns, layout: Layout, n_partners: int, n_threads: int) -> list[Block]:
    """Encode all columns, the sparsest first. The result does not depend on the threads."""
    read = _reader(columns.values, layout)
    shares = np.linspace(0, layout.n_rows, plan.n_reads(columns) + 1).astype(int).tolist()
    with ThreadPoolExecutor(n_threads) as threads:
        # The rows are read twice, a share for each call: to count the entries, and to place them.
        counts = np.zeros((len(shares) - 1, columns.n_columns), np.int64)
        count = partial(read, rows=np.zeros(0, np.uint32), values=np.zeros(0, np.uint16))
        small = all(list(threads.map(count, shares, shares[1:], counts)))
        n_entries = counts.sum(axis=0)
        order = n_entries.argsort(kind="stable")
        starts = np.append(0, n_entries[order].cumsum())
        places = starts[order.argsort()] + counts.cumsum(axis=0) - counts
        rows = np.empty(starts[-1], np.uint32)
        values = np.empty(starts[-1], np.uint16 if small else float)
        list(threads.map(partial(read, rows=rows, values=values), shares, shares[1:], places))

        strata = layout.stratum_of_rows().astype(np.uint32) if layout.n_strata > 1 else None

        def encode(cut: tuple[int, int]) -> Block:
            own = starts[cut[0] : cut[1] + 1]
            span = slice(own[0], own[-1])
            entries = _sort(own - own[0], rows[span], values[span], strata)
            return _describe(order[slice(*cut)], entries, layout)

        cuts = plan.cut_into_blocks(n_entries[order], n_partners, layout.n_rows)
        return list(threads.map(encode, itertools.pairwise(cuts)))


def _reader(values: Any, layout: Layout) -> Callable[..., bool]:
    if sparse.issparse(values):
        by_row = values.tocsr()
        parts = map(for_numba, (by_row.indptr, by_row.indices, by_row.data))
        return partial(encoding.read_sparse, *parts, layout.order)
    return partial(encoding.read_dense, for_numba(values), layout.order)


def for_numba(array: Array) -> Array:
    """Give a read-only view in a dtype that Numba knows, so that a reader compiles once for it."""
    if array.dtype == np.float16 or not array.dtype.isnative:
        array = array.astype(float)
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _sort(starts: Array, rows: Array, values: Array, strata: Array | None) -> Entries:
    """Sort each column's entries, in place, by stratum and value, and find where those change."""
    keys = values if values.dtype.kind == "u" else _ranks(starts, values)
    if strata is None:
        _sort_by(starts, keys, rows)
    else:
        order = np.arange(len(rows), dtype=np.uint32)
        _sort_by(starts, keys.astype(np.uint32), order)
        stratum = strata[rows[order]]
        _sort_by(starts, stratum, order)
        rows[:], keys = rows[order], keys[order]

    opens = np.zeros(len(rows) + 1, dtype=bool)
    opens[starts] = True
    if strata is not None:
        opens[1:-1] |= stratum[1:] != stratum[:-1]
    margin_starts = np.flatnonzero(opens)
    opens[1:-1] |= keys[1:] != keys[:-1]
    opens[:-1] &= keys > 0  # The missing rows come first, in the place of zero.
    level_starts = np.flatnonzero(opens)
    levels_before = level_starts.searchsorted(margin_starts)
    first_margin, n_margins = margin_starts.searchsorted(starts), len(margin_starts) - 1
    return Entries(
        rows,
        first_entry=np.insert(level_starts, levels_before[:-1], margin_starts[:-1]),
        first_level=levels_before + np.arange(n_margins + 1),
        first_margin=first_margin,
        stratum=np.zeros(n_margins, np.uint32) if strata is None else stratum[margin_starts[:-1]],
        column=np.arange(len(starts) - 1, dtype=np.uint32).repeat(np.diff(first_margin)),
    )


def _ranks(starts: Array, values: Array) -> Array:
    """Replace amounts by small keys in the same order within each column. 0 stays 0."""
    keys = np.empty(len(values), np.uint32)
    for own, ranks in zip(
        np.split(values, starts[1:-1]), np.split(keys, starts[1:-1]), strict=True
    ):
        order = own.argsort()
        rising = own[order]
        rises = rising > 0
        rises[1:] = rising[1:] > rising[:-1]
        ranks[order] = rises.cumsum(dtype=np.uint32)
    return keys


def _sort_by(starts: Array, keys: Array, rows: Array) -> None:
    counts = np.zeros(int(keys.max(initial=0)) + 1, np.uint32)
    encoding.sort_entries(starts, keys, rows, counts, np.empty(np.diff(starts).max(), np.uint32))


def _describe(columns: Array, entries: Entries, layout: Layout) -> Block:
    masses, depth = _weigh(entries, layout), np.diff(entries.first_level) - 1
    first_level = entries.first_level[entries.first_margin]
    most_levels = np.zeros(len(columns), np.int64)
    np.maximum.at(most_levels, entries.column, depth)
    sizes = plan.Sizes(
        entries=np.diff(entries.first_entry[first_level]),
        levels=np.diff(first_level - entries.first_margin),
        margins=np.diff(entries.first_margin),
        depth=most_levels,
        complete=masses.missing == 0,
    )
    orders = entries.stratum.argsort(kind="stable"), np.lexsort((depth, entries.stratum))
    return Block(columns, entries, masses, *orders, sizes)


def _weigh(entries: Entries, layout: Layout) -> Masses:
    mass = np.diff(entries.first_entry).astype(float)
    if layout.is_weighted and len(mass):
        mass = np.add.reduceat(layout.weights[entries.rows], entries.first_entry[:-1]) * (mass > 0)
    n_margins = len(entries.stratum)
    masses = Masses(
        cumulative=np.empty(len(mass)),
        lift=np.zeros(len(mass)),
        mean_lift=np.empty(n_margins),
        shapes=empty_shapes(n_margins),
        missing=np.zeros(len(entries.first_margin) - 1),
    )
    accumulate(entries, mass, layout.totals, masses)
    return masses
