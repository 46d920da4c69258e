import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.samples import related
from zidep import plot, zi_corr_matrix, zi_corr_pairs

# anndata holds pandas back, so CI has it only beside the oldest dependencies.
anndata = pytest.importorskip("anndata")

FRAME = pd.DataFrame(related(90, 7)).add_prefix("gene ").rename(index=str)
OBS = pd.DataFrame({"batch": ["a", "b"] * 45, "depth": np.arange(90) % 3 + 1}, FRAME.index)


def cells(container):
    return anndata.AnnData(container(FRAME.to_numpy("f4")), OBS.copy(), FRAME.T[[]])


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("backed", [False, True])
@pytest.mark.parametrize("view", [False, True])
def test_it_reads_as_the_frame_does(container, backed, view, tmp_path):
    data = cells(container)
    if backed:
        data.write_h5ad(tmp_path / "cells.h5ad")
        data = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    data, frame = (data[10:, 1:], FRAME.iloc[10:, 1:]) if view else (data, FRAME)
    wanted = zi_corr_pairs(frame, strata=OBS["batch"], exposure=OBS["depth"])
    assert_frame_equal(zi_corr_pairs(data, strata="batch", exposure="depth"), wanted)
    assert_frame_equal(zi_corr_matrix(data), zi_corr_matrix(frame))


def test_a_backed_sparse_matrix_stays_sparse(tmp_path):
    X = sparse.random(20_000, 2000, 1e-4, "csr", random_state=np.random.default_rng(0))
    anndata.AnnData(X).write_h5ad(tmp_path / "cells.h5ad")
    zi_corr_pairs(X, top=1)
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    tracemalloc.start()
    zi_corr_pairs(backed, top=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 4


@pytest.mark.usefixtures("close_figures")
def test_pictures_name_the_genes():
    data = cells(sparse.csr_matrix)
    assert plot.heatmap(data, strata="batch").get_yticklabels()[0].get_text() == "gene 0"
    assert "gene" in plot.bounds(data, exposure="depth").get_yticklabels()[0].get_text()
    assert plot.joint_table(data[:, :2], strata="batch").get_ylabel() == "gene 1"


def test_an_unknown_column_of_obs_is_named():
    with pytest.raises(KeyError, match=r"'Batch'.*'batch'"):
        zi_corr_matrix(cells(np.asarray), strata="Batch")
