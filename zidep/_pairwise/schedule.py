"""Run tasks where joblib's settings say: on threads, in processes or on a cluster."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, cpu_count, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

# Results can come faster than they are used. Giving out few tasks at a time bounds the backlog.
_TASKS_PER_WORKER = 16

# A task has some large arguments that other tasks use too, and then its own.
Task = tuple[tuple[Any, ...], tuple[Any, ...]]


class Scheduler:
    def __init__(self, n_jobs: int | None) -> None:
        self._backend = get_active_backend(prefer="threads")[0]
        self._n_workers = effective_n_jobs(n_jobs)
        self._on_cluster: dict[Any, Any] = {}

    @property
    def n_local_threads(self) -> int:
        return max(min(self._n_workers, cpu_count()), 1)

    def run(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Yield the results in no fixed order. A task is taken as late as possible."""
        if type(self._backend).__name__ == "DaskDistributedBackend":
            yield from self._run_on_dask(function, tasks)
            return
        streams = getattr(self._backend, "supports_return_generator", False)
        for first in tasks:
            wave = itertools.islice(tasks, _TASKS_PER_WORKER * self._n_workers - 1)
            parallel = Parallel(
                self._n_workers,
                prefer="threads",
                batch_size=1,
                max_nbytes=None,
                return_as="generator_unordered" if streams else "list",
            )
            calls = itertools.chain([first], wave)
            yield from parallel(delayed(function)(*large, *own) for large, own in calls)

    def _run_on_dask(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Use the client itself: joblib resends arguments, and ignores a cluster of one thread."""
        from distributed import as_completed

        client = self._backend.client

        def submit(task: Task) -> Any:
            for part in task[0]:
                if part not in self._on_cluster:
                    self._on_cluster[part] = client.scatter([part], hash=False)[0]
            return client.submit(
                function, *map(self._on_cluster.get, task[0]), *task[1], pure=False
            )

        with self._backend.retrieval_context():
            first = itertools.islice(tasks, 3 * max(self._n_workers, 1))
            running = as_completed(list(map(submit, first)), loop=client.loop)
            for future in running:
                yield future.result()
                running.update(list(map(submit, itertools.islice(tasks, 1))))


@contextmanager
def progress_bar(show: bool, n_tiles: int) -> Iterator[Callable[[], Any]]:
    if not show:
        yield lambda: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm. Install it, or install zidep with its 'progress' extra."
        ) from error
    with tqdm(total=n_tiles, desc="zidep", unit="tile") as bar:
        yield bar.update
