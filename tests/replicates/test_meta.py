"""Associations that repeat."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.replicates import naive
from tests.samples import awkward, related
from zidep import DataWarning, plot, zi_corr_matrix, zi_corr_meta, zi_corr_pairs
from zidep._replicates import estimates, reading, residuals

rng = np.random.default_rng(0)
BY = rng.permutation(np.arange(5).repeat([260, 130, 100, 100, 90]))
N = len(BY)
X = related(N, 18) * 1.0
KIND, DEPTH, AGE = (rng.random(N) < 0.45) * 1, rng.lognormal(0, 0.5, N), rng.normal(size=N)
FRAME = pd.DataFrame(X).add_prefix("c").assign(donor=np.array(list("abcde"))[BY])
ADJUSTMENTS = {
    "none": {},
    "tiny strata": {"strata": np.arange(N) % 50},
    "strata and exposure": {"strata": KIND, "exposure": DEPTH},
    "covariates": {"covariates": np.column_stack([AGE, KIND]), "exposure": DEPTH},
}
adjusted = pytest.mark.parametrize("rows", ADJUSTMENTS.values(), ids=ADJUSTMENTS)


def by_pair(data=X, by=BY, **options):
    return zi_corr_meta(data, by=by, **options).sort_values(["x", "y"], ignore_index=True)


@pytest.fixture(params=["dense", "kernel"])
def products(request, monkeypatch):
    """Take either way to the products, the second in several strips and waves."""
    if request.param == "kernel":
        monkeypatch.setattr(residuals, "_SMALL_TABLE", 0)
        monkeypatch.setattr(residuals, "_LEAST_FILLED", 2)
        monkeypatch.setattr(residuals, "STRIP", 4)
        monkeypatch.setattr(reading, "_WAVE_VALUES", 1)


@pytest.mark.parametrize("rows", list(ADJUSTMENTS.values())[:3], ids=list(ADJUSTMENTS)[:3])
@pytest.mark.parametrize("data", [X, awkward(N, amounts=True)], ids=["counts", "awkward"])
def test_it_is_the_loop_over_replicates(products, data, rows):
    found = by_pair(data, **rows).dropna(subset="pvalue", ignore_index=True)
    assert_frame_equal(found, naive.meta(data, BY, **rows), rtol=1e-6, atol=1e-10)


def test_each_replicate_has_its_plugin_rho():
    found = FRAME.zi.corr_meta(by="donor", each=True)
    names = "x y rho rho_low rho_high n_agree n_replicates pvalue qvalue"
    assert list(found) == [*names.split(), *(f"rho_{label}" for label in "abcde")]
    assert found.pvalue.is_monotonic_increasing
    for label, own in FRAME.groupby("donor"):
        wanted = zi_corr_matrix(own.drop(columns="donor"), method="plugin").stack()
        pairs = pd.MultiIndex.from_frame(found[["x", "y"]])
        assert_allclose(found[f"rho_{label}"].fillna(0), wanted[pairs], atol=1e-12)


@adjusted
def test_neither_the_order_of_rows_and_columns_nor_the_workers_matter(products, rows):
    wanted, order = by_pair(**rows), rng.permutation(N)
    assert_frame_equal(by_pair(n_jobs=2, **rows), wanted, check_exact=True)
    shuffled = {name: values[order] for name, values in rows.items()}
    found = zi_corr_meta(X[order, ::-1], by=BY[order], **shuffled)
    found = found.assign(x=17 - found.y, y=17 - found.x).sort_values(["x", "y"], ignore_index=True)
    assert_frame_equal(found, wanted, rtol=1e-7)


@pytest.mark.parametrize("least_filled", [0, 2], ids=["in strips", "pair by pair"])
def test_top_and_fdr_cut_the_whole_table(products, monkeypatch, least_filled):
    options = {"by": BY, "exposure": DEPTH, "each": True}
    whole = zi_corr_meta(X, **options)
    monkeypatch.setattr(estimates, "_LEAST_FILLED", least_filled)
    assert_frame_equal(zi_corr_meta(X, fdr=0.05, **options), whole[whole.qvalue <= 0.05])
    top = zi_corr_meta(X, top=7, **options)
    assert_frame_equal(top.drop(columns="qvalue"), whole.head(7).drop(columns="qvalue"))
    assert (top.qvalue >= whole.qvalue[:7]).all()
    assert zi_corr_meta(X, fdr=1e-200, **options).shape == (0, whole.shape[1])


@adjusted
def test_whole_weights_repeat_rows(rows):
    weights = np.arange(N) % 3 + np.arange(N) % 2
    repeated = {name: values.repeat(weights, axis=0) for name, values in rows.items()}
    wanted = by_pair(X.repeat(weights, axis=0), BY.repeat(weights), **repeated)
    assert_frame_equal(by_pair(sample_weight=weights, **rows), wanted, rtol=1e-6)


@pytest.mark.parametrize("absent", [np.nan, 0, 3])
def test_a_column_sits_out_a_replicate_that_lacks_it(absent):
    data = X[:, 3:7].copy()
    data[BY == 1, 0] = absent
    found, wanted = by_pair(data, exposure=DEPTH), by_pair(X[:, 3:7], exposure=DEPTH)
    others = by_pair(data[BY != 1], BY[BY != 1], exposure=DEPTH[BY != 1])
    columns = found.columns.drop("qvalue")
    assert_frame_equal(found.loc[:2, columns], others.loc[:2, columns])
    assert_frame_equal(found.loc[3:, columns], wanted.loc[3:, columns])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_containers_names_and_two_sides(library):
    wanted = by_pair(X[:, :6])
    assert_frame_equal(by_pair(sparse.csc_array(X[:, :6])), wanted)
    frame = library(FRAME.iloc[:, [*range(6), -1]])
    assert_allclose(by_pair(frame, "donor").iloc[:, 2:], wanted.iloc[:, 2:])
    against = by_pair(frame, "donor", Y="c0")
    assert_allclose(against.iloc[:, 2:-1], wanted.iloc[:5, 2:-1])
    apart = by_pair(X[:, :1], Y=sparse.csr_array(X[:, 1:6]))
    assert_allclose(apart.iloc[:, 2:], against.iloc[:, 2:])


def test_a_signed_column_is_read_by_its_ranks():
    data = np.column_stack([X[:, :3], AGE])
    assert_frame_equal(by_pair(data, signed=True), by_pair(data + np.array([0, 0, 0, 10])))


def test_a_pair_that_one_donor_carries_does_not_pass():
    rng, by = np.random.default_rng(0), np.arange(6).repeat(500)
    levels = rng.normal(size=(3000, 20))
    levels[:, :2] += rng.normal(size=(3000, 1))
    levels[:500, 2:4] += 3 * rng.normal(size=(500, 1))
    data = rng.poisson(np.exp(levels))
    assert len(zi_corr_pairs(data, strata=by, fdr=0.01)) == 2
    assert zi_corr_meta(data, by=by, fdr=0.01)[["x", "y"]].to_numpy().tolist() == [[0, 1]]


@pytest.mark.parametrize(("n_replicates", "n_rows"), [(100, 60), (20, 1500)])
def test_columns_that_only_share_covariates_keep_the_level(n_replicates, n_rows):
    rng, by = np.random.default_rng(0), np.arange(n_replicates).repeat(n_rows)
    age, depth = rng.uniform(-1.7, 1.7, len(by)), rng.lognormal(0, 0.7, len(by))
    levels = np.column_stack([age, np.abs(age)]) @ rng.normal(0.5, 0.25, (2, 60))
    data = rng.poisson(depth[:, np.newaxis] * np.exp(levels + rng.normal(-1, 1, levels.shape)))
    assert (zi_corr_meta(data, by=by, exposure=depth).pvalue < 0.05).mean() > 0.5
    assert (zi_corr_meta(data, by=by, exposure=depth, covariates=age).pvalue < 0.05).mean() < 0.07


def test_a_dask_cluster_gives_the_same_table():
    wanted = by_pair(exposure=DEPTH)
    options = {"n_workers": 2, "processes": False, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        LocalCluster(**options, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        get_task_stream(client) as stream,
    ):
        assert_frame_equal(by_pair(exposure=DEPTH), wanted, check_exact=True)
    assert sum("run_replicate" in str(task["key"]) for task in stream.data) == 2 * 5


def test_progress_counts_the_replicates_and_the_function_can_be_pickled(capsys):
    assert pickle.loads(pickle.dumps(zi_corr_meta)) is zi_corr_meta
    by_pair(progress=True)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None}, "by must give each row's replicate"),
        ({"by": np.zeros(N)}, "only one replicate.*use zi_corr_pairs"),
        ({"by": AGE}, "too many to be replicates.*pass it as covariates"),
        ({"by": np.arange(N) // 10, "exposure": DEPTH}, "680 of 680.*zi_corr_pairs.*as strata"),
        ({"sample_weight": DEPTH}, "zi_corr_meta.*whole"),
        ({"groups": KIND}, "takes no groups.*Leave it out"),
        ({"coordinates": AGE}, "takes no coordinates.*Leave it out"),
        ({"max_result_bytes": 1000}, "sums over the replicates for 153 pairs"),
        ({"max_result_bytes": 12_000, "each": True}, "max_result_bytes"),
        ({"by": np.where(KIND, "low", "high"), "each": True}, "the name 'rho_high'"),
        ({"confidence_level": 95}, "confidence_level"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        by_pair(**options)


def test_values_missing_in_part_of_a_replicate_are_refused_with_two_ways_out():
    frame = FRAME.copy()
    frame.loc[np.flatnonzero(BY == 2)[:3], "c4"] = np.nan
    with pytest.raises(ValueError, match=r"'c4' is missing in 3 of the 100 rows .* 'c'"):
        frame.zi.corr_meta(by="donor")
    assert frame.dropna().zi.corr_meta(by="donor").n_replicates.max() == 5
    frame.loc[BY == 2, "c4"] = np.nan
    assert frame.zi.corr_meta(by="donor").query("x == 'c4'").n_replicates.max() == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": KIND}, "only two replicates"),
        ({"by": np.arange(N) % 20 / 7}, "by looks continuous"),
        ({"strata": np.arange(N) % 5 == 0, "exposure": DEPTH}, r"left out, \d+ of 680.*Merge"),
        ({"data": np.log1p(X * 1e4 / (5 + X.sum(axis=1, keepdims=True)))}, "normalized counts"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(DataWarning, match=message):
        by_pair(**options)


def test_the_picture(close_figures):
    table = FRAME.zi.corr_meta(by="donor", each=True)
    ax = plot.forest(table, top=3)
    intervals, means, replicates = ax.collections
    ends = [segment[:, 0] for segment in intervals.get_segments()]
    assert_array_equal(ends, table[["rho_low", "rho_high"]][:3])
    assert_array_equal(means.get_offsets()[:, 0], table.rho[:3])
    assert_array_equal(replicates.get_offsets()[:, 0], table.iloc[:3, 9:].to_numpy().ravel())
    assert ax.texts[0].get_text().endswith("5 of 5 agree")
    assert ax.get_title().startswith("The first 3 of 153 pairs")
    assert len(plot.forest(table.iloc[-5:, :9]).collections) == 2
    with pytest.raises(ValueError, match="must be a result of zi_corr_meta"):
        plot.forest(FRAME)
