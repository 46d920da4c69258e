import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse, stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from statsmodels.miscmodels.ordinal_model import OrderedModel

from tests import naive
from tests.samples import STATISTICS, awkward, with_covariates
from zidep import (
    DataWarning,
    ZIKendall,
    ZISpearman,
    ZISpearmanSelector,
    zi_corr_matrix,
    zi_corr_pairs,
)
from zidep._covariates import basis as basis_module
from zidep._covariates import fit as fit_module
from zidep._covariates import newton, residuals
from zidep._covariates.basis import Covariate, make_basis
from zidep._covariates.dispersion import fit_dispersion
from zidep._covariates.fitted import fit_columns, scores_of
from zidep._covariates.levels import SparseLevels
from zidep._pairwise import fitting, plan, reweighted

X, Z = with_covariates()
PAIR, ONES = X[["c0", "c1"]], np.ones(len(X))
GAPS = X.mask(np.random.default_rng(0).random(X.shape) < 0.1)
DEPTH = np.random.default_rng(1).lognormal(0, 0.5, len(X))
COVARIATES = [
    Covariate("number", Z["age"].to_numpy()),
    Covariate("number", Z["cover"].to_numpy()),
    Covariate("labels", pd.factorize(Z["region"])[0]),
]


def table(data=X, covariates=Z, **options):
    return zi_corr_pairs(data, covariates=covariates, counts=True, latent=True, **options)


def fitted(data, basis, weights=ONES):
    return fit_columns(SparseLevels.of_table(np.asarray(data, float)), weights, basis)


def same(found, wanted, tolerance=1e-6):
    assert_frame_equal(found, wanted, check_dtype=False, rtol=tolerance, atol=1e-9)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(plan, "_LEAST_FITTED_WIDTH", 2)
    monkeypatch.setattr(plan, "_MOST_FITS", 2)


@pytest.mark.parametrize("column", ["c0", "c5"])
def test_the_fit_is_statsmodels_without_the_priors(column):
    basis = make_basis(COVARIATES[:2], ONES)
    flat = replace(basis, precision=0 * basis.precision)
    model = fitted(X, flat)[X.columns.get_loc(column)].model
    peer = OrderedModel(X[column], basis.dense, distr="logit")
    theirs = peer.fit(method="newton", disp=False).params.to_numpy()
    assert_allclose(model.coefficients, theirs[: len(model.coefficients)], atol=1e-4)
    assert_allclose(model.thresholds, peer.transform_threshold_params(theirs)[1:-1], atol=1e-4)
    assert (model.converged, model.n_fitted) == (True, len(model.coefficients))


@pytest.mark.parametrize("data", [X, GAPS, X + 1], ids=["complete", "missing", "no zeros"])
def test_every_statistic_matches_the_rows_own_laws(data):
    basis, fits = make_basis(COVARIATES, ONES), {}
    for name, (model, *_) in zip(data, fitted(data, basis), strict=True):
        fits[name] = model.thresholds, basis.times(model.coefficients), model.n_fitted
    for row in table(data)[::2].itertuples():
        columns = data[[row.x, row.y]].to_numpy(float).T
        wanted = naive.modelled_statistics(columns, [fits[row.x], fits[row.y]], basis.dense)
        for name in ("n", "rho", "n_both", "expected_both"):
            assert getattr(row, name) == pytest.approx(wanted[name], rel=1e-5)
        assert_allclose([row.lower, row.upper], [wanted["lower"], wanted["upper"]], rtol=0.01)
        assert stats.norm.isf(row.pvalue / 2) == pytest.approx(wanted["z"], abs=0.01)


def test_one_label_is_nearly_the_strata_and_none_is_the_plugin():
    wide, covariates = with_covariates(4000, 4)
    for statistic in ("rho", "lower", "upper"):
        options = {"statistic": statistic, "method": "plugin"}
        by_model = zi_corr_matrix(wide, covariates=covariates["region"], **options)
        assert_allclose(
            by_model,
            zi_corr_matrix(wide, strata=covariates["region"], **options),
            rtol=0.01,
            atol=0.001,
        )
        assert_allclose(zi_corr_matrix(X, covariates=ONES, **options), X.zi.corr(**options))


def test_a_column_reaches_its_own_bound():
    rho, upper = (GAPS.zi.corr(covariates=Z, statistic=name) for name in ("rho", "upper"))
    assert_allclose(np.diag(rho), np.diag(upper))


