"""Tables that are never held whole: their options, their temporary file, and a cluster."""

import errno
import os
import stat
import tempfile
import tracemalloc

import dask
import dask.array as da
import duckdb
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster, get_task_stream
from pandas.testing import assert_frame_equal

from tests.samples import awkward, related
from zidep import zi_corr_matrix, zi_corr_meta, zi_corr_pairs
from zidep._pairwise import comparison

N = 600
rng = np.random.default_rng(0)
X, DONOR, DEPTH = related(N, 14) * 1.0, np.arange(N) % 5, rng.lognormal(0, 0.3, N)
ARRAY = da.from_array(X, chunks=(100, 14))
OPTIONS = {
    "plugin, with fdr": {"method": "plugin", "fdr": 0.5},
    "all the rows' options": {
        "strata": DONOR % 2,
        "exposure": DEPTH,
        "groups": np.arange(N) // 3,
        "sample_weight": np.arange(N) % 3,
    },
    "Y": {"Y": X[:, :3], "top": 8},
    "more columns": {"top": 4, "latent": True, "counts": True},
    "intervals": {"top": 2, "confidence_level": 0.9, "n_resamples": 20, "random_state": 0},
    "covariates, which load it": {"covariates": DEPTH, "top": 4},
}


@pytest.fixture
def files(compiled, monkeypatch, shrink_batches, tmp_path):
    """Send a small table to the disk, and give the list of the files that are opened for it."""
    opened, temporary_file = [], tempfile.TemporaryFile

    def record(**options):
        file = temporary_file(**options)
        if options.get("prefix") == "zidep-":
            opened.append(file)
            assert os.name == "nt" or stat.filemode(os.fstat(file.fileno()).st_mode) == "-rw-------"
        return file

    monkeypatch.setattr(tempfile, "TemporaryFile", record)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    shrink_batches(1000)
    return opened


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("data", [X, awkward(N, missing=True, amounts=True)], ids=["plain", "gaps"])
def test_every_option_gives_the_table_in_memory(request, data, options):
    wanted = zi_corr_pairs(data, **options).sort_values(["x", "y"], ignore_index=True)
    request.getfixturevalue("files")
    found = zi_corr_pairs(da.from_array(data, chunks=(100, 5)), **options)
    assert_frame_equal(found.sort_values(["x", "y"], ignore_index=True), wanted, rtol=1e-8)


def test_a_small_table_never_touches_the_disk(monkeypatch):
    monkeypatch.delattr(tempfile, "TemporaryFile")
    assert len(zi_corr_pairs(ARRAY)) == len(zi_corr_meta(ARRAY, by=DONOR)) == 91


@pytest.mark.parametrize("error", [None, RuntimeError, KeyboardInterrupt])
def test_the_file_is_gone_however_the_call_ends(files, monkeypatch, tmp_path, error):
    def fail(*_):
        raise error

    if error is None:
        zi_corr_pairs(ARRAY, top=3)
    else:
        monkeypatch.setattr(comparison, "_run_tile", fail)
        with pytest.raises(error):
            zi_corr_pairs(ARRAY, top=3)
    assert [file.closed for file in files] == [True]
    assert list(tmp_path.iterdir()) == []


def test_a_full_disk_says_what_is_needed_and_how_to_choose_another(files, monkeypatch, tmp_path):
    def no_room(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    with pytest.raises(OSError, match=r"need at least [\d.]+ .*tempfile.tempdir") as caught:
        zi_corr_pairs(ARRAY, top=3)
    assert str(tmp_path) in str(caught.value)


def test_a_bad_value_is_named_as_in_memory(files):
    frame = pd.DataFrame(X).add_prefix("c")
    frame.loc[477, "c3"] = -2
    with pytest.raises(ValueError, match=r"'c3'.*negative.*477"):
        zi_corr_pairs(pl.from_pandas(frame).lazy())


def test_a_query_that_shuffles_its_rows_is_read_once(request):
    frame = pd.DataFrame(X).add_prefix("c").assign(donor=DONOR)
    wanted = zi_corr_matrix(frame, strata="donor")
    request.getfixturevalue("files")
    shuffled = duckdb.connect().from_df(frame).order("random()")
    assert_frame_equal(zi_corr_matrix(shuffled, strata="donor"), wanted)


def test_a_dask_option_that_changes_between_readings_is_refused(files):
    shuffled = dask.delayed(lambda: np.random.default_rng().permutation(DONOR), pure=False)()
    with pytest.raises(ValueError, match="strata"):
        zi_corr_pairs(ARRAY, strata=da.from_delayed(shuffled, (N,), int))


def test_long_scans_show_progress(files, capsys):
    zi_corr_pairs(ARRAY, top=3, progress=True)
    assert "scanning: 100%" in capsys.readouterr().err


def test_memory_follows_the_budget_and_not_the_table(shrink_batches):
    def chunk(block_id=None):
        return np.random.default_rng(block_id[0]).poisson(1, (500, 200)) * 1.0

    array = da.map_blocks(chunk, chunks=((500,) * 60, (200,)), dtype=float)
    shrink_batches(2**16)
    zi_corr_pairs(array[:3000], top=5)  # Imports and compiling would count.
    tracemalloc.start()
    zi_corr_pairs(array, top=5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < array.nbytes / 3


@pytest.mark.slow
def test_a_clusters_workers_read_the_table_and_hold_its_blocks(request):
    def tables(table):
        rows = {"exposure": DEPTH, "top": 9}
        return zi_corr_pairs(table, strata=DONOR, **rows), zi_corr_meta(table, by=DONOR, **rows)

    def not_on_the_client(block, client=os.getpid()):  # noqa: B008
        assert os.getpid() != client
        return block

    wanted = tables(X)
    files = request.getfixturevalue("files")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        get_task_stream(client) as stream,
    ):
        found = tables(ARRAY.map_blocks(not_on_the_client, meta=X[:0]))
    for each, expected in zip(found, wanted, strict=True):
        assert_frame_equal(each, expected, rtol=1e-8)
    keys = " ".join(str(task["key"]) for task in stream.data)
    assert "run_tile" in keys
    assert "measure_tile" in keys
    assert files == []
