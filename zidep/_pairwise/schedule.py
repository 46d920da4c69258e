"""Run the tiles of a job through joblib."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

from zidep._input import Columns
from zidep._pairwise.direct import direct_tile, is_small
from zidep._pairwise.job import Job
from zidep._pairwise.tile import Needs, Tile

# The modules that need Numba are imported only once a job is too large for the direct path.
if TYPE_CHECKING:
    from zidep._pairwise.blocks import Block

Result = TypeVar("Result")

# joblib does not wait for results to be consumed. Giving out tiles in waves bounds the backlog.
_WAVE_TILES_PER_WORKER = 16

_blas_lock = threading.Lock()
_thread_pools = functools.cache(ThreadpoolController)


def map_tiles(
    x: Columns,
    y: Columns,
    job: Job,
    needs: Needs,
    reducer_for: Callable[[slice, slice], Callable[[Tile], Result]],
) -> Iterator[tuple[slice, slice, Result]]:
    """Yield each tile's spans and what a worker reduced it to, in no fixed order.

    `reducer_for` is called as late as possible, so it can use the results so far. If `y` is `x`,
    only the tiles on and above the diagonal are run.
    """
    if is_small(x, y):
        rows, columns = slice(0, x.n_columns), slice(0, y.n_columns)
        with _progress_bar(job.progress, 1) as advance:
            yield rows, columns, reducer_for(rows, columns)(direct_tile(x, y, job, needs))
            advance()
        return

    from zidep._pairwise.blocks import make_blocks

    n_workers = effective_n_jobs(job.n_jobs)
    product_only = job.method == "plugin" or not needs.rho
    product_only &= not (x.has_missing or y.has_missing or len(job.kernel_weights))
    options = (job.kernel_weights, n_workers, product_only)
    x_blocks = make_blocks(x, y.n_columns, *options)
    y_blocks = x_blocks if y is x else make_blocks(y, x.n_columns, *options)
    tiles = [(a, b) for i, a in enumerate(x_blocks) for b in y_blocks[i if y is x else 0 :]]

    wave = _WAVE_TILES_PER_WORKER * n_workers
    with _progress_bar(job.progress, len(tiles)) as advance:
        for start in range(0, len(tiles), wave):
            tasks = (
                delayed(_run_tile)(a, b, job, needs, reducer_for(a.span, b.span))
                for a, b in tiles[start : start + wave]
            )
            parallel = Parallel(
                n_workers, prefer="threads", batch_size=1, return_as="generator_unordered"
            )
            with _single_threaded_blas() if n_workers > 1 else nullcontext():
                for result in parallel(tasks):
                    yield result
                    advance()


def _run_tile(
    x: "Block", y: "Block", job: Job, needs: Needs, reducer: Callable[[Tile], Result]
) -> tuple[slice, slice, Result]:
    from zidep._pairwise.compiled import compiled_tile

    return x.span, y.span, reducer(compiled_tile(x, y, job, needs))


@contextmanager
def _single_threaded_blas() -> Iterator[None]:
    """Leave the cores to the tiles. The limit is process-wide, so one job at a time sets it."""
    if not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _blas_lock.release()


@contextmanager
def _progress_bar(show: bool, n_tiles: int) -> Iterator[Callable[[], Any]]:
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
