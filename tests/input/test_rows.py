"""Rows keep their labels, and calls that are right only by the letter get a warning."""

import datetime
import io
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from tests.samples import by_site, counts
from zidep import (
    DataWarning,
    ZISpearman,
    ZISpearmanSelector,
    zi_corr_matrix,
    zi_corr_pairs,
    zi_spearman_score,
)

X, SITE = by_site()
DF = pd.DataFrame(X, np.random.default_rng(0).permutation(len(X)), columns=["a", "b"])
STRATA = pd.Series(SITE, DF.index, name="site")
WITHIN = zi_corr_pairs(DF, strata=SITE)

every_entry = pytest.mark.parametrize(
    "call",
    [
        lambda X, **rows: ZISpearman().fit(X, **rows),
        lambda X, **rows: ZISpearmanSelector().fit(X, np.arange(len(X)) % 2, **rows),
        zi_corr_matrix,
        zi_corr_pairs,
    ],
    ids=["estimator", "selector", "matrix", "pairs"],
)


def same(found, wanted=WITHIN):
    assert_frame_equal(found, wanted, check_dtype=False)


class TestLabelsSurvive:
    def test_a_dask_frame_keeps_its_index_and_names(self):
        assert abs(WITHIN.rho[0]) < 0.02
        same(zi_corr_pairs(dd.from_pandas(DF, 2), strata=STRATA))
        same(zi_corr_pairs(DF, strata=dd.from_pandas(STRATA, 2)))
        same(zi_corr_pairs(dd.from_pandas(DF.assign(site=SITE), 2), strata="site"))
        lazy_b = dd.from_pandas(DF[["b"]], 2, sort=False)
        same(zi_corr_pairs(dd.from_pandas(DF[["a"]], 2), lazy_b, strata=STRATA))

    def test_partitions_that_each_count_from_zero_go_by_position(self):
        parts = [dd.from_pandas(part.reset_index(drop=True), 1) for part in (DF[:900], DF[900:])]
        same(zi_corr_pairs(dd.concat(parts), strata=pd.Series(SITE)))

    def test_a_lazy_frame_whose_labels_fit_nothing_warns(self):
        lazy = dd.from_pandas(DF.rename(index=str), 2, sort=False)
        with pytest.warns(DataWarning, match="share 0 of 2,000.*by position"):
            same(zi_corr_pairs(lazy, strata=pd.Series(SITE)))

    def test_a_data_array_keeps_its_coordinates(self):
        array = xr.DataArray(DF.sort_index())
        same(zi_corr_pairs(array, strata=STRATA))
        same(zi_corr_pairs(array, strata=xr.DataArray(STRATA)))
        unlabelled = zi_corr_matrix(xr.DataArray(X), strata=xr.DataArray(SITE))
        assert unlabelled[0, 1] == WITHIN.rho[0]

    @pytest.mark.parametrize("library", [pl.from_pandas, pa.Table.from_pandas])
    def test_any_frame_may_name_its_strata(self, library):
        same(zi_corr_pairs(library(DF.assign(site=SITE).reset_index(drop=True)), strata="site"))


class TestLostRows:
    def test_labels_that_differ_in_case(self):
        frame = DF[:300].rename(index=lambda label: f"plot {label}")
        labels = [label if i < 20 else label.upper() for i, label in enumerate(frame.index)]
        for name in ("strata", "exposure", "sample_weight"):
            with pytest.warns(DataWarning, match=f"280 of 300.*index of {name} lacks.*case"):
                found = zi_corr_pairs(frame, **{name: pd.Series(1, labels)})
            assert found.n[0] == 20

    def test_a_label_that_was_read_as_missing(self):
        text = "a,b,shrub\n" + "0,1,None\n1,2,Few\n2,0,Few\n" * 9
        with pytest.warns(DataWarning, match="9 of 27.*strata is missing.*keep_default_na"):
            pd.read_csv(io.StringIO(text)).zi.spearman(strata="shrub")

    @every_entry
    @pytest.mark.parametrize("name", ["strata", "exposure"])
    def test_the_limit_is_five_percent(self, call, name):
        call(X, **{name: np.where(np.arange(2000) < 100, np.nan, 1)})
        with pytest.warns(DataWarning, match="101 of 2,000"):
            call(X, **{name: np.where(np.arange(2000) < 101, np.nan, 1)})

    def test_any_loss_by_alignment_counts_under_raise(self):
        zi_corr_pairs(DF, strata=STRATA[1:])
        with pytest.warns(DataWarning, match="1 of 2,000"):
            zi_corr_pairs(DF, strata=STRATA[1:], nan_policy="raise")

    def test_a_subset_and_zero_weights_lose_nothing(self):
        assert zi_corr_pairs(DF[:50], strata=STRATA, nan_policy="raise").n[0] == 50
        assert zi_corr_pairs(DF, sample_weight=SITE).n[0] == SITE.sum()


@every_entry
def test_rows_that_are_alone(call):
    call(X, strata=np.minimum(np.arange(2000), 200))
    with pytest.warns(DataWarning, match="alone.*201 of 2,000.*covariates"):
        call(X, strata=np.minimum(np.arange(2000), 201))


