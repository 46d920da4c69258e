"""What a new process loads, compiles and caches, and that it can be stopped."""

import ast
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from scipy import sparse

import zidep
from tests.samples import awkward, counts
from zidep import ZISpearmanSelector, zi_corr_pairs
from zidep._pairwise.compiled.kernels import sorting
from zidep._pairwise.compiled.kernels.compiler import digest_of_sources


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


def test_a_change_in_any_source_that_a_kernel_can_reach_changes_its_cache_name(tmp_path):
    package = shutil.copytree(
        Path(zidep.__file__).parent, tmp_path / "zidep", ignore=lambda *_: ["__pycache__"]
    )
    assert sorting.sort_entries.py_func.__qualname__.endswith(digest_of_sources(package))
    waiting, reached = list((package / "_pairwise/compiled/kernels").glob("*.py")), set()
    while waiting:
        reached.add(file := waiting.pop())
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("zidep"):
                modules = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
                files = {tmp_path / f"{module.replace('.', '/')}.py" for module in modules}
                waiting += [file for file in files - reached if file.exists()]
    reached.remove(package / "_typing.py")  # It has only annotations.
    assert package / "_core/testing/cumulants.py" in reached
    names = {digest_of_sources(package)}
    for file in reached:
        file.write_bytes(file.read_bytes() + b"# An upgrade.")
        names.add(digest_of_sources(package))
    assert len(names) == 1 + len(reached)


def test_it_runs_with_compiling_switched_off():
    code = """
import numpy as np, zidep
from tests.samples import awkward
from zidep._pairwise import costs, plan
X = awkward(40, missing=True, amounts=True)
def tables():
    found = (zidep.zi_corr_pairs(X, method=method) for method in ("arends", "kendall"))
    return [table.sort_values(["x", "y"]) for table in found]
wanted, plan.is_small, plan.n_calls = tables(), lambda *_: False, lambda cost: 1
plan._MOST_LOST = 0
for lookup, index in ((0, 1e15), (1e15, 0), (1e15, 1e15)):
    costs.lookup_cost, costs.index_cost = lambda *_, **__: lookup, lambda *_: index
    np.testing.assert_allclose(tables(), wanted, atol=1e-12)
print("same")
"""
    assert run(code, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(Path(__file__).parents[2])) == "same"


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
        zi_corr_pairs(data, strata=np.arange(len(X)) % 2)
        ZISpearmanSelector().fit(data, X[:, 0], sample_weight=X[:, 1])
    modules = [module for name, module in sys.modules.items() if ".compiled.kernels." in name]
    kernels = {
        item for module in modules for item in vars(module).values() if isinstance(item, Dispatcher)
    }
    # Only the readers see the caller's dtypes.
    readers = ("read_", "count_")
    called = [
        k
        for k in kernels
        if "forceinline" not in k.targetoptions and not k.__name__.startswith(readers)
    ]
    assert len(called) > 10
    several = {k.__name__: len(k.signatures) for k in called if len(k.signatures) > 1}
    assert several == {"sort_entries": 2}  # Counts are sorted in two bytes, to save memory.


@pytest.mark.slow
def test_a_first_matrix_of_counts_needs_one_kernel_for_its_pairs_and_says_so(tmp_path):
    code = """
import sys, numpy as np, zidep
sys.stderr = sys.stdout
zidep.zi_corr_matrix(np.random.default_rng(0).poisson(0.3, (500, 200)), progress=True)
"""
    first, second = (run(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert ("compiling" in first, "compiling" in second) == (True, False)
    compiled = {file.name.split(".")[0] for file in tmp_path.rglob("*.nbi")}
    assert compiled == {"encoding", "formulas", "sorting", "tables"}


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("call", ["zi_corr_pairs(X", "zi_corr_diff(X, by=np.arange(400) % 2"])
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_ctrl_c_stops_a_run(call, n_jobs):
    code = f"""
import signal, numpy as np, zidep
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).integers(9, size=(400, 20_000), dtype=np.uint8)
zidep.{call}, top=1, n_jobs={n_jobs}, progress=True)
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
