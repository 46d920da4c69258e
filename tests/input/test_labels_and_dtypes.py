"""Ordinary input that is easy to misread: each gives the right value or a clear refusal."""

import inspect

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.spatial.distance import squareform

import zidep
from tests import naive
from tests.samples import related
from zidep import ZIKendall, ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs

DF = pd.DataFrame({"a": [0, 0, 1, 2, 3, 0], "b": [0, 1, 1, 2, 3, 0]})
YEARS = pd.DataFrame({2020: [0, 0, 0, 1, 1, 2], 2021: [3, 4, 5, 6, 7, 8]})
RHO = naive.arends(DF["a"], DF["b"])


def test_equal_labels_are_paired_whatever_their_levels_are_called():
    X, index = related(500, 2, seed=4), pd.MultiIndex.from_product([range(100), range(5)])
    x = pd.Series(X[:, 0], index.set_names(["id", "year"]))
    y = pd.Series(X[:, 1], index.set_names(["id", "Year"])).sample(frac=1, random_state=0)
    row = zi_corr_pairs(x, y).iloc[0]
    assert (row["n"], row["rho"]) == (500, pytest.approx(naive.arends(*X.T)))


def test_no_join_is_many_to_many():
    x, y = DF["a"].set_axis([0, 0, 1, 1, 2, 2]), DF["b"].set_axis([2, 2, 1, 1, 0, 0])
    with pytest.raises(ValueError, match="duplicate labels"):
        zi_corr_pairs(x, y)


@pytest.mark.parametrize("labels", [[2020, 2021], pd.date_range("2020", periods=2), [0, 1]])
def test_swapped_columns_are_refused_whatever_their_labels(labels):
    frame = YEARS.set_axis(labels, axis=1)
    for estimator in (ZISpearman(), ZIKendall()):
        with pytest.raises(ValueError, match="feature names should match"):
            estimator.partial_fit(frame[:3]).partial_fit(frame.iloc[3:, ::-1])
    with pytest.raises(ValueError, match="feature names should match"):
        ZISpearmanSelector(k=1).fit(frame, DF["a"]).transform(frame.iloc[:, ::-1])


def test_swapped_columns_of_a_record_batch_are_refused():
    selector = ZISpearmanSelector(k=1).fit(pa.RecordBatch.from_pandas(DF), DF["a"])
    with pytest.raises(ValueError, match="feature names should match"):
        selector.transform(pa.RecordBatch.from_pandas(DF[["b", "a"]]))


def test_transform_keeps_a_missing_category_missing():
    frame = DF.assign(a=pd.Categorical([0, None, 1, 2, 3, 0]))
    wanted = [0, np.nan, 1, 2, 3, 0]
    selector = ZISpearmanSelector(k="all").fit(frame, DF["a"])
    assert_array_equal(selector.transform(frame)[:, 0], wanted)
    assert_array_equal(selector.inverse_transform(selector.transform(frame))[:, 0], wanted)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("container", [np.matrix, lambda df: pl.from_pandas(df).cast(pl.Int128)])
def test_what_fits_also_transforms(container):
    X = container(DF)
    assert_array_equal(ZISpearmanSelector(k=1).fit(X, DF["b"]).transform(X), DF[["b"]])


def test_numbers_against_their_declared_order_are_refused():
    backwards = pd.Series(pd.Categorical(DF["b"], [3, 2, 1, 0], ordered=True), name="b")
    for call in (lambda: DF[["a"]].zi.corrwith(backwards), DF.assign(b=backwards).zi.corr):
        with pytest.raises(ValueError, match=r"'b'.*order"):
            call()


WORDS = ["never", "rare", "often", "always"]


@pytest.mark.parametrize(
    "frame",
    [
        DF.assign(b=pd.Categorical.from_codes(DF["b"], WORDS, ordered=True)),
        pl.DataFrame({"a": DF["a"], "b": pl.Series(np.take(WORDS, DF["b"]), dtype=pl.Enum(WORDS))}),
    ],
)
def test_ordered_text_is_read_by_its_order(frame, path):
    assert_allclose([ZISpearman().fit(frame).rho_, zi_corr_matrix(frame).iloc[0, 1]], RHO)
    assert_array_equal(ZISpearmanSelector(k="all").fit(frame, DF["a"]).transform(frame), DF)


def test_dask_collections_keep_their_masks_and_names():
    masked = da.ma.masked_equal(da.from_array(np.vstack([DF, [[99, 0]]])), 99)
    assert_allclose(ZISpearman().fit(masked).rho_, RHO)
    assert_frame_equal(zi_corr_matrix(dd.from_pandas(DF, 2)), DF.zi.corr(), check_names=False)


def test_sparse_columns_that_lost_their_zeros_get_a_warning():
    lost = DF.where(DF > 0).astype(pd.SparseDtype(float, np.nan))
    with pytest.warns(UserWarning, match=r"\['a', 'b'\] have the fill value NaN.*fillna\(0\)"):
        lost.zi.corr()
    assert_allclose(lost.fillna(0).zi.corr().iloc[0, 1], RHO)


def test_the_normalized_diagonal_is_exactly_one(path):
    X = related(70, 35)
    assert squareform(1 - zi_corr_matrix(X, statistic="normalized")).shape == (35 * 17,)


@pytest.mark.parametrize("name", [n for n in zidep.__all__ if callable(getattr(zidep, n))])
def test_the_source_can_be_inspected(name):
    assert name in inspect.getsource(getattr(zidep, name))


@pytest.mark.parametrize(
    "labels",
    [pd.date_range("2020", periods=2, tz="UTC"), pd.period_range("2020", periods=2, freq="M")],
)
def test_skops_loads_what_it_saved(labels):
    frame = DF.set_axis(labels, axis=1)
    for fitted in (
        ZISpearmanSelector(k=1).fit(frame, DF["a"]),
        ZIKendall().fit(frame, strata=labels.repeat(3)),
    ):
        saved = skops.io.dumps(fitted)
        loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
        assert loaded.summary().equals(fitted.summary())


def test_arrow_string_views_with_nulls():
    text = pa.array([*map(str, DF["b"]), None], pa.string_view())
    frame = pd.DataFrame({"a": [*DF["a"], 1], "b": pd.arrays.ArrowExtensionArray(text)})
    assert_allclose(ZISpearman().fit(frame).rho_, RHO)


def test_habits_from_other_libraries():
    with pytest.raises(ValueError, match=r'y is ignored: call fit\(df\[\["a", "b"\]\]\)'):
        ZISpearman().fit(DF["a"], DF["b"])
    assert_frame_equal(DF.zi.corr(method="spearman"), DF.zi.corr())
    assert ZISpearmanSelector(k="all").fit(sparse.csr_array(DF), DF["a"]).get_support().all()
    with pytest.raises(ValueError, match="observed=True"):
        DF[:0].zi.corr()


@pytest.mark.usefixtures("close_figures")
def test_a_plots_bootstrap_warning_names_its_pair():
    with pytest.warns(UserWarning, match="Only 1 row has.*'a' with 'b'"):
        DF[:3].zi.plot_bounds(confidence_level=0.9)