def test_pandas_arguments_in_another_order():
    shuffled, years = DF.sort_values("a"), STRATA + 1
    for call in (
        lambda X: ZISpearman().fit(X, exposure=years),
        lambda X: ZISpearman().partial_fit(X, strata=STRATA),
        lambda X: ZISpearmanSelector().fit(X, STRATA),
        lambda X: zi_spearman_score(X, STRATA),
        lambda X: zi_corr_pairs(X.to_numpy(), sample_weight=X["a"], exposure=years),
    ):
        call(DF)
        call(DF.rename(index=str))
        with pytest.warns(DataWarning, match="same 2,000 row labels in different orders"):
            call(shuffled)


@every_entry
def test_survey_weights(call):
    weights = np.random.default_rng(0).integers(200, 3000, 100)
    call(X[:99], sample_weight=weights[:99])
    call(X[:100], sample_weight=np.append(9, weights[1:]))
    call(X[:100], sample_weight=weights / weights.mean())
    with pytest.warns(DataWarning, match="all 100 rows.*divide them by their mean"):
        call(X[:100], sample_weight=weights)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "sample_weight", DataWarning)
        call(X[:100], sample_weight=weights)


def test_values_that_were_divided_by_the_exposure():
    depth = np.random.default_rng(0).lognormal(0, 0.5, 2000)
    raw = np.random.default_rng(1).poisson(depth[:, np.newaxis], (2000, 3))
    zi_corr_pairs(raw, exposure=depth)
    depth = np.random.default_rng(0).lognormal(0, 0.5, 20_000)
    with pytest.warns(DataWarning, match="already been divided.*raw counts"):
        zi_corr_pairs((1 + counts(20_000, 3, zeros=0.9)) / depth[:, np.newaxis], exposure=depth)


@pytest.mark.parametrize("twin", ["North", "north.", " NORTH. "])
def test_labels_that_differ_in_case_or_a_full_stop(twin):
    zi_corr_pairs(X, strata=["north", "north east", "1.5", "15"] * 500)
    with pytest.warns(DataWarning, match="look alike"):
        zi_corr_pairs(X, strata=["north", twin] * 1000)


def test_the_warning_pickles_under_its_public_name():
    assert b"_warnings" not in pickle.dumps(DataWarning("text"))
    assert pickle.loads(pickle.dumps(DataWarning("text"))).args == ("text",)


DAYS = np.where(np.arange(2000) == 7, np.nan, 30 + 335 * SITE + np.arange(2000) % 9)
DURATIONS = pd.to_timedelta(DAYS, "D")


@pytest.mark.parametrize(
    "exposure",
    [
        DURATIONS,
        DURATIONS.to_numpy().astype("m8[D]"),
        np.ma.masked_array(DURATIONS.fillna(pd.Timedelta(0)).to_numpy(), np.isnan(DAYS)),
        pd.Series(DURATIONS, DF.index),
        [None if np.isnan(days) else datetime.timedelta(days) for days in DAYS],
        pl.from_pandas(pd.Series(DURATIONS)),
        pa.array(DURATIONS),
    ],
    ids=lambda exposure: type(exposure).__name__,
)
def test_a_duration_is_an_exposure(exposure):
    same(zi_corr_pairs(DF, exposure=exposure), zi_corr_pairs(DF, exposure=DAYS))


class TestErrors:
    def test_a_list_of_vectors_in_cross_validation(self):
        with config_context(enable_metadata_routing=True):
            selector = ZISpearmanSelector().set_fit_request(strata=True)
            model, params = make_pipeline(selector, PoissonRegressor()), {"strata": [SITE, SITE]}
            with pytest.raises(ValueError, match="pass strata as one frame"):
                cross_validate(model, X, SITE, params=params, error_score="raise")

    def test_names_and_vectors_may_be_mixed(self):
        half = np.arange(2000) % 2
        wanted = zi_corr_pairs(DF, strata=np.column_stack([SITE, half]))
        for vector in (half, half.tolist(), pd.Series(half, DF.index).sort_index()):
            same(DF.assign(site=SITE).zi.spearman(strata=["site", vector]), wanted)

    @pytest.mark.parametrize("names", ["site", ["site", "year"]])
    def test_estimators_take_values_and_not_names(self, names):
        with pytest.raises(ValueError, match=r"strata=df\[.*'site'"):
            ZISpearmanSelector().fit(DF, SITE, strata=names)

    def test_names_that_were_left_out_of_the_frame(self):
        with pytest.raises(KeyError, match=r"no such columns as \['Shrub', 'Topo'\]"):
            DF.zi.corr(strata=["Shrub", "Topo"])

    @pytest.mark.parametrize(
        "rows", [{"strata": "note"}, {"strata": ["site", "note"]}, {"exposure": "note"}], ids=str
    )
    def test_an_empty_column_is_named(self, rows):
        with pytest.raises(ValueError, match=r"'note'.* is missing in every row"):
            DF.assign(site=SITE, note=np.nan).zi.corr(**rows)


def test_an_estimator_never_takes_a_vector_for_names():
    frame, weights = pd.DataFrame(counts(4, 9)), [1, 2, 3, 4]
    found, wanted = (
        ZISpearmanSelector().fit(frame, [0, 1, 2, 3], w) for w in (weights, np.array(weights))
    )
    assert_frame_equal(found.summary(), wanted.summary())
