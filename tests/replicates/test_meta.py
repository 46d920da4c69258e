"""Associations that repeat."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.replicates import naive
from tests.samples import related
from zidep import DataWarning, plot, zi_corr_matrix, zi_corr_meta
from zidep._core.testing import moderation
from zidep._replicates import reading, search

rng = np.random.default_rng(0)
BY = rng.permutation(np.arange(5).repeat([260, 130, 100, 100, 90]))
N, YEAR = len(BY), (BY + 2) % 5
X = related(N, 18) * 1.0
KIND, DEPTH, AGE = (rng.random(N) < 0.45) * 1, rng.lognormal(0, 0.5, N), rng.normal(size=N)
FRAME = pd.DataFrame(X).add_prefix("c").assign(donor=np.array(list("abcde"))[BY])
ADJUSTMENTS = {
    "none": {},
    "tiny strata": {"strata": np.arange(N) % 50},
    "strata and exposure": {"strata": KIND, "exposure": DEPTH},
    "groups and a moderator": {"groups": BY.clip(max=3), "moderator": BY % 3, "strata": KIND},
    "covariates": {"covariates": np.column_stack([AGE, KIND]), "exposure": DEPTH},
}
adjusted = pytest.mark.parametrize("rows", ADJUSTMENTS.values(), ids=ADJUSTMENTS)
few_years = pytest.mark.filterwarnings("ignore:moderator has next to no power")


def by_pair(data=X, by=BY, **options):
    return zi_corr_meta(data, by=by, **options).sort_values(["x", "y"], ignore_index=True)


@pytest.fixture(params=["dense", "kernel"])
def products(request, monkeypatch, shrink_batches):
    """Take either way to the products, the second in several tiles and batches."""
    if request.param == "kernel":
        monkeypatch.setattr(reading, "_suits_dense_products", lambda tables: False)
        monkeypatch.setattr(search, "_WIDEST", 5)
        shrink_batches(5000)


EIGHT = rng.permutation(np.arange(8).repeat([500, 420, 130, 100, 100, 90, 80, 70]))
M = len(EIGHT)
CLASS, FLAGS = rng.integers(2, size=M), rng.integers(2, size=(M, 3))
MIXED = rng.poisson(np.exp(rng.normal(size=(M, 1)) + rng.normal([-1, 0, 2.5, 0], 1, (M, 4)))) * 1.0
MIXED[:, 3] *= rng.lognormal(size=M)
DESIGNS = {
    "plain": {},
    "tiny strata": {"strata": np.arange(M) % 30},
    "strata and exposure": {"strata": CLASS, "exposure": rng.lognormal(0, 0.5, M)},
    "ages": {"covariates": rng.integers(20, 26, (M, 1))},
    "groups": {"groups": EIGHT // 3},
    "two labels": {"moderator": EIGHT % 2},
    "paired, in strata": {"moderator": EIGHT % 2, "groups": EIGHT // 2, "strata": CLASS},
    "a number, in groups": {"moderator": (EIGHT // 2) ** 1.5, "groups": EIGHT // 2},
}


@few_years
@pytest.mark.parametrize("rows", DESIGNS.values(), ids=DESIGNS)
def test_it_is_the_loop_over_replicates(products, rows):
    wanted = naive.meta(MIXED, EIGHT, **rows)
    assert_frame_equal(by_pair(MIXED, EIGHT, **rows), wanted, check_like=True, rtol=1e-5)


def test_large_replicates_get_every_interaction_of_the_covariates():
    by = np.arange(M) % 3
    wanted = naive.meta(MIXED, by, covariates=FLAGS)
    assert_frame_equal(by_pair(MIXED, by, covariates=FLAGS), wanted, rtol=1e-5)


def test_the_prior_from_a_histogram_is_that_from_every_pair():
    rng = np.random.default_rng(0)
    variance, df = np.where(rng.random(3000) < 0.1, 30, 1), rng.choice([2, 3.4, 11], 3000)
    z, ratio = rng.normal(0, 2 * np.sqrt(variance)), variance * rng.chisquare(df) / df
    prior = moderation.fit_prior(moderation.histogram(ratio, df))
    found = moderation.log_pvalue_between(z, ratio, df, prior)
    assert_allclose(found, np.log(naive.pvalues_with_a_prior(z, ratio, df)), rtol=0.02, atol=0.01)


def test_where_a_rare_column_happens_to_be_all_zeros_rho_is_0():
    data = np.zeros((N, 2))
    data[np.flatnonzero(BY < 2)[:4]] = 1
    found = by_pair(data, each=True).iloc[0]
    assert (found.n_replicates, found.rho_4) == (5, 0)


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: 1990 + 10 * t,
        lambda t: pd.Timestamp("2020") + pd.to_timedelta(t, "D"),
        lambda t: pd.Categorical.from_codes(t, list("edcba"), ordered=True),
    ],
)
@few_years
def test_a_moderator_may_be_a_number_a_date_or_ordered_labels(convert):
    wanted = by_pair(moderator=YEAR)
    assert list(wanted)[-3:] == ["change", "change_low", "change_high"]
    assert_frame_equal(by_pair(moderator=convert(YEAR)), wanted)
    assert_allclose(by_pair(moderator=-YEAR)["change_low"], -wanted["change_high"], atol=1e-12)


def test_the_advice_for_a_moderator_within_donors_works():
    frame = FRAME.assign(treated=KIND == 1)
    found = frame.zi.corr_meta(
        by=["donor", "treated"], moderator="treated", groups="donor", each=True
    )
    assert {"rho_a_False", "rho_e_True"} < set(found)
    wanted = zi_corr_meta(X, by=2 * BY + KIND, moderator=KIND, groups=BY)
    assert_allclose(found["change"], wanted["change"])


@pytest.mark.parametrize("options", [{}, {"top": 10}, {"each": True, "moderator": YEAR}])
@few_years
def test_max_result_bytes_counts_the_true_peak(options, shrink_batches):
    data = np.random.default_rng(0).poisson(1, (N, 700))
    zi_corr_meta(data[:, :20], by=BY, **options)
    shrink_batches(2**15)
    tracemalloc.start()
    zi_corr_meta(data, by=BY, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    zi_corr_meta(data, by=BY, max_result_bytes=2 * peak, **options)
    with pytest.raises(ValueError, match="max_result_bytes"):
        zi_corr_meta(data, by=BY, max_result_bytes=int(0.9 * (peak - 2 * data.nbytes)), **options)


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


@pytest.mark.parametrize("moderator", [None, YEAR])
@few_years
def test_top_and_fdr_cut_the_whole_table(products, moderator):
    options = {"by": BY, "exposure": DEPTH, "each": True, "moderator": moderator}
    whole = zi_corr_meta(X, **options)
    level = min(whole.qvalue[20] * 1.001, 1)
    assert_frame_equal(zi_corr_meta(X, fdr=level, **options), whole[whole.qvalue <= level])
    top = zi_corr_meta(X, top=7, **options)
    assert_frame_equal(top.drop(columns="qvalue"), whole.head(7).drop(columns="qvalue"))
    assert (top.qvalue >= whole.qvalue[:7]).all()
    assert zi_corr_meta(X, fdr=1e-200, **options).shape == (0, whole.shape[1])


@adjusted
@pytest.mark.filterwarnings("ignore:The columns still follow")  # Copies of a row are neighbours.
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
        ({"groups": KIND}, "groups varies within the replicate.*Leave it out"),
        ({"groups": BY * 0}, "one label for all replicates"),
        ({"groups": np.column_stack([BY // 2, BY])}, "only one column of groups"),
        ({"moderator": KIND}, "moderator varies within the replicate.*Add it to by"),
        ({"moderator": BY * 0}, "moderator is constant"),
        ({"moderator": np.array(list("abcab"))[BY]}, "3 labels without an order"),
        ({"moderator": BY == 2}, "only one replicate with the label True.*zi_corr_diff"),
        ({"moderator": BY, "strata": BY}, "No stratum has two values of the moderator"),
        ({"coordinates": AGE}, "takes no coordinates.*Leave it out"),
        ({"max_result_bytes": 1000}, "sums over the replicates for 153 pairs"),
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
        ({"moderator": BY < 2}, "next to no power.*only two replicates"),
        ({"moderator": 100.0**BY}, "next to no power.*ranks or its logarithm"),
        ({"by": np.arange(N) % 20 / 7}, "by looks continuous"),
        ({"strata": np.arange(N) % 5 == 0, "exposure": DEPTH}, r"left out, \d+ of 680.*Merge"),
        ({"data": np.log1p(X * 1e4 / (5 + X.sum(axis=1, keepdims=True)))}, "normalized counts"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(DataWarning, match=message):
        by_pair(**options)


@few_years
def test_the_picture_of_a_moderator_has_a_panel_for_the_change(close_figures):
    table = zi_corr_meta(FRAME.add_prefix("$_"), by="$_donor", moderator=YEAR, each=True)
    ax = plot.forest(table.assign(rho_of_mine=0.5), top=3)
    ax.figure.canvas.draw()
    assert len(ax.collections[2].get_offsets()) == 3 * 5
    ends = [segment[:, 0] for segment in ax.child_axes[-1].collections[0].get_segments()]
    assert_array_equal(ends, table[["change_low", "change_high"]][:3])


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
