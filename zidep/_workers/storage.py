"""Where large values wait for their tasks: in memory, in a temporary file, or on a cluster.

Each storage gives a handle for a value. A task that gets the handle as an argument sees the value.
"""

import errno
import mmap
import pickle
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import IO, Any

import joblib

from zidep._batches import working_bytes
from zidep._checks import spell_bytes
from zidep._workers.schedule import Scheduler, Stored, Task, loaded

# The share of the working memory that is filled before anything goes to the disk.
_HELD_SHARE = 1 / 16
_ALIGNMENT = 64
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# A task's small summary, and its large values or their handles.
Kept = tuple[Any, list[Any]]


class Storage:
    """This one keeps everything in memory."""

    def keep(
        self,
        function: Callable[..., Kept],
        tasks: Iterable[Task],
        scheduler: Scheduler,
        n_tasks: int | None = None,
    ) -> Iterator[Kept]:
        """Yield each task's summary, and the handles of its values, in the order of the tasks."""
        return scheduler.run_here(function, tasks)

    def later(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return a handle for a result that need not be computed before a task wants it."""
        return _Later(function, arguments)

    def fetch(self, handle: Any) -> Any:
        return loaded(handle)


IN_MEMORY = Storage()


class _Later(Stored):
    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._function, self._arguments = function, arguments

    def load(self) -> Any:
        return self._function(*map(loaded, self._arguments))


class FileStorage(Storage):
    """One temporary file, which is opened once it is needed.

    It has no name, so no other user can read it, and it is gone even if the process is killed.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._n_held = self._n_written = 0

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def keep(
        self,
        function: Callable[..., Kept],
        tasks: Iterable[Task],
        scheduler: Scheduler,
        n_tasks: int | None = None,
    ) -> Iterator[Kept]:
        before, n_done = self._n_written, 0
        try:
            with closing(scheduler.run_here(function, tasks)) as results:  # type: ignore[type-var]
                for summary, values in results:
                    values[:] = map(self._put, values)
                    n_done += 1
                    yield summary, values
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            rest = (self._n_written - before) * max((n_tasks or 0) / (n_done + 1), 1)
            raise _no_room_error(error, before + rest) from None

    def _put(self, value: Any) -> Any:
        buffers: list[pickle.PickleBuffer] = []
        header = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        parts = [memoryview(header), *(buffer.raw() for buffer in buffers)]
        n_bytes = sum(map(len, parts))
        if self._n_held + n_bytes <= _HELD_SHARE * working_bytes():
            self._n_held += n_bytes
            return value

        start = _round_up(self._n_written, mmap.ALLOCATIONGRANULARITY)
        spans, length = [], 0
        for data in parts:
            first = _round_up(length, _ALIGNMENT)
            length = first + len(data)
            spans.append(slice(first, length))
        self._n_written = start + length
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="zidep-", buffering=0)  # noqa: SIM115
        for span, data in zip(spans, parts, strict=True):
            self._file.seek(start + span.start)
            while len(data):
                data = data[self._file.write(data) :]
        self._file.truncate(self._n_written)
        return _InFile(self._file, start, spans)


class _InFile(Stored):
    """A pickle, and then its arrays. Those are mapped, so only what a task touches is read."""

    def __init__(self, file: IO[bytes], start: int, spans: list[slice]) -> None:
        self._file, self._start, self._spans = file, start, spans

    def load(self) -> Any:
        length = self._spans[-1].stop
        mapped = mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_COPY, offset=self._start)
        header, *arrays = (memoryview(mapped)[span] for span in self._spans)
        return pickle.loads(header, buffers=arrays)


def _round_up(n_bytes: int, unit: int) -> int:
    return -(-n_bytes // unit) * unit


def _no_room_error(error: OSError, n_bytes: float) -> OSError:
    return OSError(
        error.errno,
        f"There is no room for the table's pieces in {tempfile.gettempdir()}. They need at least "
        f"{spell_bytes(n_bytes)}, and up to three times that with the later steps. Choose another "
        "folder with tempfile.tempdir = '/path', or with the variable TMPDIR before Python starts.",
    )


class ClusterStorage(Storage):
    """Dask's workers hold the values, spill them, and make them again if a worker is lost."""

    def __init__(self, scheduler: Scheduler, *, reads_source: bool = False) -> None:
        self._scheduler, self._client = scheduler, scheduler.backend.dask_client
        self._reads_source = reads_source

    def keep(
        self,
        function: Callable[..., Kept],
        tasks: Iterable[Task],
        scheduler: Scheduler,
        n_tasks: int | None = None,
    ) -> Iterator[Kept]:
        running: deque[tuple[Any, Any]] = deque()
        with scheduler.backend.waiting():
            for task in tasks:
                result = scheduler.submit(function, task)
                running.append((result, self.later(_describe, result, self._reads_source)))
                if len(running) >= scheduler.n_submitted_at_once:
                    yield self._handles(*running.popleft())
            while running:
                yield self._handles(*running.popleft())

    def _handles(self, result: Any, description: Any) -> Kept:
        summary, n_values, digest = description.result()
        if self._reads_source:
            result = self.later(_unchanged, result, digest)
        return summary, [self.later(_value_of, result, k) for k in range(n_values)]

    def later(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._scheduler.submit(function, Task((), arguments))

    def fetch(self, handle: Any) -> Any:
        return self._client.gather(handle)


def _describe(result: Kept, wants_digest: bool) -> tuple[Any, int, str | None]:
    summary, values = result
    return summary, len(values), _digest(values) if wants_digest else None


def _value_of(result: Kept, number: int) -> Any:
    return result[1][number]


def _digest(matrices: list[Any]) -> str:
    return joblib.hash([(each.data, each.indices, each.indptr) for each in matrices])


def _unchanged(result: Kept, digest: str) -> Kept:
    """After the loss of a worker, Dask reads a slice of the source again, and this runs again."""
    if _digest(result[1]) != digest:
        raise ValueError(
            "A worker was lost, and the table gave other rows when they were read again. Write it "
            "to Parquet or zarr first, and pass that."
        )
    return result
