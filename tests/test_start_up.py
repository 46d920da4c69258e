"""What a new process loads, compiles and caches, and that it can be stopped."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy import sparse

from tests.samples import awkward, counts
from zidep import ZISpearmanSelector, zi_corr_pairs


def run(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_small_frames_load_neither_numba_nor_matplotlib():
    code = """
import sys, zidep
df = zidep.datasets.load_rand_hie()
df.zi.corr(), df.zi.spearman(), zidep.ZISpearman().fit(df.iloc[:, :2]).bootstrap()
zidep.zi_spearman_score(df, df.admissions)
print([name for name in ("numba", "matplotlib", "dask") if name in sys.modules])
"""
    assert run(code) == "[]"


def test_kernels_are_cached_between_processes():
    code = """
import numpy as np, zidep
from zidep._pairwise.kernels.encoding import count_levels
zidep.zi_corr_matrix(np.eye(99), statistic="n")
print(sum(count_levels.stats.cache_hits.values()))
"""
    run(code)
    assert run(code) == "1"


def test_it_runs_where_no_cache_folder_is_writable():
    # Permissions do not stop root, so make Numba's own probe of each folder fail.
    code = """
import tempfile, numpy as np, zidep
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
n = zidep.zi_corr_matrix(np.eye(99), statistic="n")
from zidep._pairwise.kernels.encoding import count_levels
print(n.min(), count_levels.stats.cache_path)
"""
    assert run(code) == "99 None"


def test_each_kernel_compiles_for_one_set_of_dtypes(compiled):
    X = counts(300, 8)
    frozen = sparse.csr_array(X.astype(np.float32))
    for part in (frozen.data, frozen.indices, frozen.indptr):
        part.flags.writeable = False
    for data in (
        X,
        X > 0,
        np.asfortranarray(X * 0.1),
        frozen,
        awkward(300, missing=True, amounts=True),
    ):
        zi_corr_pairs(data)
        ZISpearmanSelector().fit(data, X[:, 0], sample_weight=X[:, 1])
    modules = [module for name, module in sys.modules.items() if "zidep._pairwise.kernels." in name]
    kernels = {
        item for module in modules for item in vars(module).values() if isinstance(item, Dispatcher)
    }
    called = [kernel for kernel in kernels if not kernel.targetoptions.get("forceinline")]
    assert len(called) > 10
    assert [kernel for kernel in called if len(kernel.signatures) > 1] == []


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run(n_jobs):
    code = f"""
import signal, numpy as np, zidep
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).integers(9, size=(400, 60_000), dtype=np.uint8)
zidep.zi_corr_pairs(X, top=1, n_jobs={n_jobs}, progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        try:
            bar = b""
            while bar.count(b"tile") < 2 and process.poll() is None:
                bar += process.stderr.read1()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
