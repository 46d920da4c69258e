"""Check a large table slice by slice. It is read once, and its checked pieces are kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._batches import batch_values
from zidep._input.values.columns import CheckedTable, as_sparse
from zidep._input.values.containers import open_slice
from zidep._input.values.extraction import is_dask
from zidep._input.values.lazy_frames import LazyFrame, take_columns
from zidep._input.values.on_disk import OnDisk
from zidep._input.values.pieces import PiecedTable
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source
from zidep._options import Options
from zidep._typing import Array, NanPolicy
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task
from zidep._workers.storage import IN_MEMORY, ClusterStorage, Kept, Storage

# A frame is read column by column if it has so many batches of values.
_LARGE_FRAME = 4


class NeedsWholeTable(Exception):
    """The values can only be coded all together, as integers beyond 2^53 and ordered text are."""


class _Summary(NamedTuple):
    """Of one piece. A frame's slice also gives its `descriptors`, the columns about its rows."""

    shape: tuple[int, int]
    counts: Array
    has_missing: bool
    are_whole: bool
    originals: dict[int, Array]
    categories: dict[int, list[str]]
    descriptors: Any = None


class _Checks(NamedTuple):
    name: str
    nan_policy: NanPolicy
    signed: bool
    layout: str | None


@dataclass(frozen=True)
class Scanner:
    """One call's way to read large tables. The engine wants them in the `layout` "csr" or "csc"."""

    files: Storage
    layout: str
    options: Options

    def read(self, source: Source) -> CheckedTable:
        """Check any table. Only a large one is left in pieces."""
        if isinstance(source.data, PiecedTable):
            return replace(source.data, labels=source.labels)
        if isinstance(source.data, OnDisk):
            try:
                return self._read_matrix(source)
            except NeedsWholeTable:
                source = replace(source, data=source.data.load())
        if _is_large_frame(source):
            return self._read_each_column(source)
        return read_columns(source, self.options.nan_policy, allow_negative=self.options.signed)

    def read_frame(self, frame: LazyFrame, descriptors: list[int], name: str) -> Source:
        """Check a lazy frame. The columns that describe its rows come from the same scan."""
        compared = np.setdiff1d(np.arange(len(frame.labels)), descriptors)
        if len(compared) == 0:
            raise ValueError(f"{name} has no columns left to compare: all describe the rows.")
        is_of_dask = frame.n_slices is not None
        checks = self._checks(name)

        def tasks() -> Iterator[Task]:
            start = 0
            for part in frame.slices():
                yield Task((), (self._computed(part), start, compared, descriptors, checks))
                start += 0 if is_of_dask else len(part)

        storage, kept = self._keep(_check_frame, tasks(), frame.n_slices, is_of_dask)
        if not kept:
            raise ValueError(f"{name} has no rows (shape={(0, len(frame.labels))}).")
        table = _assemble(kept, 0, self.layout, storage)
        about_rows = None
        if descriptors or is_of_dask:
            about_rows = open_slice(frame.join([each.descriptors for each, _ in kept]), name)
        return Source(
            _in_memory_if_small(table),
            frame.labels[compared],
            about_rows.index if about_rows else None,
            name,
            index_kind="lazy",
            descriptors=about_rows and replace(about_rows, index_kind="lazy"),
        )

    def _read_matrix(self, source: Source) -> CheckedTable:
        matrix: OnDisk = source.data
        axis, slices, checks = matrix.axis, matrix.slices(), self._checks(source.name)
        # Each row and column is read once, in the order of the file.
        wanted, first, places = zip(
            *(np.unique(each, True, True) for each in (matrix.rows, matrix.columns)), strict=True
        )
        index = pd.RangeIndex(source.shape[0]) if source.index is None else source.index
        names = index[first[0]], source.names[first[1]]

        def task(part: slice) -> Task:
            inside = slice(*wanted[axis].searchsorted([part.start, part.stop]))
            picked, labels, shape = list(wanted), list(names), list(matrix.stored.shape)
            picked[axis], labels[axis] = picked[axis][inside] - part.start, labels[axis][inside]
            shape[axis] = part.stop - part.start
            return Task((), (self._computed(matrix.read(part)), shape, picked, labels, checks))

        is_of_dask = is_dask(matrix.stored)
        storage, kept = self._keep(_check_matrix, map(task, slices), len(slices), is_of_dask)
        table = _assemble(kept, axis, self.layout, storage).take(places[1])
        if not np.array_equal(places[0], np.arange(table.n_rows)):
            table = table.take_rows(places[0])
        return replace(_in_memory_if_small(table), labels=source.labels)

    def _read_each_column(self, source: Source) -> CheckedTable:
        """A column of floats stays the caller's own memory."""
        checks = self._checks(source.name)._replace(layout=None)
        tasks = (
            Task((), (source.take_columns(np.array([k])), checks)) for k in range(source.shape[1])
        )
        kept = list(IN_MEMORY.keep(_check, tasks, Scheduler(self.options.n_jobs)))
        return replace(_assemble(kept, 1, self.layout, IN_MEMORY), labels=source.labels)

    def _checks(self, name: str) -> _Checks:
        return _Checks(name, self.options.nan_policy, self.options.signed, self.layout)

    def _computed(self, part: Any) -> Any:
        """On a cluster, Dask's slices never come to this process."""
        if not is_dask(part):
            return part
        client = Scheduler(self.options.n_jobs).backend.dask_client
        return part.compute() if client is None else client.compute(part)

    def _keep(
        self, check: Any, tasks: Iterator[Task], n_tasks: int | None, is_of_dask: bool
    ) -> tuple[Storage, list[Kept]]:
        scheduler = Scheduler(self.options.n_jobs)
        storage = reader = self.files
        if is_of_dask and scheduler.backend.dask_client is not None:
            storage, reader = (
                ClusterStorage(scheduler),
                ClusterStorage(scheduler, reads_source=True),
            )
        results = reader.keep(check, tasks, scheduler, n_tasks)
        tracked = Progress(self.options.progress).track(results, "scanning", n_tasks, "slice")
        return storage, [(summary, pieces) for summary, pieces in tracked if pieces]


