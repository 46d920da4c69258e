"""Run tasks where joblib's settings say: on threads, in processes or on a cluster."""

import itertools
import pickle
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, NamedTuple

import sklearn
from joblib import Parallel, cpu_count, delayed

from zidep._compat.joblib import Backend

# Results can come faster than they are used. Giving out few tasks at a time bounds the backlog.
_TASKS_PER_WORKER = 16
_TASKS_PER_DASK_WORKER = 3


class Task(NamedTuple):
    """A function's arguments: large ones that other tasks use too, and then the task's own."""

    shared: tuple[Any, ...]
    own: tuple[Any, ...]


class Stored(ABC):
    """A value that takes no memory until a task loads it. Another process is sent the value."""

    @abstractmethod
    def load(self) -> Any: ...

    def __reduce__(self) -> tuple[Any, ...]:
        return loaded, (self.load(),)


def loaded(value: Any) -> Any:
    return value.load() if isinstance(value, Stored) else value


class Scheduler:
    def __init__(self, n_jobs: int | None) -> None:
        self.backend = Backend()
        self.n_workers = max(self.backend.count_workers(n_jobs), 1)
        self._working_memory = sklearn.get_config()["working_memory"]
        self._on_cluster: dict[int, tuple[Any, Any]] = {}

    @cached_property
    def n_local_threads(self) -> int:
        return min(self.n_workers, cpu_count())

    def run(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Yield the results in no fixed order. A task is taken as late as possible."""
        if self.backend.dask_client is not None:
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
                return_as="generator_unordered" if self.backend.streams_results else "list",
            )
            yield from parallel(
                delayed(_run)(self._working_memory, function, *task.shared, *task.own)
                for task in wave
            )

    def run_here(self, function: Callable[..., Any], tasks: Iterable[Task]) -> Iterator[Any]:
        """Yield the results in order, from this process's threads. Hardly any of them wait."""
        calls = (
            partial(_run, self._working_memory, function, *task.shared, *task.own) for task in tasks
        )
        if self.n_local_threads == 1:
            yield from (call() for call in calls)
            return
        threads = ThreadPoolExecutor(self.n_local_threads)
        running: deque[Future[Any]] = deque()
        try:
            for call in calls:
                running.append(threads.submit(call))
                if len(running) > self.n_local_threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            threads.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Any], task: Task) -> Any:
        """Start a task on the Dask cluster, and return its future."""
        lives_there = any(map(_is_future, (*task.shared, *task.own)))
        shared = [self._send_once(argument, lives_there) for argument in task.shared]
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        arguments = self._working_memory, function, *shared, *task.own
        return self.backend.dask_client.submit(_run, *arguments, key=key)

    @property
    def n_submitted_at_once(self) -> int:
        return _TASKS_PER_DASK_WORKER * self.n_workers

    def _send_once(self, argument: Any, must_last: bool) -> Any:
        """What is scattered is lost with its worker. The result of a task is made again."""
        import dask

        if _is_future(argument):
            return argument
        if id(argument) not in self._on_cluster:
            client = self.backend.dask_client
            if must_last:
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                    future = client.submit(pickle.loads, pickle.dumps(argument), pure=False)
            else:
                (future,) = client.scatter([argument], hash=False)
            # The argument is kept too, so that no other can take its id.
            self._on_cluster[id(argument)] = argument, future
        return self._on_cluster[id(argument)][1]

    def _run_on_dask(self, function: Callable[..., Any], tasks: Iterator[Task]) -> Iterator[Any]:
        """Use the client itself: joblib resends arguments, and ignores a cluster of one thread."""
        from distributed import as_completed

        def submit(count: int) -> list[Any]:
            return [self.submit(function, task) for task in itertools.islice(tasks, count)]

        with self.backend.waiting():
            first = submit(self.n_submitted_at_once)
            running = as_completed(first, loop=self.backend.dask_client.loop)
            for future in running:
                yield future.result()
                running.update(submit(1))


def _run(working_memory: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """scikit-learn's settings belong to one thread, so a worker is given the caller's."""
    with sklearn.config_context(working_memory=working_memory):
        distinct = {id(argument): argument for argument in arguments}
        values = {key: loaded(argument) for key, argument in distinct.items()}
        return function(*(values[id(argument)] for argument in arguments))


def _is_future(argument: Any) -> bool:
    """Tell a value on the cluster, or a list of such."""
    from distributed import Future

    first = argument[0] if isinstance(argument, list) and argument else argument
    return isinstance(first, Future)
