"""Columns as the kernels take them, a block at a time."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from zidep._core.testing.autocovariance import Autocovariance
from zidep._input import CheckedTable, Columns
from zidep._pairwise import plan
from zidep._pairwise.compiled.autocovariance import block_autocovariance
from zidep._pairwise.compiled.entries import entries_of_csc, read_entries, sort_entries
from zidep._pairwise.compiled.kernels.arrays import Encoded, Entries, Masses, Selection
from zidep._pairwise.compiled.kernels.encoding import number_levels, score_entries
from zidep._pairwise.compiled.kernels.formulas import empty_moments, fill_masses
from zidep._pairwise.costs import Sizes
from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task
from zidep._workers.storage import Kept


@dataclass(frozen=True, eq=False)
class Block:
    """All that a task needs to know of some columns, whose positions are `columns`.

    `by_stratum` lists the margins stratum by stratum, and `by_levels` does so with the fewest
    levels first. The columns have an `autocovariance` if rows are related.
    """

    columns: Array
    entries: Entries
    masses: Masses
    by_stratum: Array
    by_levels: Array
    sizes: Sizes
    autocovariance: Autocovariance | None
    _scores: list[Array] = field(default_factory=list, init=False)

    @property
    def encoded(self) -> Encoded:
        return Encoded(self.entries, self.masses)

    @property
    def positive_levels(self) -> Array:
        """The number of them in each margin."""
        return np.diff(self.entries.first_level) - 1

    @property
    def varies(self) -> Array:
        """For each margin, whether it has more than one value."""
        return self.masses.mean_shifted > 0

    def level_of_entries(self) -> Array:
        """Return each entry's level, counted from its margin's zero."""
        levels = np.empty(len(self.entries.rows), np.uint32)
        number_levels(self.entries, levels)
        return levels

    def shifted_scores(self, n_rows: int) -> sparse.csr_array:
        """Return them times their strata's masses, as columns by rows. None may be missing."""
        entries, scores = self.entries, np.empty(len(self.entries.rows))
        score_entries(entries, self.masses, scores)
        starts = entries.first_entry[entries.first_level[entries.first_margin]].astype(np.int32)
        return sparse.csr_array(
            (scores, entries.rows.view(np.int32), starts), (len(self.columns), n_rows)
        )

    def scores(self, n_rows: int) -> Array:
        """Return the scores of one stratum, times its rows. Those of a full block are kept."""
        if self._scores:
            return self._scores[0]
        scores = self.shifted_scores(n_rows).toarray()
        scores -= scores.mean(axis=1, keepdims=True)
        if scores.size < 4 * len(self.entries.rows):
            self._scores.append(scores)
        return scores

    def select(self, margins: Array, n_strata: int, *, by_levels: bool = False) -> Selection:
        """List the margins of a mask."""
        order = self.by_levels if by_levels else self.by_stratum
        chosen = order[margins[order]]
        strata = np.arange(n_strata + 1, dtype=np.uint32)
        return Selection(self.entries.stratum[chosen].searchsorted(strata), chosen)

    def margins_of(self, columns: Array) -> Array:
        """Turn a mask of columns into a mask of margins."""
        return columns[self.entries.column]

    def reweighted(self, rows: SortedRows) -> "Block":
        return replace(self, masses=_weigh(self.entries, rows))


def make_blocks(
    table: CheckedTable, rows: SortedRows, n_partners: int, scheduler: Scheduler, progress: Progress
) -> list[tuple[Array, Any]]:
    """Encode all columns, the sparsest first. Return each block's columns and its handle."""
    if isinstance(table, Columns) and table.layout != "csc":
        with progress.stage("reading"):
            blocks = _all_at_once(table, rows, n_partners, scheduler)
        return [(block.columns, block) for block in blocks]

    counts = table.entry_counts()
    positions = counts.argsort(kind="stable")
    cuts = plan.cut_into_blocks(counts[positions], n_partners, rows, table.are_whole)
    parts = np.split(positions, cuts[1:-1])
    tasks = (Task((rows,), (table.take(part).later(), part)) for part in parts)
    kept = table.storage.keep(_encode_block, tasks, scheduler, len(parts))
    handles = [handle for _, (handle,) in progress.track(kept, "reading", len(parts), "block")]
    return list(zip(parts, handles, strict=True))


def _all_at_once(
    columns: Columns, rows: SortedRows, n_partners: int, scheduler: Scheduler
) -> list[Block]:
    """A table that is stored by rows gives all its columns in one pass."""
    strata = rows.strata(np.uint32)
    positions, unsorted = read_entries(columns, rows.order, scheduler)

    def encode(begin: int, end: int) -> Block:
        entries = sort_entries(unsorted.columns(begin, end), strata)
        return _block_of(positions[begin:end], entries, rows)

    are_counts = unsorted.values.dtype.kind == "u"
    cuts = plan.cut_into_blocks(np.diff(unsorted.starts), n_partners, rows, are_counts)
    return list(scheduler.run_here(encode, [Task((), cut) for cut in itertools.pairwise(cuts)]))


def _encode_block(rows: SortedRows, columns: Columns, positions: Array) -> Kept:
    entries = sort_entries(entries_of_csc(columns, rows.order), rows.strata(np.uint32))
    return None, [_block_of(positions, entries, rows)]


def _block_of(columns: Array, entries: Entries, rows: SortedRows) -> Block:
    masses = _weigh(entries, rows)
    positive_levels = np.diff(entries.first_level) - 1
    most_levels = np.zeros(len(columns), np.int64)
    np.maximum.at(most_levels, entries.column, positive_levels)
    first_level_of_column = entries.first_level[entries.first_margin]
    n_margins = np.diff(entries.first_margin)
    sizes = Sizes(
        entries=np.diff(entries.first_entry[first_level_of_column]),
        levels=np.diff(first_level_of_column) - n_margins,
        margins=n_margins,
        most_levels=most_levels,
        complete=masses.missing == 0,
    )
    by_stratum = entries.stratum.argsort(kind="stable")
    by_levels = np.lexsort((positive_levels, entries.stratum))
    autocovariance = (
        None if rows.dependence is None else block_autocovariance(entries, masses, rows)
    )
    return Block(columns, entries, masses, by_stratum, by_levels, sizes, autocovariance)


def _weigh(entries: Entries, rows: SortedRows) -> Masses:
    mass = np.subtract(entries.first_entry[1:], entries.first_entry[:-1], dtype=float)
    if rows.weights is not None:
        occupied = mass > 0
        starts = entries.first_entry[:-1][occupied]
        mass[occupied] = np.add.reduceat(rows.weights[entries.rows], starts)
    n_margins = len(entries.stratum)
    masses = Masses(
        cumulative=np.empty(len(mass)),
        shifted=np.zeros(len(mass)),
        mean_shifted=np.empty(n_margins),
        moments=empty_moments(n_margins),
        missing=np.zeros(len(entries.first_margin) - 1),
    )
    fill_masses(entries, mass, rows.totals, masses)
    return masses