def _is_large_frame(source: Source) -> bool:
    """Columns of unlike dtypes would all become float64 in one array."""
    n_rows, n_columns = source.shape
    if not source.is_frame or n_columns <= 2 or n_rows * n_columns <= _LARGE_FRAME * batch_values():
        return False
    has_one_dtype = source.is_pandas and len(set(source.data.dtypes)) == 1
    return not (has_one_dtype or source.has_sparse_columns)


def _check_matrix(
    values: Any, shape: list[int], picked: list[Array], labels: list[pd.Index], checks: _Checks
) -> Kept:
    source = open_slice(values, checks.name)
    if list(source.shape) != shape:
        raise ValueError(
            f"{checks.name} gave a slice of shape {source.shape}, where {tuple(shape)} was due. If "
            "its rows change from one run to the next, write it to Parquet or zarr first."
        )
    source = source.take_columns(picked[1])
    if len(picked[0]) < shape[0]:
        source = source.take_rows(picked[0])
    return _check(replace(source, index=labels[0], labels=labels[1]), checks)


def _check_frame(
    frame: Any, start: int, compared: Array, descriptors: list[int], checks: _Checks
) -> Kept:
    if len(frame) == 0:
        return None, []
    source = open_slice(frame, checks.name).take_columns(compared)
    if source.index is None:  # For the messages about values.
        source = replace(source, index=pd.RangeIndex(start, start + len(frame)))
    summary, pieces = _check(source, checks)
    return summary._replace(descriptors=take_columns(frame, descriptors)), pieces


def _check(source: Source, checks: _Checks) -> Kept:
    table = read_columns(source, checks.nan_policy, allow_negative=checks.signed)
    if checks.layout is not None:
        table = replace(table, values=as_sparse(table.values, checks.layout))
    summary = _Summary(
        table.shape,
        table.entry_counts(),
        table.has_missing,
        table.are_whole,
        table.originals,
        table.categories,
    )
    return summary, [table.values]


def _assemble(kept: list[Kept], axis: int, layout: str, storage: Storage) -> PiecedTable:
    summaries: list[_Summary] = [summary for summary, _ in kept]
    starts = np.cumsum([0, *(each.shape[axis] for each in summaries)])
    if axis == 0:
        counts = np.sum([each.counts for each in summaries], axis=0)
        originals, categories = {}, summaries[0].categories
        if any(each.originals or each.categories != categories for each in summaries):
            raise NeedsWholeTable
    else:
        counts = np.concatenate([each.counts for each in summaries])
        placed = list(zip(starts.tolist(), summaries, strict=False))
        originals = {at + k: v for at, each in placed for k, v in each.originals.items()}
        categories = {at + k: v for at, each in placed for k, v in each.categories.items()}

    return PiecedTable(
        pieces=[piece for _, (piece,) in kept],
        axis=axis,
        starts=starts,
        layout=layout,
        n_all_rows=summaries[0].shape[0] if axis else int(starts[-1]),
        counts=counts,
        has_fractions=not all(each.are_whole for each in summaries),
        columns=np.arange(len(counts)),
        has_missing=any(each.has_missing for each in summaries),
        originals=originals,
        categories=categories,
        storage=storage,
    )


def _in_memory_if_small(table: PiecedTable) -> PiecedTable:
    """What the engines make of a small table then stays in memory too."""
    if table.n_stored > batch_values() or isinstance(table.storage, ClusterStorage):
        return table
    return replace(table, storage=IN_MEMORY)