ADJUSTMENTS = {
    "alone": {},
    "strata and exposure": {"strata": np.arange(300) % 2, "exposure": DEPTH * (DEPTH > 0.4)},
    "groups and weights": {"groups": np.arange(300) // 3, "sample_weight": np.arange(300) % 3},
    "other weights": {"sample_weight": DEPTH},
}


@pytest.mark.parametrize("rows", ADJUSTMENTS.values(), ids=ADJUSTMENTS)
@pytest.mark.filterwarnings("ignore:exposure is 0")
def test_every_entry_point_agrees(small_blocks, rows):
    whole = table(GAPS, **rows)
    for name in (*STATISTICS, "latent", "qvalue", "n_both", "expected_both"):
        matrix = zi_corr_matrix(GAPS, covariates=Z, statistic=name, method="plugin", **rows)
        assert_allclose([matrix.loc[x, y] for x, y in whole[["x", "y"]].values], whole[name])
    row = whole.set_index(["x", "y"]).loc[("c0", "c1")]
    fit = ZISpearman().fit(GAPS[["c0", "c1"]], covariates=Z, **rows)
    assert_allclose(fit.summary()[list(STATISTICS)], row[list(STATISTICS)])
    assert (fit.latent_correlation_, fit.sharp_bounds_) == (pytest.approx(row.latent), fit.bounds_)

    complete = table(X, **rows).query("x == 'c0'").sort_values("y")
    selector = ZISpearmanSelector().fit(X.iloc[:, 1:], X["c0"], covariates=Z, **rows)
    assert_allclose(selector.summary()[["rho", "pvalue"]], complete[["rho", "pvalue"]])


@pytest.mark.parametrize("has_many_terms", [False, True])
def test_a_fit_does_not_depend_on_its_batch(has_many_terms):
    labels = [Covariate("labels", np.arange(300) % 50)] if has_many_terms else []
    basis = make_basis(COVARIATES + labels, ONES)
    data = awkward(300, missing=True, amounts=True)
    for column, together in zip(data.T, fitted(data, basis), strict=True):
        (alone,) = fitted(column[:, np.newaxis], basis)
        assert_allclose(alone.model.edges, together.model.edges, atol=1e-8)
        assert_allclose(alone.model.coefficients, together.model.coefficients, atol=1e-8)
        assert_allclose(alone.moments, together.moments, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*still follow the covariates")
@pytest.mark.parametrize("slopes", [(0, 0.1), (1, 1), (1, 1.1), (0.3, 2), (2, -2), (6, 1)])
def test_bounds_are_within_a_hundredth_of_the_rows_own(slopes):
    rng = np.random.default_rng(0)
    age = rng.standard_normal(300)
    data = rng.poisson(np.exp(np.outer(age, slopes).clip(max=5) + np.array([-1.5, -1]))) * 1.0
    basis = make_basis([Covariate("number", age)], ONES)
    models = [column.model for column in fitted(data, basis)]
    fits = [(model.thresholds, basis.times(model.coefficients), 1) for model in models]
    wanted = naive.modelled_statistics(data.T, fits, basis.dense)
    found = ZISpearman().fit(data, covariates=age).bounds_
    assert_allclose(found, [wanted["lower"], wanted["upper"]], rtol=0.01)


def test_a_search_among_many_columns_measures_its_candidates_alike():
    wide, covariates = with_covariates(300, 100)
    wide = wide.mask(np.random.default_rng(0).random(wide.shape) < 0.05)
    whole = zi_corr_pairs(wide, covariates=covariates, counts=True).drop(columns="qvalue")
    cut = zi_corr_pairs(wide, covariates=covariates, counts=True, top=9, n_jobs=2)
    same(cut.drop(columns="qvalue"), whole[:9], 1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda: X.zi.spearman(["c0", "c1", "c2"], ["c2", "c1", "c3"], covariates=Z),
        lambda: zi_corr_matrix(X[["c0", "c1", "c2"]], X[["c2", "c1", "c3"]], covariates=Z),
    ],
)
def test_a_column_on_both_sides_is_fitted_once(call):
    with mock.patch.object(fitting, "fit_columns", wraps=fit_columns) as spy:
        call()
    assert sum(own.args[0].shape[0] for own in spy.call_args_list) == 4


@pytest.mark.filterwarnings("ignore:Intervals are NaN")
def test_pairs_share_their_columns_resampled_fits():
    with mock.patch.object(reweighted, "fit_columns", wraps=fit_columns) as spy:
        table(X.iloc[:, :3] + 1, confidence_level=0.9, n_resamples=5)
    # The sample itself is measured as the resamples are.
    assert sum(own.args[0].shape[0] for own in spy.call_args_list) == 3 * (5 + 1)


def test_top_and_fdr_cut_the_whole_table(small_blocks):
    whole = table().drop(columns="latent")
    cut = table(top=3, n_jobs=2).drop(columns=["latent", "qvalue"])
    assert_frame_equal(cut, whole[:3].drop(columns="qvalue"), check_exact=True)
    same(table(fdr=0.6).drop(columns="latent"), whole[whole.qvalue <= 0.6], 1e-12)


def test_a_long_table_gives_the_same_in_pieces(monkeypatch, shrink_batches):
    wanted = table(GAPS, groups=np.arange(300) // 3)
    shrink_batches(1000)
    monkeypatch.setattr(residuals, "_FEWEST_CHUNK_ROWS", 70)
    monkeypatch.setattr(basis_module, "_FEWEST_PIECE_ROWS", 70)
    same(table(GAPS, groups=np.arange(300) // 3), wanted)


def test_single_precision_in_a_hessian_changes_no_result(monkeypatch):
    covariates = Z.assign(site=pd.Categorical(np.arange(300) % 30))
    wanted = table(GAPS, covariates)
    monkeypatch.setattr(basis_module, "_COSTLY_GRAM", 0)
    same(table(GAPS, covariates), wanted, 1e-4)


def test_amounts_lose_little_by_fewer_thresholds(monkeypatch):
    amounts = (X + 1) * np.random.default_rng(0).uniform(0.5, 1.5, X.shape)
    columns = ["rho", "lower", "upper"]
    few = table(amounts).sort_values(["x", "y"])[columns]
    monkeypatch.setattr(fit_module, "MOST_THRESHOLDS", 1000)
    assert_allclose(few, table(amounts).sort_values(["x", "y"])[columns], atol=1e-3)


FORMS = {
    "another order": lambda: Z.iloc[:, ::-1],
    "other units": lambda: Z.assign(age=-np.exp(Z["age"]), cover=5 - 3 * Z["cover"]),
    "hours of a day": lambda: Z.assign(age=pd.Timestamp("1980") + pd.to_timedelta(Z["age"], "h")),
    "durations": lambda: Z.assign(age=pd.to_timedelta(1000 * Z["age"], "D")),
    "other labels": lambda: Z.assign(
        cover=Z["cover"].map({True: "full", False: "none"}),
        region=pd.Categorical(Z["region"].map({"N": 7, "S": 1, "W": 3})),
    ),
    "objects": lambda: Z.to_numpy(object),
    "rows": lambda: Z.to_numpy(object).tolist(),
    "vectors": lambda: [column.to_numpy() for _, column in Z.items()],
    "shuffled": lambda: Z.sample(frac=1, random_state=0),
    "a constant too": lambda: Z.assign(one=1, same="yes"),
    "Polars": lambda: pl.from_pandas(Z),
    "Arrow": lambda: pa.Table.from_pandas(Z),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_covariates_does_not_matter(form):
    same(table(X.iloc[:, :3], FORMS[form]()), table(X.iloc[:, :3]))


def test_names_sparse_input_and_the_order_of_the_rows():
    wanted = table(exposure=DEPTH)
    frame = X.join(Z).assign(depth=DEPTH).sample(frac=1, random_state=0)
    for names in (list(Z), Z.columns):
        same(table(frame, names, exposure="depth"), wanted)
    same(table(sparse.csr_array(X), exposure=365 * DEPTH).iloc[:, 2:], wanted.iloc[:, 2:])


def test_whole_weights_repeat_rows():
    weights = np.arange(300) % 3
    rows = np.arange(300).repeat(weights)
    same(table(sample_weight=weights), table(X.iloc[rows], Z.iloc[rows]))


def test_a_row_that_lacks_a_covariate_is_left_out():
    lacking = Z.assign(age=Z["age"].mask(np.arange(300) < 20))
    with pytest.warns(DataWarning, match="20 of 300: column 'age' of covariates is missing"):
        same(table(X, lacking), table(X[20:], Z[20:]))
    with pytest.raises(ValueError, match="'age' of covariates has a missing value in row 0"):
        table(X, lacking, nan_policy="raise")


@pytest.mark.filterwarnings("ignore:.*still follow the covariates")
def test_hard_columns_give_finite_results():
    data = np.column_stack([awkward(300, missing=True, amounts=True), 3 * Z["cover"], Z["age"] > 1])
    found = table(data, Z.assign(again=Z["age"]))
    untestable = found.x.isin([1, 3, 4, 5]) | found.y.isin([1, 3, 4, 5])
    # Column 10 has one positive value, in a row that some of its partners lack.
    lacks_it = np.flatnonzero(np.isnan(data[3]))
    untestable |= (found.x.isin(lacks_it) & (found.y == 10)) | (
        found.y.isin(lacks_it) & (found.x == 10)
    )
    assert found[untestable].pvalue.isna().all()
    assert np.isfinite(found[~untestable].iloc[:, 2:]).all(axis=None)
    assert (found[~untestable][["normalized", "latent"]].abs() <= 1).all(axis=None)
    assert (found.query("y >= 14").qvalue.dropna() > 0.05).all()


def test_a_fit_that_does_not_converge_is_named(monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    with pytest.warns(DataWarning, match=r"did not converge: \['c0', 'c1'\]"):
        ZISpearman().fit(PAIR, covariates=Z)


def test_large_regular_counts_are_named():
    regular = np.random.default_rng(0).poisson(1e6 * DEPTH[:, np.newaxis], (300, 2))
    with pytest.warns(DataWarning, match=r"still follow the covariates.*\[0, 1\]"):
        zi_corr_pairs(regular, covariates=Z, exposure=DEPTH)
    zi_corr_pairs(regular[:, 0], X, covariates=Z, exposure=DEPTH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ZIKendall().fit(PAIR, covariates=Z), "Kendall.*Use rho"),
        (lambda: X.zi.kendall(covariates=Z), "Kendall.*Use rho"),
        (lambda: ZISpearmanSelector(method="kendall").fit(X, DEPTH, covariates=Z), "Kendall"),
        (lambda: ZISpearman().partial_fit(PAIR, covariates=Z), "all rows at once.*strata"),
        (lambda: ZISpearman().fit(PAIR, covariates=Z).partial_fit(PAIR), "all rows at once"),
        (lambda: ZISpearman().fit(PAIR, covariates=Z).permutation_test(), "Use pvalue_"),
        (lambda: table(X, Z.assign(id=X.index.astype(str))), "'id' of covariates has 300.*groups"),
        (lambda: table(strata=np.arange(300)), "strata.*300 distinct labels"),
        (lambda: table(X, Z.assign(age=np.inf)), "'age' of covariates has an infinite value"),
        (lambda: table(X, Z.join(X["c3"])), "'c3' of covariates.*compared column 'c3'"),
        (lambda: table(sparse.csr_array(X), X["c5"].to_numpy()), "compared column 5"),
        (lambda: ZISpearman().fit(PAIR, covariates=X), "compared column 'c0'"),
        (lambda: X.zi.spearman("c0", covariates="c0"), "'c0' describes the rows"),
        (lambda: ZISpearmanSelector().fit(X, Z["region"], covariates=Z), "'region'.*the target"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


class TestEstimator:
    def test_the_components_describe_the_observed_table(self):
        adjusted, plain = ZISpearman().fit(PAIR, covariates=Z), ZISpearman().fit(PAIR)
        assert_series_equal(adjusted.summary()["rho_s_star":], plain.summary()["rho_s_star":])
        assert adjusted.rho_ < plain.rho_

    def test_the_strata_add_up_to_the_whole(self):
        rows = {"strata": Z["region"], "exposure": DEPTH, "groups": np.arange(300) // 2}
        fit = ZISpearman().fit(GAPS[["c0", "c1"]], covariates=Z["age"], **rows)
        parts = fit.strata_summary()
        assert (parts.index.tolist(), parts.pvalue.notna().all()) == (list("NSW"), True)
        assert np.average(parts.rho, weights=parts.n) == pytest.approx(fit.rho_)

    def test_the_bootstrap_refits_and_survives_a_pickle(self):
        fit = ZISpearman().fit(PAIR, covariates=Z)
        result = pickle.loads(pickle.dumps(fit)).bootstrap(8, random_state=0)
        basis, rhos = make_basis(COVARIATES, ONES), []
        for weights in np.random.default_rng(0).multinomial(300, ONES / 300, size=8):
            u, v = scores_of(fitted(PAIR, basis, 1.0 * weights), basis)
            rhos.append(3 * np.average(u * v, weights=weights))
        assert_allclose(result.bootstrap_distribution, rhos - np.mean(rhos) + fit.rho_, atol=1e-4)
        assert result.latent_interval.low < fit.latent_correlation_ < result.latent_interval.high


def test_the_selector_adjusts_classes_and_redundancy():
    wide, covariates = with_covariates(900, 6)
    classes = pd.qcut(covariates["age"] + np.random.default_rng(5).normal(size=900), 3, list("abc"))
    selector = ZISpearmanSelector(fdr=0.05, target="classes")
    assert selector.fit(wide, classes).get_support().all()
    assert not selector.fit(wide, classes, covariates=covariates).get_support().any()
    selector = ZISpearmanSelector(k="all", max_redundancy=0.25)
    summary = selector.fit(wide, classes, covariates=covariates).summary()
    assert summary["displaced_by"].dropna().to_dict() in ({"c0": "c1"}, {"c1": "c0"})


def test_grid_search_routes_covariates_and_groups():
    rows = {"covariates": Z, "groups": np.arange(300) // 2}
    with config_context(enable_metadata_routing=True):
        selector = ZISpearmanSelector().set_fit_request(covariates=True, groups=True)
        model, grid = make_pipeline(selector, PoissonRegressor()), {"zispearmanselector__k": [2]}
        search = GridSearchCV(model, grid, cv=2, error_score="raise")
        search.fit(X.iloc[:, 1:], X["c0"], **rows)
    direct = ZISpearmanSelector().fit(X.iloc[:, 1:], X["c0"], **rows)
    assert_array_equal(search.best_estimator_[0].scores_, direct.scores_)


def test_progress_covers_the_fits_and_blas_is_left_as_it_was(capsys):
    before = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    table(progress=True, n_jobs=2)
    assert "fitting: 100%" in capsys.readouterr().err
    assert [pool["num_threads"] for pool in threadpoolctl.threadpool_info()] == before


def test_many_small_labels_keep_the_level():
    rng, labels = np.random.default_rng(0), np.arange(300) // 3
    data = rng.poisson(np.exp(rng.normal(size=(100, 1))[labels] + rng.uniform(-3, 1, 40)))
    p = zi_corr_matrix(data, covariates=pd.Categorical(labels), statistic="pvalue")
    assert np.mean(p[np.triu_indices(40, 1)] <= 0.05) < 0.07


@pytest.mark.parametrize("law", [stats.uniform, stats.norm])
def test_the_basis_follows_an_interaction_of_flat_and_of_bell_shaped_covariates(law):
    first, second = stats.zscore(law.rvs(size=(2, 4000), random_state=0), axis=1)
    basis = make_basis([Covariate("number", first), Covariate("number", second)], np.ones(4000))
    fit = LinearRegression().fit(basis.dense, first * second)
    # Normal scores alone reach 0.91 of the flat law, and ranks alone of the other.
    assert fit.score(basis.dense, first * second) > 0.97


def test_the_variance_follows_a_covariate_that_the_model_misses():
    # The covariate widens both columns and shifts neither, so eta cannot show it.
    rng, is_wide = np.random.default_rng(0), np.arange(3000) < 1000
    data = np.exp(rng.normal(size=(3000, 60)) * np.where(is_wide, 3, 1)[:, np.newaxis]).round(1)
    p = zi_corr_matrix(data, covariates=is_wide, statistic="pvalue")
    z = stats.norm.isf(p[np.triu_indices(60, 1)] / 2)
    assert np.mean(z**2) == pytest.approx(1, abs=0.1)


def test_variance_ratios_do_not_overshoot_where_few_rows_hold_all_the_variance():
    labels = np.minimum(np.arange(100_000) // 1000, 2)
    weights = np.ones(len(labels))
    basis = make_basis([Covariate("labels", labels)], weights)
    expected, true = np.array([[0.3, 0.3, 1e-6], [1.2, 0.8, 1]])[:, labels]
    spread = fit_dispersion(*np.array([[expected * true], [expected], [weights]]), basis)
    (found,) = spread.ratios(basis, slice(None))
    assert_allclose(found, true, atol=0.01)
