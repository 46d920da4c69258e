"""The gate's verdicts that the catalogue has no study for: false alarms, and misleading input."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.samples import related
from zidep import DataWarning, ZISpearmanSelector, zi_corr_diff, zi_corr_meta, zi_corr_pairs

rng = np.random.default_rng(0)
FRAME, DONOR = pd.DataFrame(related(600, 6)).add_prefix("g"), np.arange(600) % 5


def test_dummies_of_one_category_have_no_all_zero_rows_and_no_warning():
    dummies = pd.get_dummies(rng.integers(12, size=3000))
    assert (zi_corr_pairs(dummies)["rho"] < 0).all()


def test_percentages_are_noticed_by_their_total():
    counts = rng.poisson(np.outer(rng.lognormal(0, 1, 1500), rng.lognormal(0, 1, 60)))
    counts = counts[counts.sum(axis=1) > 5]
    reads = counts.sum(axis=1)
    percentages = (100 * counts / reads[:, np.newaxis]).round(2)
    with pytest.warns(DataWarning, match="normalized counts.*reads as exposure"):
        found = zi_corr_pairs(percentages, fdr=0.05)
    advised = zi_corr_pairs(percentages, exposure=reads, fdr=0.05)
    assert (found["rho"] > 0).sum() > 50
    assert (advised["rho"] > 0).sum() < 5


def test_a_transposed_table_is_told_so():
    with pytest.raises(ValueError, match=r"may be transposed.*pass X\.T"):
        zi_corr_meta(FRAME.to_numpy().T, by=DONOR)


def test_text_among_a_selectors_features_is_named_without_advice_that_fails():
    with pytest.raises(ValueError, match="'site'") as caught:
        ZISpearmanSelector().fit(FRAME.assign(site="north"), DONOR)
    assert "strata='site'" not in str(caught.value)


def test_by_may_be_chunks_whose_dictionaries_outgrow_their_type():
    labels = [[f"{site}{k}" for k in range(75)] * 4 for site in "ab"]
    chunks = [pa.table(pd.DataFrame({"d": pd.Categorical(own)})) for own in labels]
    found = zi_corr_meta(FRAME, by=pa.concat_tables(chunks)["d"])
    assert_frame_equal(found, zi_corr_meta(FRAME, by=np.ravel(labels)))


def test_a_compared_column_is_no_covariate_if_the_table_is_in_pieces(shrink_batches):
    array = pytest.importorskip("dask.array").from_array(FRAME.to_numpy(), chunks=100)
    shrink_batches(1000)
    with pytest.raises(ValueError, match="same values as the compared column 0"):
        zi_corr_meta(array, by=DONOR, covariates=FRAME["g0"].to_numpy())


@pytest.mark.parametrize("call", [zi_corr_diff, zi_corr_meta])
def test_several_anndata_are_refused_with_the_way_to_join_them(call):
    anndata = pytest.importorskip("anndata")
    frame = FRAME.rename(index=str).astype("f4")
    n_parts = 2 if call is zi_corr_diff else 3
    parts = [anndata.AnnData(frame[k::n_parts]) for k in range(n_parts)]
    for several in (parts, anndata.experimental.AnnCollection(parts)):
        with pytest.raises(ValueError, match=r"anndata.concat\(parts, label='sample'\)"):
            call(several, by=DONOR)
    assert len(call(anndata.concat(parts, label="sample"), by="sample")) == 15


def test_a_file_without_x_names_its_layers(tmp_path):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(layers={"counts": sparse.csr_matrix(FRAME)}, shape=FRAME.shape)
    cells.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    with pytest.raises(ValueError, match=r"without X. Pass one of \['counts'\]"):
        zi_corr_meta(backed, by=DONOR)
    assert len(zi_corr_meta(backed, by=DONOR, layer="counts")) == 15
