"""What zidep relies on in other libraries' private parts still holds, or can be done without."""

import multiprocessing
import sys
import tempfile
import warnings
from unittest import mock

import joblib
import numba
import numpy as np
import pytest
from sklearn import config_context

from tests.samples import counts
from zidep import ZISpearmanSelector, zi_corr_matrix
from zidep._compat import numba as numba_compat
from zidep._compat.joblib import Backend
from zidep._compat.sklearn import wanted_output
from zidep._pairwise.compiled.kernels import vectors


def second_of_first_row(table):
    return table[0, 1]


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Give a function that makes the same cached kernel anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        compiled = numba.njit(second_of_first_row)
        numba_compat.add_cache(compiled, second_of_first_row)
        return compiled

    return make


TABLE = np.array([[1, 2], [3, 4]])


def test_the_cache_never_serves_another_signature(new_kernel, tmp_path):
    new_kernel()(TABLE)
    (code,) = tmp_path.rglob("*.nbc")
    for_c_order = code.read_bytes()
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    new_kernel()(np.asfortranarray(TABLE))
    code.write_bytes(for_c_order)  # As if the index had been written, and then the disk was full.
    for hits in (0, 1):
        kernel = new_kernel()
        assert kernel(np.asfortranarray(TABLE)) == 2
        assert sum(kernel.stats.cache_hits.values()) == hits


def test_the_cache_never_serves_another_numbas_code(new_kernel, tmp_path, monkeypatch):
    new_kernel()(TABLE)
    (code,) = tmp_path.rglob("*.nbc")
    before_the_upgrade = code.read_bytes()
    monkeypatch.setattr(numba, "__version__", "99.0")
    new_kernel()(TABLE)
    code.write_bytes(before_the_upgrade)
    kernel = new_kernel()
    assert (kernel(TABLE), sum(kernel.stats.cache_hits.values())) == (2, 0)


@pytest.mark.parametrize(("suffix", "damage"), [("nbi", b""), ("nbc", b"rubbish")])
def test_a_damaged_cache_costs_one_compile(new_kernel, tmp_path, suffix, damage):
    new_kernel()(TABLE)
    next(tmp_path.rglob(f"*.{suffix}")).write_bytes(damage)
    for hits in (0, 1):
        kernel = new_kernel()
        assert (kernel(TABLE), sum(kernel.stats.cache_hits.values())) == (2, hits)


def test_kernels_compile_where_no_cache_folder_is_writable(new_kernel, monkeypatch):
    # Permissions do not stop root, so make Numba's own probe of each folder fail.
    monkeypatch.setattr(tempfile, "TemporaryFile", mock.Mock(side_effect=PermissionError))
    kernel = new_kernel()
    assert (kernel(TABLE), kernel.stats.cache_path) == (2, None)


def test_without_numbas_cache_class_kernels_still_compile(new_kernel, monkeypatch, tmp_path):
    monkeypatch.delattr("numba.core.caching.FunctionCache")
    assert new_kernel()(TABLE) == 2
    assert not list(tmp_path.rglob("*.nbi"))


def test_numba_has_the_options_that_save_time():
    assert set(numba_compat.LEAN_HELPER) == {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"}


@pytest.mark.parametrize("wrap", [numba.njit, lambda function: function], ids=["compiled", "plain"])
def test_vectors_refuse_arrays_that_are_not_contiguous(wrap):
    @wrap
    def double(source, target):
        vectors.store(target, 0, vectors.load(source, 0) * 2)

    values, target = np.arange(32.0), np.zeros(32)
    double(values, target)
    assert target[:17].tolist() == [*range(0, 32, 2), 0]
    for arrays in ((values[::2], target), (values, target[::2])):
        with pytest.raises(TypeError, match="contiguous"):
            double(*arrays)


def workers_and_warnings():
    with warnings.catch_warnings(record=True, action="always") as caught:
        zi_corr_matrix(counts(9, 2), n_jobs=2)
        return Backend().count_workers(2), len(caught)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_are_used_inside_a_pool_of_processes():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(workers_and_warnings) == (2, 0)


def test_joblibs_settings_are_seen():
    assert (Backend().count_workers(None), Backend().dask_client) == (1, None)
    assert Backend().streams_results
    with joblib.parallel_config(backend="multiprocessing", n_jobs=3):
        assert (Backend().count_workers(None), Backend().streams_results) == (3, False)


def test_set_output_is_seen():
    assert wanted_output(ZISpearmanSelector()) == "default"
    with config_context(transform_output="polars"):
        assert wanted_output(ZISpearmanSelector()) == "polars"
        assert wanted_output(ZISpearmanSelector().set_output(transform="pandas")) == "pandas"
