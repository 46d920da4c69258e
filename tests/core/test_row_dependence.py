"""Rows that are related in time, in space, or by several levels of groups."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from sklearn import config_context
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline

from tests import naive
from tests.samples import in_groups
from zidep import (
    DataWarning,
    ZIKendall,
    ZISpearman,
    ZISpearmanSelector,
    plot,
    zi_corr_matrix,
    zi_corr_pairs,
)
from zidep._core.testing import autocovariance
from zidep._covariates.fitted import scores_of
from zidep._input import open_operands
from zidep._options import Options
from zidep._pairwise.quantities import Pairs
from zidep._scoring import compare

N = 120
rng = np.random.default_rng(0)
PLACES = rng.random((N, 3))
DAYS = rng.integers(0, 900, N) * 1.0
DATES = pd.Timestamp("2020-03-01") + pd.to_timedelta(DAYS, "D")
DONOR, DOCTOR, SITE = np.arange(N) // 12, rng.integers(9, size=N), rng.integers(3, size=N)
SAMPLE, AGE, DEPTH = np.arange(N) // 3, rng.normal(size=N), rng.lognormal(0, 0.3, N)
PATTERNS = [*np.sin(5 * PLACES.T), np.sin(DAYS / 58), *np.sin([DONOR, 2 * DOCTOR, SAMPLE])]
X = rng.poisson(np.exp(np.transpose(PATTERNS) @ rng.normal(0.5, 0.15, (7, 7)) - 0.5))
GAPS = np.where(rng.random(X.shape) < [0, 0, 0.1, 0.1, 0.2, 0, 0.1], np.nan, X)


def pvalues(data=X, **rows):
    return np.asarray(zi_corr_matrix(data, statistic="pvalue", **rows))


def extra_variances(data, **rows):
    options = Options.of_call(rows)
    comparison = compare(*open_operands(data, None, options).read(options), options.settings)
    n = np.full((1, 1), comparison.sorted_rows.masses.sum())
    found = np.full((data.shape[1],) * 2, np.nan)
    for (a, b), own in comparison.map(lambda _: lambda tile: Pairs(tile, None)._extra_variance(n)):
        i, j = np.ix_(comparison.tiling.x[a], comparison.tiling.y[b])
        found[i, j] = found[j, i] = own
    return found, comparison


def smooth_counts(places, reach, n_columns, seed=0):
    """Independent columns, each of which changes slowly from place to place."""
    rng, places = np.random.default_rng(seed), np.reshape(places, (len(places), -1))
    kernel = np.exp(-np.linalg.norm(places[:, np.newaxis] - places, axis=2) / reach)
    level = np.linalg.cholesky(kernel + 1e-9 * np.eye(len(places)))
    return rng.poisson(np.exp(level @ rng.standard_normal((len(places), n_columns))))


def rejected(data, **rows):
    return np.mean(pvalues(data, **rows)[np.triu_indices(data.shape[1], 1)] <= 0.05)


# What zidep is given, and what the naive recipe is given.
DESIGNS = {
    "groups": ({"groups": DONOR}, {"groups": [DONOR]}),
    "nested": ({"groups": [DONOR, SAMPLE]}, {"groups": [DONOR, SAMPLE]}),
    "crossed": ({"groups": [DONOR, DOCTOR, AGE > 0]}, {"groups": [DONOR, DOCTOR, AGE > 0]}),
    "times": ({"coordinates": DAYS}, {"places": DAYS}),
    "dates": ({"coordinates": DATES}, {"places": DAYS, "periods": [365.2425, 7]}),
    "map": ({"coordinates": PLACES[:, :2]}, {"places": PLACES[:, :2]}),
    "space": ({"coordinates": PLACES}, {"places": PLACES}),
    "panel": (
        {"coordinates": DAYS // 90, "groups": DONOR},
        {"places": DAYS // 90, "groups": [DONOR]},
    ),
}


@pytest.mark.parametrize("strata", [None, SITE, np.arange(N) % 40], ids=["none", "few", "many"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_extra_variance_is_that_of_the_whole_matrices(path, shrink_batches, design, strata):
    shrink_batches(200)
    rows, recipe = DESIGNS[design]
    found, _ = extra_variances(X, strata=strata, **rows)
    labels = np.zeros(N) if strata is None else strata
    centring = np.eye(N) - naive.alike(labels) / naive.alike(labels).sum(axis=1)
    scores = pd.DataFrame(X).groupby(labels).transform(naive.scores).to_numpy().T
    matrices = naive.related_rows(strata=strata, **recipe)
    wanted = [naive.extra_variance(scores[0], v, matrices, centring) for v in scores[::3]]
    assert max(wanted) > 0
    assert_allclose(found[0, ::3], wanted, rtol=1e-6)


def test_with_covariates_it_is_that_of_what_they_leave():
    found, comparison = extra_variances(X, covariates=AGE > 0, coordinates=PLACES[:, :2])
    u, v = scores_of(comparison.models(comparison.x_side)[:2], comparison.sorted_rows.basis)
    centring = np.eye(N) - naive.alike(AGE > 0) / naive.alike(AGE > 0).sum(axis=1)
    wanted = naive.extra_variance(u, v, naive.related_rows(places=PLACES[:, :2]), centring)
    assert found[0, 1] == pytest.approx(wanted, rel=0.005)  # The prior leaves a little more.


def test_one_column_of_groups_gives_the_pvalues_of_version_0_3():
    data, groups = in_groups()
    released = [0.8296351308, 0.1995095156, 0.4631415658]
    assert_allclose(pvalues(data, groups=groups)[0, 1:4], released, rtol=1e-8)


ADJUSTMENTS = {
    "alone": {},
    "strata and weights": {"strata": SITE, "sample_weight": np.arange(N) % 3},
    "exposure": {"exposure": DEPTH, "strata": SITE > 0},
    "covariates": {"covariates": AGE, "strata": SITE, "sample_weight": 1 + np.arange(N) % 2},
}


@pytest.mark.filterwarnings("ignore:Rows are alone")
@pytest.mark.parametrize(
    ("design", "adjustment"),
    [
        *zip(["crossed", "dates", "map", "panel"], ADJUSTMENTS, strict=True),
        ("crossed", "covariates"),
    ],
)
def test_every_entry_point_agrees(path, design, adjustment):
    rows = DESIGNS[design][0] | ADJUSTMENTS[adjustment]
    matrix = pvalues(sparse.csr_array(GAPS), **rows)
    estimator = ZISpearman if "covariates" in rows else ZIKendall
    fits = [estimator().fit(GAPS[:, [2, j]], **rows) for j in (0, 3)]
    assert_allclose(matrix[2, [0, 3]], [fit.pvalue_ for fit in fits], rtol=1e-6)
    selector = ZISpearmanSelector().fit(GAPS[:, 1:], GAPS[:, 0], **rows)
    assert_allclose(selector.pvalues_, matrix[0, 1:], rtol=1e-6)

    whole = zi_corr_pairs(GAPS, **rows)
    assert_allclose(whole.pvalue, matrix[whole.x, whole.y], rtol=1e-6)
    assert_frame_equal(
        zi_corr_pairs(GAPS, top=4, n_jobs=2, **rows).iloc[:, :-1], whole.iloc[:4, :-1]
    )
    assert_frame_equal(zi_corr_pairs(GAPS, fdr=0.2, **rows), whole[whole.qvalue <= 0.2])
    alone = zi_corr_pairs(GAPS, **ADJUSTMENTS[adjustment])
    estimates = (own.set_index(["x", "y"]).iloc[:, :-2].sort_index() for own in (whole, alone))
    assert_frame_equal(*estimates)


@pytest.mark.parametrize("design", ["nested", "dates", "panel"])
def test_each_stratum_allows_for_its_own_related_rows(design):
    rows = DESIGNS[design][0]
    fit = pickle.loads(pickle.dumps(ZISpearman().fit(X[:, :2], strata=SITE, **rows)))
    for site, found in fit.strata_summary()["pvalue"].items():
        alone = ZISpearman().fit(X[:, :2], sample_weight=site == SITE, **rows)
        assert found == pytest.approx(alone.pvalue_)
    modelled = ZISpearman().fit(X[:, :2], covariates=AGE, **rows)
    assert pickle.loads(pickle.dumps(modelled)).strata_summary()["pvalue"][0] == pytest.approx(
        modelled.pvalue_
    )


@pytest.mark.parametrize("design", ["crossed", "map"])
def test_whole_weights_repeat_rows_in_any_order(design):
    ((name, values),) = DESIGNS[design][0].items()
    values, weights = np.column_stack(values) if name == "groups" else values, np.arange(N) % 3
    rows = np.random.default_rng(0).permutation(np.arange(N).repeat(weights))
    repeated = pvalues(GAPS[rows], strata=SITE[rows], **{name: values[rows]})
    assert_allclose(pvalues(GAPS, strata=SITE, sample_weight=weights, **{name: values}), repeated)


UTC = DATES.tz_localize("UTC")
FORMS = {
    "other units": (PLACES[:, :2], lambda: 6e5 + 1000 * PLACES[:, :2]),
    "a list of axes": (PLACES[:, :2], lambda: [PLACES[:, 1], PLACES[:, 0]]),
    "a constant axis": (DAYS, lambda: np.column_stack([DAYS, np.ones(N)])),
    "durations": (DAYS, lambda: pd.to_timedelta(DAYS, "h")),
    "nanoseconds": (DAYS, lambda: DATES.as_unit("ns").asi8),
    "another origin": (DATES, lambda: DATES - pd.Timedelta(days=10_000, hours=5)),
    "a time zone": (DATES, lambda: UTC.tz_convert("Australia/Sydney")),
    "seconds": (DATES, lambda: DATES.to_numpy("M8[s]")),
    "date objects": (DATES, lambda: DATES.date.tolist()),
    "periods": (DATES, lambda: DATES.to_period("D").to_series(index=range(N))),
    "a categorical": (DATES, lambda: pd.Series(DATES, dtype="category")),
    "Polars": (DATES, lambda: pl.Series(DATES.date.tolist())),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_coordinates_does_not_matter(form):
    plain, other = FORMS[form]
    assert_allclose(pvalues(coordinates=other()), pvalues(coordinates=plain), rtol=1e-6)


def test_names_missing_coordinates_and_titles(close_figures):
    frame = pd.DataFrame(X).add_prefix("c").assign(x=PLACES[:, 0], y=PLACES[:, 1])
    assert_allclose(pvalues(frame, coordinates=["x", "y"]), pvalues(coordinates=PLACES[:, :2]))
    frame.loc[0, "y"] = np.nan
    assert_allclose(*(pvalues(own, coordinates=["x", "y"]) for own in (frame, frame[1:])))
    with pytest.raises(ValueError, match="oordinates has a missing value in row 0"):
        pvalues(frame, coordinates=["x", "y"], nan_policy="raise")
    for draw in (plot.heatmap, plot.bounds):
        figure = draw(frame, coordinates=["x", "y"]).figure
        texts = [own.get_text() for own in figure.findobj(lambda part: hasattr(part, "get_text"))]
        assert any("related by x and y" in " ".join(text.split()) for text in texts)


class TestTheLevel:
    MAP = np.random.default_rng(1).random((400, 2))

    def test_on_a_map_with_a_far_outlier(self):
        data, places = smooth_counts(self.MAP, 0.2, 40), self.MAP + 5e6
        assert rejected(data) > 0.2
        wanted = pvalues(data, coordinates=places)
        places[0] = 0
        assert rejected(data, coordinates=places) < 0.06
        z = stats.norm.isf(np.array([pvalues(data, coordinates=places), wanted]) / 2)
        assert_allclose(*z, rtol=0.05, atol=0.05)

    def test_in_time_with_a_date_in_1900(self):
        data, dates = smooth_counts(np.arange(400), 15, 40), pd.date_range("2020", periods=400)
        assert rejected(data) > 0.3
        assert rejected(data, coordinates=dates.delete(0).insert(0, "1900-01-01")) < 0.06

    def test_with_samples_within_donors_and_ids_that_begin_again(self):
        rng, sample = np.random.default_rng(0), np.arange(600) // 10
        data = rng.poisson(rng.lognormal(0, 1, (60, 40))[sample])
        assert rejected(data, groups=sample // 6) > 0.08
        assert rejected(data, groups=[sample // 6, sample]) < 0.06
        assert rejected(data, groups=sample % 10, strata=sample // 10) < 0.06

    @pytest.mark.parametrize("others_too", [False, True])
    def test_with_columns_that_exist_only_for_those_who_came_back(self, others_too):
        rng, person = np.random.default_rng(0), np.r_[np.arange(20).repeat(20), 20:1020]
        data = rng.poisson(0.7 * np.exp(rng.normal(size=(1020, 80))[person])) * 1.0
        data[400:, : 80 if others_too else 40] = np.nan
        found = zi_corr_pairs(data[:, :40], data[:, 40:], groups=person).sort_values(["x", "y"])
        alone = zi_corr_matrix(
            data[:400, :40], data[:400, 40:], groups=person[:400], statistic="pvalue"
        )
        assert np.mean(found.pvalue <= 0.05) < 0.06
        z = stats.norm.isf(np.array([found.pvalue, alone.ravel()]) / 2)
        assert np.mean(z[0] ** 2) == pytest.approx(np.mean(z[1] ** 2), rel=0.1)

    def test_with_columns_that_exist_only_in_a_cluster_of_places(self):
        places = np.r_[self.MAP[:150] / 10, self.MAP]
        data = smooth_counts(places, 0.03, 80) * 1.0
        data[150:, :40] = np.nan
        found = zi_corr_pairs(data[:, :40], data[:, 40:], coordinates=places)
        assert np.mean(found.pvalue <= 0.05) < 0.065

    @pytest.mark.parametrize("n_unknown", [50, 200, 1000])
    def test_with_one_large_group_of_unrelated_rows(self, n_unknown):
        rng, group = (
            np.random.default_rng(0),
            np.r_[np.zeros(n_unknown, int), np.arange(1, 61).repeat(15)],
        )
        level = rng.normal(size=(61, 60))[group]
        level[:n_unknown] = rng.normal(size=(n_unknown, 60))
        assert rejected(rng.poisson(0.7 * np.exp(level)), groups=group) < 0.065

    def test_across_a_far_gap(self):
        second = np.arange(400.0)
        data = smooth_counts(second, 15, 40)
        assert rejected(data, coordinates=second + 1.7e9 * (second >= 15)) < 0.065

    @pytest.mark.parametrize("units", [(1, 1, 1000), (1000, 1, 0)])
    def test_with_axes_in_very_different_units(self, units):
        places = np.c_[self.MAP, np.random.default_rng(2).random(400)] * units
        assert rejected(smooth_counts(self.MAP, 0.15, 40), coordinates=places) < 0.065

    def test_unrelated_rows_lose_little(self):
        data = np.random.default_rng(0).poisson(1, (400, 20))
        z = stats.norm.isf(np.array([pvalues(data, coordinates=self.MAP), pvalues(data)]) / 2)
        assert_allclose(*z, rtol=0.05, atol=0.01)

    @pytest.mark.parametrize(("period", "span"), [(365.25, 1460), (7, 300), (1, 20)])
    def test_a_date_covariate_removes_its_cycles(self, period, span):
        rng = np.random.default_rng(0)
        days = rng.uniform(0, span, 500)
        wave = np.sin(np.add.outer(2 * np.pi * days / period, rng.uniform(0, 2, 30)))
        data = rng.poisson(np.exp(wave + 0.5 * wave**2 - 1))
        assert rejected(data) > 0.5
        dates = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
        assert rejected(data, covariates=dates) < 0.07
        later = dates + pd.Timedelta(days=100, hours=7)
        assert_allclose(
            *(pvalues(data[:, :4], covariates=own) for own in (dates, later)), rtol=1e-5
        )


@pytest.mark.parametrize(
    ("coordinates", "message"),
    [
        (DATES.astype(str), "has text, such as '2020-.*pd.to_datetime.*groups or strata"),
        (np.where(SITE, DAYS, np.inf), "infinite value.*make it NaN"),
        (np.tile(PLACES, 2), "6 columns, but takes at most 3"),
        (pd.DataFrame({"day": DATES, "x": DAYS}), "'day'.*the site as groups or strata"),
        ([datetime.date(2020, 1, 1), *DAYS[1:]], "neither all numbers nor all dates"),
    ],
)
def test_refused_coordinates(coordinates, message):
    with pytest.raises(ValueError, match=message):
        pvalues(coordinates=coordinates)


def test_one_place_is_like_one_group():
    with pytest.warns(DataWarning, match="coordinates has one place or time"):
        assert np.isnan(pvalues(coordinates=np.ones((N, 2)))).all()
    assert_allclose(pvalues(coordinates=np.ones(N), groups=DONOR), pvalues(groups=DONOR))
    assert_allclose(pvalues(coordinates=DAYS, groups=np.ones(N)), pvalues(coordinates=DAYS))


@pytest.mark.parametrize("rows", [{}, {"covariates": AGE, "groups": DONOR}])
def test_resampling_is_refused_with_coordinates(rows):
    fit = ZISpearman().fit(X[:, :2], coordinates=DAYS, **rows)
    for call in (
        fit.bootstrap,
        fit.permutation_test,
        lambda: zi_corr_pairs(X, coordinates=DAYS, confidence_level=0.9, **rows),
    ):
        with pytest.raises(ValueError, match=r"blocks.*as groups"):
            call()
    with pytest.raises(ValueError, match="all rows at once"):
        fit.partial_fit(X[:, :2])


def test_resampling_keeps_the_combined_labels_and_warns_of_other_levels():
    rng, sample = np.random.default_rng(0), np.arange(800) // 4
    levels = [sample // 5, sample]
    by_donor, by_sample = (rng.poisson(rng.lognormal(0, 1, (200, 2))[own]) for own in levels)
    fits = (ZISpearman().fit(by_sample, groups=own) for own in (levels, sample))
    assert_allclose(*(fit.bootstrap(5, random_state=0).confidence_interval for fit in fits))

    fit = ZISpearman().fit(by_donor, groups=levels)
    for call in (
        lambda: fit.bootstrap(5),
        lambda: fit.permutation_test(5),
        lambda: zi_corr_pairs(by_donor, groups=levels, confidence_level=0.9, n_resamples=5),
        lambda: ZISpearman().fit(by_donor, groups=levels, covariates=sample % 2).bootstrap(5),
    ):
        with pytest.warns(DataWarning, match="separate columns make the variance up to"):
            call()


def test_the_selector_takes_coordinates_from_a_router_only_if_asked():
    with config_context(enable_metadata_routing=True):
        assert ZISpearmanSelector().get_metadata_routing().fit.requests["coordinates"] is False
        selector = ZISpearmanSelector(k=2).set_fit_request(coordinates=True)
        model = make_pipeline(selector, PoissonRegressor()).fit(X[:, 1:], X[:, 0], coordinates=DAYS)
    assert_allclose(model[0].pvalues_, pvalues(coordinates=DAYS)[0, 1:])


@pytest.mark.parametrize(
    ("n_sites", "n_dates", "advice"),
    [
        (60, 2, "places alone as coordinates, and the date as groups"),
        (6, 20, "times alone.*strata"),
    ],
)
def test_the_advice_for_places_with_dates_follows_the_design(n_sites, n_dates, advice):
    site, step = np.divmod(np.arange(N), n_dates)
    both = pd.DataFrame(PLACES[site, :2]).assign(date=DATES[step])
    with pytest.raises(
        ValueError, match=f"{n_sites} places and {n_dates} times, pass the {advice}"
    ):
        pvalues(coordinates=both)


def test_ordered_visits_are_coordinates():
    visit = pd.Categorical.from_codes(np.arange(N) % 4, ["base", "week 2", "month 1", "end"], True)
    assert_allclose(*(pvalues(coordinates=own, groups=DONOR) for own in (visit, visit.codes)))
    with pytest.raises(ValueError, match=r"ordered categorical, or pass \.cat\.codes"):
        pvalues(coordinates=visit.as_unordered())


def test_with_many_labels_the_directions_may_come_in_pieces(shrink_batches):
    rows = {"covariates": pd.Categorical(np.arange(N) % 25), "coordinates": PLACES[:, :2]}
    wanted = pvalues(**rows)
    shrink_batches(500)
    assert_allclose(pvalues(**rows), wanted, rtol=1e-8)


def test_the_bound_on_related_pairs_is_reached_by_the_rows_that_have_them_all():
    # Of 200 rows, 100 are in groups of five, and the others alone.
    complete = autocovariance.Autocovariance(*np.ones((4, 1, 1)), n=np.array([200.0]))
    shares = [autocovariance._most_pairs(complete, 0, np.array([n]))[0] for n in (100, 20)]
    assert_allclose(shares, [1, 0.1 + np.sqrt(0.1 * 0.9)])
