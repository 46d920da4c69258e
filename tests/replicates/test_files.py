"""Replicates that are read from a file a few at a time."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.samples import related
from zidep import DataWarning, zi_corr_meta

anndata = pytest.importorskip("anndata")

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(related(400, 8)).add_prefix("gene ").rename(index=str)
OBS = pd.DataFrame(
    {"donor": rng.choice(list("abcde"), 400), "depth": rng.lognormal(0, 0.3, 400)}, FRAME.index
)


def stored(path, X, obs=OBS, how="backed", **more):
    genes = pd.DataFrame(index=[f"gene {k}" for k in range(X.shape[1])])
    anndata.AnnData(X, obs.copy(), genes, **more).write_h5ad(path / "cells.h5ad")
    if how == "backed":
        return anndata.read_h5ad(path / "cells.h5ad", backed="r")
    if not hasattr(anndata.experimental, "read_lazy"):
        pytest.skip("This anndata cannot read lazily.")
    return anndata.experimental.read_lazy(path / "cells.h5ad")


@pytest.fixture
def small_scans(shrink_batches):
    shrink_batches(800)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("how", ["backed", "lazy"])
@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[30:, 1:], np.s_[::-1, [5, 2, 3]]])
def test_it_reads_as_the_frame_does(tmp_path, small_scans, container, how, part):
    cells = stored(tmp_path, container(FRAME.to_numpy("f4")), how=how)
    cells, frame = (cells if part == np.s_[:, :] else cells[part]), FRAME.iloc[part]
    for more in ({"top": 2}, {"Y": "gene 2"}):
        wanted = zi_corr_meta(frame, by=OBS["donor"], exposure=OBS["depth"], **more)
        assert_frame_equal(zi_corr_meta(cells, by="donor", exposure="depth", **more), wanted)


@pytest.mark.filterwarnings("ignore:Rows are left out, 83 of 400")
@pytest.mark.parametrize("how", ["backed", "lazy"])
def test_layers_obs_as_the_other_side_and_rows_without_a_donor(tmp_path, small_scans, how):
    counts, obs = sparse.csr_matrix(FRAME.to_numpy("f4")), OBS.replace({"donor": {"c": None}})
    cells = stored(tmp_path, counts.log1p(), obs, how, layers={"counts": counts})
    wanted = zi_corr_meta(FRAME, obs["depth"], by=obs["donor"])
    assert_frame_equal(zi_corr_meta(cells, "depth", by="donor", layer="counts"), wanted)


def test_a_bad_value_is_named_and_logarithms_get_a_warning(tmp_path):
    X = FRAME.to_numpy("f4")
    cells = stored(tmp_path, sparse.csr_matrix(np.log1p(X)), uns={"log1p": {"base": 2}})
    with pytest.warns(DataWarning, match="normalized counts"):
        zi_corr_meta(cells, by="donor")
    cells.file.close()
    X[77, 3] = -1
    with pytest.raises(ValueError, match=r"'gene 3'.*negative.*'77'"):
        zi_corr_meta(stored(tmp_path, sparse.csr_matrix(X)), by="donor")


def test_memory_follows_the_replicates_and_not_the_file(tmp_path, shrink_batches):
    shrink_batches(2**17)
    X = sparse.csr_matrix(rng.poisson(1, (40_000, 200)).astype("f8"))
    obs = pd.DataFrame({"donor": np.arange(40_000) % 100}).rename(index=str)
    cells = stored(tmp_path, X, obs)
    tracemalloc.start()
    zi_corr_meta(cells, by="donor", top=5)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < (X.data.nbytes + X.indices.nbytes) / 2
