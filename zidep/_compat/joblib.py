"""What joblib's current settings say about where tasks run.

This relies on `joblib.parallel.get_active_backend`, and on a backend's `supports_return_generator`
and, for Dask, its class name, `client` and `retrieval_context`.
"""

from contextlib import AbstractContextManager
from typing import Any

from joblib.parallel import get_active_backend


class Backend:
    """Threads, unless `joblib.parallel_config` names another backend."""

    def __init__(self) -> None:
        self._backend, _ = get_active_backend(prefer="threads")

    def count_workers(self, n_jobs: int | None) -> int:
        if n_jobs is None:
            # With a preference for threads, joblib would forget the configured number.
            _, n_jobs = get_active_backend()
        return self._backend.effective_n_jobs(1 if n_jobs is None else n_jobs)

    @property
    def streams_results(self) -> bool:
        return getattr(self._backend, "supports_return_generator", False)

    @property
    def dask_client(self) -> Any:
        """The client of a Dask cluster, or None for any other backend."""
        is_dask = type(self._backend).__name__ == "DaskDistributedBackend"
        return self._backend.client if is_dask else None

    def waiting(self) -> AbstractContextManager[Any]:
        """Free this thread's place, if it is itself a worker that now waits for other tasks."""
        return self._backend.retrieval_context()
