import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse

from tests.samples import by_site, related
from zidep import (
    DataWarning,
    ZISpearman,
    ZISpearmanSelector,
    plot,
    size_factors,
    zi_corr_matrix,
    zi_corr_pairs,
)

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


X, SITE = by_site()
WITHIN = zi_corr_pairs(X, strata=SITE).iloc[0, 2:]


def same(pairs):
    assert_allclose(pairs.iloc[0, 2:].astype(float), WITHIN)


def test_default_row_names_are_matched_with_a_numbered_series():
    shuffled = anndata.AnnData(X)[np.random.default_rng(0).permutation(2000)]
    same(zi_corr_pairs(shuffled, strata=pd.Series(SITE)))
    same(zi_corr_pairs(shuffled[:, 0], pd.Series(X[:, 1]), strata=pd.Series(SITE)))
    same(zi_corr_pairs(pd.Series(X[:, 0]), shuffled[:, 1], strata=pd.Series(SITE)))
    with pytest.warns(DataWarning, match="different orders"):
        ZISpearman().fit(shuffled, strata=pd.Series(SITE))


def test_a_series_that_was_made_for_the_cells_goes_by_position():
    data = anndata.AnnData(X)
    data.obs_names = [f"cell {number}" for number in range(2000)]
    same(zi_corr_pairs(data, strata=pd.Series(SITE)))
    data.obs_names = [str(number + 1) for number in range(2000)]
    with pytest.warns(DataWarning, match="share 1,999 of 2,000.*by position"):
        same(zi_corr_pairs(data, strata=pd.Series(SITE)))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("genes", [[2, 3], [6, 5, 4, 3, 2, 1, 0]])
def test_some_columns_of_a_backed_raw(container, genes, tmp_path):
    data = cells(container)
    data.raw = data
    data[:, :3].copy().write_h5ad(tmp_path / "cells.h5ad")
    raw = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r").raw
    names = FRAME.columns[genes]
    assert_frame_equal(zi_corr_matrix(raw[:, names]), zi_corr_matrix(FRAME[names]))
    assert_frame_equal(zi_corr_matrix(raw[5:, names]), zi_corr_matrix(FRAME[5:][names]))


@pytest.mark.skipif(not hasattr(anndata.experimental, "read_lazy"), reason="needs anndata 0.12")
def test_a_lazy_anndata_has_strata(tmp_path):
    cells(sparse.csr_matrix).write_h5ad(tmp_path / "cells.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "cells.h5ad")
    wanted = zi_corr_pairs(FRAME, strata=OBS["batch"])
    for strata in ("batch", lazy.obs["batch"], lazy.obs[["batch"]], OBS["batch"][::-1]):
        assert_frame_equal(zi_corr_pairs(lazy, strata=strata), wanted)


def test_logarithms_are_not_counts():
    data = cells(np.asarray)
    data.uns["log1p"] = {"base": None}
    zi_corr_pairs(data)
    data.X = np.log1p(data.X)
    data.raw = data
    for call in (zi_corr_pairs, lambda X: ZISpearmanSelector().fit(X, OBS["batch"])):
        for table in (data, data.raw):
            with pytest.warns(DataWarning, match="X is not raw counts.*Pass the raw counts"):
                call(table)


def test_where_names_cannot_be_looked_up_the_error_points_to_obs():
    data = cells(np.asarray)
    data.raw = data
    assert_frame_equal(zi_corr_pairs(data.raw, strata="batch"), zi_corr_pairs(data, strata="batch"))
    with pytest.raises(ValueError, match=r"strata=adata.obs\['batch'\]"):
        ZISpearmanSelector().fit(data, OBS["depth"], strata="batch")


@pytest.mark.parametrize("backed", [False, True])
def test_counts_in_a_layer(backed, tmp_path):
    data = cells(sparse.csr_matrix)
    data.layers["counts"] = data.X
    data.X, data.uns["log1p"] = data.X.log1p().multiply(-1), {}
    if backed:
        data.write_h5ad(tmp_path / "cells.h5ad")
        data = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    found = zi_corr_pairs(data[5:], layer="counts", covariates=["batch", "depth"])
    assert_frame_equal(found, zi_corr_pairs(FRAME[5:], covariates=OBS))
    # Sparse and dense rows are added up in different orders, which moves the last digit.
    with pytest.warns(DataWarning, match="from 7 columns"):
        sizes = size_factors(data, layer="counts"), size_factors(FRAME)
    assert_series_equal(*sizes, rtol=1e-14, atol=0)
    with pytest.raises(KeyError, match=r"no layer 'raw'.*\['counts'\]"):
        zi_corr_matrix(data, layer="raw")


@pytest.mark.usefixtures("close_figures")
def test_genes_and_columns_of_obs_against_the_rest():
    data, frame = cells(sparse.csr_matrix), FRAME.join(OBS["depth"])
    for names in ("gene 2", "depth", ["gene 2", "depth"]):
        wanted = zi_corr_pairs(FRAME if names == "gene 2" else frame, names)
        assert_frame_equal(zi_corr_pairs(data, names), wanted)
    labels = [text.get_text() for text in plot.bounds(data[:, "gene 2"], data).get_yticklabels()]
    assert (len(labels), "gene 2  &  gene 2" in labels) == (6, False)
    with pytest.raises(KeyError, match=r"'Depth'.*'depth'"):
        zi_corr_pairs(data, "Depth")


def test_coordinates_may_name_an_entry_of_obsm():
    rng = np.random.default_rng(0)
    cells = anndata.AnnData(rng.poisson(1, (80, 3)), obsm={"spatial": rng.random((80, 2))})
    for names in ("spatial", ["spatial"]):
        wanted = zi_corr_pairs(cells, coordinates=cells.obsm["spatial"])
        assert zi_corr_pairs(cells, coordinates=names).equals(wanted)
