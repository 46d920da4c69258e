"""Categories and labels keep their order and their type, in every container."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.svm import LinearSVC

from tests.samples import related
from zidep import DataWarning, ZISpearmanSelector, plot, zi_corr_diff, zi_corr_pairs

X = pd.DataFrame(related(300, 4) + related(300, 4, seed=1), columns=list("abcd"))
CODE = np.arange(300) % 2
ARM = pd.Series(pd.Categorical.from_codes(CODE, ["control", "case"]))
STAGE = pd.Series(pd.Categorical.from_codes(X.a.clip(0, 2), ["no", "low", "high"], ordered=True))


def in_a_lazy_anndata(column, folder):
    anndata = pytest.importorskip("anndata", minversion="0.12")
    obs = column.to_frame("it").rename(str)
    anndata.AnnData(X.to_numpy(float), obs=obs).write_h5ad(folder / "cells.h5ad")
    return anndata.experimental.read_lazy(folder / "cells.h5ad").obs["it"]


CONTAINERS = {
    "xarray": lambda column, _: xarray.Dataset.from_dataframe(column.to_frame("it"))["it"],
    "lazy obs": in_a_lazy_anndata,
    "Arrow": lambda column, _: pa.array(column),
    "chunks": lambda column, _: pa.chunked_array([pa.array(column)[:9], pa.array(column)[9:]]),
    "Arrow in pandas": lambda column, _: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(column))),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_conditions_come_in_the_order_of_their_categories(container, tmp_path):
    found = zi_corr_diff(X.to_numpy(), by=container(ARM, tmp_path))
    assert_allclose(found.difference, zi_corr_diff(X, by=CODE).difference)


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_an_ordered_target_stays_ordered(container, tmp_path):
    fit = ZISpearmanSelector().fit(X.to_numpy(), container(STAGE, tmp_path))
    assert_allclose(fit.rho_, ZISpearmanSelector().fit(X, X.a.clip(0, 2)).rho_)


def test_a_polars_categorical_has_no_order_so_its_conditions_are_sorted():
    by = pl.Series(ARM.tolist(), dtype=pl.Categorical)
    assert zi_corr_diff(X, by=by).attrs["zidep"]["conditions"] == ["case", "control"]


@pytest.mark.parametrize("nulls", ["mask", "encode"])
def test_transform_keeps_the_nulls_of_a_dictionary(nulls):
    is_missing = np.arange(300) % 7 == 0
    column = pa.array(X.b.to_numpy(), mask=is_missing).dictionary_encode(null_encoding=nulls)
    kept = ZISpearmanSelector(k=1).fit_transform(pa.table({"b": column}), X.c)
    assert_array_equal(kept[:, 0], X.b.mask(is_missing))


@pytest.mark.parametrize(
    "change",
    [
        lambda stage: stage.cat.remove_unused_categories(),
        lambda stage: stage.cat.reorder_categories(["high", "low", "no"]),
        lambda stage: stage.astype(str),
        lambda stage: stage.cat.codes,
    ],
    ids=["fewer", "another order", "text", "codes"],
)
def test_transform_codes_ordered_text_as_it_was_fitted(change):
    table = X[["b"]].assign(stage=STAGE)
    fit, new = ZISpearmanSelector(k="all").fit(table, X.c), table[STAGE != "no"]
    wanted = np.c_[new.b, new.stage.cat.codes]
    assert_array_equal(fit.transform(new.assign(stage=change(new.stage))), wanted)
    with pytest.raises(ValueError, match="'stage' has the value 'mid', which is not among"):
        fit.transform(new.assign(stage="mid"))


def test_liblinear_takes_a_transformed_sparse_frame():
    kept = ZISpearmanSelector(k=2).fit_transform(X.astype(pd.SparseDtype(int, 0)), X.a > 0)
    assert kept.indices.dtype == kept.indptr.dtype == np.int32
    assert LinearSVC().fit(kept, X.a > 0).score(kept, X.a > 0) == 1


def test_a_polars_enum_that_behaves_like_classes_gets_a_warning():
    names, code = ["B", "NK", "T"], np.arange(600) % 3
    markers = np.random.default_rng(0).poisson(0.5 + 3 * (code[:, np.newaxis] == np.arange(6)))
    y = pl.Series(np.array(names)[code], dtype=pl.Enum(names))
    with pytest.warns(DataWarning, match="behaves like classes"):
        ZISpearmanSelector(k=3).fit(markers, y)
    assert ZISpearmanSelector(k=3, target="classes").fit(markers, y).get_support()[:3].all()


@pytest.mark.parametrize("library", [pl.Series, pa.array])
@pytest.mark.parametrize("first", [0, None])
def test_integers_stay_integers_in_labels(library, first):
    found = zi_corr_diff(X, by=library([first, *CODE[1:].tolist()]))
    assert found.attrs["zidep"]["conditions"] == ["0", "1"]


def test_conditions_are_found_whatever_holds_them():
    wanted, text = zi_corr_diff(X, by=CODE), pa.array(ARM.tolist())
    for by, conditions in [
        (text, text.unique()),
        (text, list(text.unique())),
        (np.float32([0.1, 0.3])[CODE], (0.1, 0.3)),
    ]:
        assert_frame_equal(zi_corr_diff(X, by=by, conditions=conditions), wanted, rtol=1e-7)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_tables_are_drawn_as_plain_ones(close_figures, backend):
    data = X.assign(constant=0)
    for draw, table in [
        (plot.differences, zi_corr_diff(data, by=CODE)),
        (plot.bounds, zi_corr_pairs(data)),
    ]:
        plain, nullable = draw(table), draw(table.convert_dtypes(dtype_backend=backend))
        assert [t.get_text() for t in nullable.texts] == [t.get_text() for t in plain.texts]


def test_a_summary_is_told_how_to_become_pairs(close_figures):
    summary = ZISpearmanSelector().fit(X, X.c).summary()
    with pytest.raises(ValueError, match=r"selector's summary.*assign\(x=summary.index"):
        plot.bounds(summary)
    assert len(plot.bounds(summary.assign(x=summary.index, y="target")).get_yticklabels()) == 4


def test_with_set_output_ordered_text_is_coded_too():
    codes = np.arange(60) % 3
    grade = pd.Categorical.from_codes(codes, ["none", "mild", "bad"], ordered=True)
    frame = pd.DataFrame({"visits": np.arange(60) % 7, "grade": grade})
    selector = ZISpearmanSelector(k=1).set_output(transform="pandas")
    assert selector.fit_transform(frame, codes)["grade"].tolist() == codes.tolist()
