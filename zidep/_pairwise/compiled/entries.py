"""Read a table's entries, and sort them into margins and levels."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from zidep._input import Columns
from zidep._pairwise import plan
from zidep._pairwise.compiled.kernels import encoding, sorting
from zidep._pairwise.compiled.kernels.arrays import Entries
from zidep._typing import Array
from zidep._workers.schedule import Scheduler, Task


class Unsorted(NamedTuple):
    """Some columns' entries, in the order of the rows. Column c has those from `starts[c]`.

    The value 0 stands for a missing one.
    """

    starts: Array
    rows: Array
    values: Array

    def columns(self, begin: int, end: int) -> "Unsorted":
        first, last = self.starts[begin], self.starts[end]
        starts = self.starts[begin : end + 1] - first
        return Unsorted(starts, self.rows[first:last], self.values[first:last])


def read_entries(columns: Columns, order: Array, scheduler: Scheduler) -> tuple[Array, Unsorted]:
    """Read the rows `order`. Return the columns' positions, sparsest first, and their entries."""
    count: Any
    read: Any
    if columns.layout == "csr":
        count, read = encoding.count_sparse, encoding.read_sparse
        table = csr_for_numba(columns.matrix())
    else:
        count, read = encoding.count_dense, encoding.read_dense
        table = [for_numba(columns.matrix())]

    # Each call of a kernel takes one share of the rows.
    cuts = np.linspace(0, len(order), plan.n_reads(columns) + 1).astype(int).tolist()
    shares = list(itertools.pairwise(cuts))

    counts = np.zeros((len(shares), columns.n_columns), np.int64)
    tasks = (
        Task((*table, order), (*share, own)) for share, own in zip(shares, counts, strict=True)
    )
    are_small = list(scheduler.run_here(count, tasks))

    n_entries = counts.sum(axis=0)
    positions = n_entries.argsort(kind="stable")
    starts = np.append(0, n_entries[positions].cumsum())

    # A share's entries of a column follow those of the earlier shares.
    column_start = starts[positions.argsort()]
    places = column_start + counts.cumsum(axis=0) - counts
    rows = np.empty(starts[-1], np.uint32)
    values = np.empty(starts[-1], np.uint16 if all(are_small) else float)
    tasks = (
        Task((*table, order), (*share, own, rows, values))
        for share, own in zip(shares, places, strict=True)
    )
    list(scheduler.run_here(read, tasks))
    return positions, Unsorted(starts, rows, values)


def entries_of_csc(columns: Columns, order: Array) -> Unsorted:
    """Within a stratum the rows `order` rise, so each column's entries can stay as they are."""
    matrix: Any = columns.matrix()
    starts, values = matrix.indptr.astype(np.int64), matrix.data
    place = np.full(columns.n_rows, len(order), np.uint32)
    place[order] = np.arange(len(order), dtype=np.uint32)
    rows = place[matrix.indices]
    if len(order) < columns.n_rows:
        kept = np.flatnonzero(rows < len(order))
        starts, rows, values = kept.searchsorted(starts), rows[kept], values[kept]

    values = np.nan_to_num(values) if columns.has_missing else values
    are_small = values.max(initial=0) < 2**16 and columns.are_whole
    return Unsorted(starts, rows, values.astype(np.uint16 if are_small else float))


def for_numba(array: Any) -> Array:
    """Return a read-only view in a dtype that Numba knows, so a reader compiles once for it."""
    if array.dtype == np.float16 or not array.dtype.isnative:
        array = array.astype(float)
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


def csr_for_numba(matrix: Any) -> list[Array]:
    return [for_numba(part) for part in (matrix.indptr, matrix.indices, matrix.data)]


def sort_entries(unsorted: Unsorted, strata: Array | None) -> Entries:
    """Sort each column's entries, in place, by stratum and value. `strata` has each row's."""
    starts, rows, values = unsorted
    if values.dtype.kind == "u":
        _sort_by(starts, values, rows)
    else:
        room = sorting.room_to_sort(np.diff(starts).max())
        sorting.sort_amounts(starts, values.view(np.uint64), rows, room)
    if strata is None:
        return _find_levels(starts, rows, values, None)

    # The second sort keeps the order of the first within each stratum.
    order, stratum = np.arange(len(rows), dtype=np.uint32), strata[rows]
    _sort_by(starts, stratum, order)
    rows[:] = rows[order]
    return _find_levels(starts, rows, values[order], stratum)


def _find_levels(starts: Array, rows: Array, keys: Array, stratum: Array | None) -> Entries:
    """Find the sorted entries at which a new margin or a new level opens."""
    opens = np.zeros(len(rows) + 1, dtype=bool)
    opens[starts] = True
    if stratum is not None:
        opens[1:-1] |= stratum[1:] != stratum[:-1]
    margin_starts = np.flatnonzero(opens)
    n_margins = len(margin_starts) - 1

    opens[1:-1] |= keys[1:] != keys[:-1]
    opens[:-1] &= keys > 0
    positive_starts = np.flatnonzero(opens)
    positives_before = positive_starts.searchsorted(margin_starts)

    first_margin = margin_starts.searchsorted(starts)
    columns = np.arange(len(starts) - 1, dtype=np.uint32)
    return Entries(
        rows,
        # Each margin also gets a level 0, which holds its missing rows.
        first_entry=np.insert(positive_starts, positives_before[:-1], margin_starts[:-1]),
        first_level=positives_before + np.arange(n_margins + 1),
        first_margin=first_margin,
        stratum=np.zeros(n_margins, np.uint32) if stratum is None else stratum[margin_starts[:-1]],
        column=columns.repeat(np.diff(first_margin)),
    )


def _sort_by(starts: Array, keys: Array, rows: Array) -> None:
    counts = np.zeros(int(keys.max(initial=0)) + 1, np.uint32)
    spare = np.empty(np.diff(starts).max(), np.uint32)
    sorting.sort_entries(starts, keys, rows, counts, spare)
