import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

from tests.samples import METHODS, awkward, counts, related
from zidep import zi_corr_matrix, zi_corr_pairs
from zidep._pairwise import schedule


@pytest.mark.parametrize("method", METHODS)
def test_any_n_jobs_and_user_threads_give_the_same_bits(method):
    X = related(300, 1000)
    wanted, threads = zi_corr_matrix(X, method=method), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda n: zi_corr_matrix(X, method=method, n_jobs=n), [1, 2, 3, -1]):
            assert_array_equal(found, wanted)
    assert threadpool_info() == threads


def test_blas_gets_one_thread_while_tiles_run_in_parallel(tiled, monkeypatch):
    seen, run_tile = set(), schedule._run_tile

    def spy(*task):
        seen.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return run_tile(*task)

    monkeypatch.setattr(schedule, "_run_tile", spy)
    zi_corr_matrix(awkward(), method="plugin", n_jobs=2)
    assert seen == {1 for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_parallel_config_sets_the_default(tiled, monkeypatch):
    asked = []
    monkeypatch.setattr(
        schedule, "Parallel", lambda n, **kw: asked.append(n) or joblib.Parallel(n, **kw)
    )
    zi_corr_matrix(awkward())
    with joblib.parallel_config(n_jobs=3):
        zi_corr_matrix(awkward())
    assert asked == [1, 3]


def test_a_task_carries_only_its_own_columns(tiled, monkeypatch):
    sizes, run_tile = [], schedule._run_tile
    monkeypatch.setattr(
        schedule,
        "_run_tile",
        lambda *task: sizes.append(len(pickle.dumps(task))) or run_tile(*task),
    )
    largest = []
    for n_columns in (10, 100):
        zi_corr_pairs(counts(2000, n_columns), top=5)
        largest.append(max(sizes))
    assert largest[1] < 1.1 * largest[0]


def test_the_same_call_runs_on_a_dask_cluster(tiled):
    X = awkward(missing=True)
    matrix, pairs = zi_corr_matrix(X), zi_corr_pairs(X, top=9)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        assert_array_equal(zi_corr_matrix(X), matrix)
        assert_frame_equal(zi_corr_pairs(X, top=9), pairs, check_exact=True)
    assert sum("_run_tile" in str(task["key"]) for task in stream.data) == 12


def test_progress_counts_the_tiles(tiled, capsys):
    zi_corr_matrix(awkward())
    assert capsys.readouterr().err == ""
    zi_corr_matrix(awkward(), progress=True)
    assert "6/6" in capsys.readouterr().err


def test_progress_without_tqdm_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="needs tqdm"):
        zi_corr_matrix(np.eye(2), progress=True)
