import io
import multiprocessing
import pickle
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from tests.samples import METHODS, awkward, counts, related, with_covariates
from zidep import ZISpearman, zi_corr_matrix, zi_corr_pairs
from zidep._pairwise import comparison
from zidep._workers import progress, schedule


@pytest.mark.parametrize("method", METHODS)
def test_any_n_jobs_and_user_threads_give_the_same_bits(method):
    X = related(300, 1000)
    wanted = zi_corr_matrix(X, method=method)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda n: zi_corr_matrix(X, method=method, n_jobs=n), [1, 2, 3, -1]):
            assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "multiprocessing"},
        {"backend": "loky"},
        {"backend": "sequential"},
        {"prefer": "processes"},
        {"require": "sharedmem"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_every_joblib_setting_works(settings):
    W = counts(50, 60)
    matrix, pairs = zi_corr_matrix(W), zi_corr_pairs(W, top=5)
    with joblib.parallel_config(n_jobs=2, **settings):
        assert_array_equal(zi_corr_matrix(W), matrix)
        assert_frame_equal(zi_corr_pairs(W, top=5), pairs)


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
    sizes, run_tile = [], comparison._run_tile
    monkeypatch.setattr(
        comparison,
        "_run_tile",
        lambda *task: sizes.append(len(pickle.dumps(task))) or run_tile(*task),
    )
    largest = []
    for n_columns in (10, 100):
        zi_corr_pairs(counts(2000, n_columns), top=5)
        largest.append(max(sizes))
    assert largest[1] < 1.1 * largest[0]


def adjusted_table():
    X, covariates = with_covariates()
    resampling = {"confidence_level": 0.9, "n_resamples": 5, "random_state": 0}
    resampled = zi_corr_pairs(X, covariates=covariates, groups=X.index // 2, top=1, **resampling)
    return pd.concat([resampled, zi_corr_pairs(X, coordinates=covariates["age"], top=1)])


@pytest.mark.parametrize("n_workers", [1, 2])
def test_a_dask_cluster_does_the_work_and_gets_each_block_once(tiled, monkeypatch, n_workers):
    X = awkward(missing=True)
    matrix, pairs, adjusted = zi_corr_matrix(X), zi_corr_pairs(X, top=9), adjusted_table()
    options = {"n_workers": n_workers, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        sent, scatter = [], client.scatter
        monkeypatch.setattr(
            client, "scatter", lambda data, **kw: sent.extend(data) or scatter(data, **kw)
        )
        with get_task_stream(client) as stream:
            assert_array_equal(zi_corr_matrix(X), matrix)
        assert sum("run_tile" in str(task["key"]) for task in stream.data) == 6
        assert len(sent) == 3 + 1  # The blocks, and the description of the rows.
        assert_frame_equal(zi_corr_pairs(X, top=9), pairs, check_exact=True)
        assert_frame_equal(adjusted_table(), adjusted, check_exact=True)


def test_progress_counts_the_tiles(tiled, capsys):
    zi_corr_matrix(awkward())
    assert capsys.readouterr().err == ""
    zi_corr_matrix(awkward(), progress=True)
    assert "6/6" in capsys.readouterr().err


class TestProgressByDefault:
    @pytest.fixture
    def terminal(self, monkeypatch):
        """Give what a call shows in a terminal, where the delay is as good as over."""

        def shown(call, delay=1e-9, is_terminal=True):
            stream = io.StringIO()
            stream.isatty = lambda: is_terminal
            with monkeypatch.context() as patch:
                patch.setattr(sys, "stderr", stream)
                patch.setattr(progress, "DELAY", delay)
                patch.setattr(multiprocessing, "parent_process", lambda: None)
                patch.setattr(threading, "main_thread", threading.current_thread)
                call()
            return stream.getvalue()

        return shown

    def test_it_covers_fits_and_resamples(self, terminal):
        X, Z = with_covariates()
        fit = ZISpearman().fit(X.iloc[:, :2], covariates=Z)
        shown = terminal(lambda: fit.bootstrap(3))
        assert ("fitting" in shown, "resampling" in shown) == (True, True)

    def test_pipes_short_calls_and_false_show_nothing(self, terminal):
        call = partial(zi_corr_matrix, awkward())
        assert "comparing" in terminal(call)
        assert terminal(call, is_terminal=False) == ""
        assert terminal(call, delay=600) == ""
        assert terminal(partial(call, progress=False)) == ""

    def test_a_long_step_gets_its_bar_without_ending(self, terminal):
        def wait_for_bar():
            with progress.Progress(None).stage("reading"):
                while not sys.stderr.getvalue():
                    time.sleep(0.01)

        assert "reading" in terminal(wait_for_bar, delay=0.05)

    def test_there_may_be_no_stream_at_all(self, monkeypatch):
        monkeypatch.setattr(sys, "stderr", None)
        assert zi_corr_matrix(awkward(), progress=True).shape == (14, 14)


def test_a_bar_leaves_neither_a_thread_nor_a_start_method():
    code = """
import multiprocessing, sys, threading, zidep
sys.stderr.isatty = lambda: True
for progress in (None, True):
    zidep.zi_corr_matrix([[0, 1], [1, 0], [2, 2]], progress=progress)
multiprocessing.set_start_method("spawn")
assert threading.active_count() == 1
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.slow
def test_a_notebook_gets_a_widget_only_when_a_bar_is_due():
    pytest.importorskip("ipywidgets")
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cells = [
        "import time, zidep\nfor _ in range(20): zidep.zi_corr_matrix([[0, 1], [1, 0], [2, 2]])",
        "import ipywidgets\nprint(len(ipywidgets.widgets.widget._instances))",
        "from zidep._workers import progress\nprogress.DELAY = 0.1\n"
        "with progress.Progress(None).stage('reading', 1): time.sleep(1.5)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(own) for own in cells])
    short, n_widgets, long = (cell.outputs for cell in nbclient.execute(notebook).cells)
    assert (short, n_widgets[0].text) == ([], "0\n")
    assert "zidep, reading" in long[0].data["text/plain"]
