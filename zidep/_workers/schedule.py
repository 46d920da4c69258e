"""Run tasks where joblib's settings say: on threads, in processes or on a cluster."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from joblib import Parallel, cpu_count, delayed

from zidep._compat.joblib import Backend

# Results can come faster than they are used. Giving out few tasks at a time bounds the backlog.
_TASKS_PER_WORKER = 16
_TASKS_PER_DASK_WORKER = 3


class Task(NamedTuple):
    """A function's arguments: large ones that other tasks use too, and then the task's own."""

    shared: tuple[Any, ...]
    own: tuple[Any, ...]


class Scheduler:
    def __init__(self, n_jobs: int | None) -> None:
        self._backend = Backend()
        self.n_workers = max(self._backend.count_workers(n_jobs), 1)
        self._on_cluster: dict[int, tuple[Any, Any]] = {}

    @property
    def n_local_threads(self) -> int:
        return min(self.n_workers, cpu_count())

    def run(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Yield the results in no fixed order. A task is taken as late as possible."""
        if self._backend.dask_client is not None:
            yield from self._run_on_dask(function, tasks)
            return
        for first in tasks:
            others = itertools.islice(tasks, _TASKS_PER_WORKER * self.n_workers - 1)
            wave = itertools.chain([first], others)
            parallel = Parallel(
                self.n_workers,
                prefer="threads",
                batch_size=1,
                max_nbytes=None,
                return_as="generator_unordered" if self._backend.streams_results else "list",
            )
            yield from parallel(delayed(function)(*task.shared, *task.own) for task in wave)

    def _run_on_dask(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Use the client itself: joblib resends arguments, and ignores a cluster of one thread."""
        from distributed import as_completed

        client = self._backend.dask_client

        def send_once(argument: Any) -> Any:
            # The argument is kept too, so that no other can take its id.
            if id(argument) not in self._on_cluster:
                (future,) = client.scatter([argument], hash=False)
                self._on_cluster[id(argument)] = argument, future
            return self._on_cluster[id(argument)][1]

        def submit(count: int) -> list[Any]:
            return [
                client.submit(function, *map(send_once, task.shared), *task.own, pure=False)
                for task in itertools.islice(tasks, count)
            ]

        with self._backend.waiting():
            first = submit(_TASKS_PER_DASK_WORKER * self.n_workers)
            running = as_completed(first, loop=client.loop)
            for future in running:
                yield future.result()
                running.update(submit(1))
