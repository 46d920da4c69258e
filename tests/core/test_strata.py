"""Strata, exposure and groups on one pair. test_matrix.py checks them for many pairs."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from tests import naive
from tests.samples import DATA, METHODS, counts, related
from zidep import (
    DataWarning,
    ZIKendall,
    ZISpearman,
    ZISpearmanSelector,
    datasets,
    zi_corr_matrix,
    zi_corr_pairs,
)

CASES = json.loads((DATA / "more_cases.json").read_text())["strata"]
PAIR = ["doctor_visits", "admissions"]
ESTIMATORS = pytest.mark.parametrize(
    "estimator", [ZISpearman(), ZISpearman(method="plugin"), ZIKendall()], ids=repr
)
LONE_ROWS = pytest.mark.filterwarnings("ignore:Rows are alone")
rows_in_strata = st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=5, max_size=30).map(
    np.array
)


@pytest.fixture(scope="module")
def panel():
    return datasets.load_rand_hie(full=True)


def at_depths(n_rows, n_columns, mean=1.0, seed=0):
    """Columns that are independent given each row's depth."""
    rng = np.random.default_rng(seed)
    depth = rng.lognormal(0, 0.7, n_rows)
    return rng.poisson(mean * depth[:, np.newaxis], (n_rows, n_columns)), depth


@LONE_ROWS
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_cases(case):
    X, strata = np.column_stack([case["x"], case["y"]]), case["strata"]
    arends, plugin = (ZISpearman(method=method).fit(X, strata=strata) for method in METHODS)
    found = arends.rho_, plugin.rho_, *arends.bounds_, *plugin.bounds_, *arends.sharp_bounds_
    wanted = case["arends"], case["plugin"], *case["relaxed"], *case["sharp"], *case["sharp"]
    assert_allclose(found, wanted, atol=1e-12)
    assert_allclose(ZIKendall().fit(X, strata=strata).tau_, case["kendall"], atol=1e-12)


def test_the_rand_panel(panel, rand):
    fit = ZISpearman().fit(panel[PAIR], strata=panel[["site", "female"]])
    assert_allclose([fit.rho_, *fit.bounds_], [0.1085951556, -0.18825305, 0.24485823], atol=5e-9)
    assert (len(panel), fit.n_strata_) == (20_190, 12)
    within = panel.zi.spearman(*PAIR, strata="person", method="plugin")
    assert_allclose(within["rho"], 0.0484315255, atol=1e-10)
    assert set(panel) - set(rand) == {"person", "year", "site", "age", "female"}


@ESTIMATORS
def test_one_stratum_is_none(estimator):
    X = related(60, 2, seed=4)
    alone = estimator.fit(X).summary()
    assert_series_equal(estimator.fit(X, strata=["all"] * 60).summary(), alone)
    assert_series_equal(estimator.fit(X, exposure=np.full(60, 2.5)).summary(), alone)


@ESTIMATORS
@LONE_ROWS
@given(rows_in_strata)
def test_the_fit_is_the_weighted_mean_of_separate_fits(estimator, rows):
    X, strata = rows[:, :2], rows[:, 2]
    each = pd.DataFrame({s: estimator.fit(X[strata == s]).summary() for s in np.unique(strata)}).T
    pooled, table = estimator.fit(X, strata=strata).summary(), estimator.strata_summary()
    assert_frame_equal(table, each[table.columns], check_dtype=False)
    means = each.mul(each["n"], axis=0).sum() / each.notna().mul(each["n"], axis=0).sum()
    assert_allclose(*(s.drop(["n", "normalized", "pvalue"]) for s in (pooled, means)), atol=1e-12)


@ESTIMATORS
@LONE_ROWS
@given(rows_in_strata)
def test_an_increasing_map_in_one_stratum_changes_nothing(estimator, rows):
    X, strata = rows[:, :2], rows[:, 2]
    mapped = np.where(strata[:, np.newaxis] == 0, 7.5 * X**3, X)
    assert_series_equal(*(estimator.fit(Z, strata=strata).summary() for Z in (X, mapped)))


CODES = np.arange(60) % 3
LABELS = {
    "text": np.array(["x", "y", "z"])[CODES],
    "mixed": [("a", 2.5, 7)[code] for code in CODES],
    "dates": pd.to_datetime(CODES, unit="D"),
    "unused categories": pd.Categorical(CODES, range(9)),
    "intervals": pd.cut(CODES, 3),
    "large integers": CODES + 2**62,
    "Polars": pl.Series(CODES).cast(pl.String),
    "Arrow": pa.array(CODES.astype(str)).dictionary_encode(),
    "table": np.column_stack([CODES > 0, CODES > 1]),
    "list of vectors": [pd.Series(CODES > 0), pd.Series(CODES > 1)],
    "MultiIndex": pd.MultiIndex.from_arrays([CODES > 0, CODES > 1]),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type(kind):
    X = related(60, 2, seed=4)
    wanted = naive.statistics(*X.T.astype(float), "arends", CODES)["rho"]
    fit = pickle.loads(pickle.dumps(ZISpearman().fit(X, strata=LABELS[kind])))
    assert_allclose([fit.rho_, zi_corr_matrix(X, strata=LABELS[kind])[0, 1]], wanted)
    assert fit.strata_summary()["n"].tolist() == [20] * 3


@pytest.mark.parametrize("twin", ["São Paulo ", "São\u00a0Paulo", "Sa\u0303o Paulo"])
def test_labels_that_only_look_alike_get_a_warning(twin):
    with pytest.warns(UserWarning, match="strata has the labels .* look alike"):
        fit = ZISpearman().fit(counts(60, 2), strata=["São Paulo", twin, "Lima"] * 20)
    assert fit.n_strata_ == 3


def test_named_columns_leave_the_comparison_and_series_are_aligned(panel):
    frame = panel[[*PAIR, "site", "age"]][::7].assign(age=lambda df: df["age"] + 1)
    by_name = frame.zi.spearman(strata=["site"], exposure="age")
    shuffled = frame.sample(frac=1, random_state=0)
    aligned = zi_corr_pairs(frame[PAIR], strata=shuffled["site"], exposure=shuffled["age"])
    assert len(by_name) == 1
    assert_frame_equal(by_name, aligned)


@pytest.mark.parametrize("name", ["strata", "exposure", "groups"])
def test_a_missing_label_is_a_missing_value(name):
    X, labels = related(60, 2, seed=4), np.where(np.arange(60) < 9, np.nan, CODES + 1)
    with pytest.warns(DataWarning, match=f"9 of 60: {name} is missing"):
        fit = ZISpearman().fit(X, **{name: labels})
    assert_series_equal(fit.summary(), ZISpearman().fit(X[9:], **{name: labels[9:]}).summary())
    with pytest.raises(ValueError, match=f"{name} has a missing value in row 0"):
        ZISpearman(nan_policy="raise").fit(X, **{name: labels})


@pytest.mark.parametrize(
    "call",
    [
        lambda X, **rows: ZISpearman().fit(X, **rows),
        lambda X, **rows: ZISpearmanSelector().fit(X, X[:, 0], **rows),
        zi_corr_matrix,
        zi_corr_pairs,
    ],
)
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"exposure": CODES - 1}, "exposure.*negative"),
        ({"exposure": np.where(CODES, 1, np.inf)}, "exposure.*infinite"),
        ({"exposure": CODES[1:]}, "exposure have unequal lengths"),
        ({"strata": CODES[1:]}, "strata have unequal lengths"),
        ({"strata": np.arange(60)}, "No stratum has two rows.*use exposure"),
    ],
)
def test_bad_rows_are_refused(call, rows, message):
    with pytest.raises(ValueError, match=message):
        call(counts(60, 2), **rows)


def test_the_usual_detours_point_to_exposure():
    X = counts(60, 2)
    with pytest.raises(ValueError, match="exposure"):
        zi_corr_matrix(X - X.mean())
    with pytest.raises(ValueError, match="exposure"):
        zi_corr_pairs(X, sample_weight=CODES + 0.5, fdr=0.05)


@ESTIMATORS
@pytest.mark.filterwarnings("ignore:exposure is 0")
def test_chunks_may_bring_new_strata(estimator):
    X, strata = related(60, 2, seed=4), np.repeat(["m", "z", "m", "a"], 15)
    whole = estimator.fit(X, strata=strata)
    chunked = type(estimator)(**estimator.get_params())
    for rows in np.array_split(np.arange(60), 7):
        chunked.partial_fit(X[rows], strata=strata[rows])
    assert_series_equal(chunked.summary(), whole.summary())
    assert_frame_equal(chunked.strata_summary(), whole.strata_summary(), check_index_type=False)
    with pytest.raises(ValueError, match="with every chunk"):
        chunked.partial_fit(X)
    with pytest.raises(ValueError, match="cannot add to a fit with exposure"):
        chunked.fit(X, exposure=CODES).partial_fit(X)


@pytest.mark.filterwarnings("ignore:exposure is 0")
def test_exposure_means_its_bands():
    X, depth = at_depths(400, 2)
    depth[:20] = 0
    logs = np.log(depth[20:])
    width = min(1, 2 * logs.std()) * 380 ** (-1 / 3)
    bands = np.append(np.full(20, -1), (logs.max() - logs) // width)
    by_band = ZISpearman().fit(X, strata=np.column_stack([bands, np.arange(400) % 2]))
    for unit in (1, 365.25):
        fit = ZISpearman().fit(X, exposure=unit * depth, strata=np.arange(400) % 2)
        assert_series_equal(fit.summary(), by_band.summary())


def test_whole_weights_repeat_rows_in_the_bands_too():
    (X, depth), weights = at_depths(90, 2), np.arange(90) % 4
    repeated = ZISpearman().fit(X.repeat(weights, axis=0), exposure=depth.repeat(weights))
    weighted = ZISpearman().fit(X, sample_weight=weights, exposure=depth)
    assert_series_equal(weighted.summary(), repeated.summary())


def test_counts_that_follow_the_exposure_inside_bands_are_named(path):
    (large, depth), small = at_depths(500, 2, mean=5000), at_depths(500, 1)[0]
    frame = pd.DataFrame(np.hstack([large, small]), columns=["a", "b", "c"])
    with pytest.warns(UserWarning, match=r"still follow the exposure.*\['[ab]', '[ab]'\]"):
        frame.zi.corr(exposure=depth)
    with pytest.warns(UserWarning, match="still follow the exposure"):
        ZISpearman().fit(frame[["a", "b"]], exposure=depth)
    frame[["a", "c"]].zi.corr(exposure=depth)  # One such column shifts no pair.


def test_the_permutation_test_stays_within_strata():
    x, y = np.array([[0, 1, 2, 0, 0, 3, 5], [0, 2, 1, 1, 0, 4, 4]])
    u, v = (np.append(naive.scores(z[:3]), naive.scores(z[3:])) for z in (x, y))
    orders = itertools.product(*map(itertools.permutations, (range(3), range(3, 7))))
    exact = np.mean([u @ v[[*a, *b]] >= u @ v - 1e-12 for a, b in orders])
    fit = ZISpearman().fit(np.column_stack([x, y]), strata=[0] * 3 + [1] * 4)
    found = fit.permutation_test(40_000, alternative="greater", random_state=0).pvalue
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact / 40_000))


def test_the_bootstrap_sees_no_association_between_strata():
    strata = np.arange(600) % 3
    X = np.random.default_rng(0).poisson(1 + 3 * strata[:, np.newaxis], (600, 2))
    result = ZISpearman().fit(X, strata=strata).bootstrap(random_state=0)
    assert result.confidence_interval.low < 0 < result.confidence_interval.high
    assert result.standard_error == pytest.approx(600**-0.5, rel=0.15)


@ESTIMATORS
def test_copies_in_a_group_add_no_evidence(estimator):
    X = related(120, 2, seed=3)
    estimator.fit(X)
    estimate = estimator.summary().iloc[1]
    error, pvalue = estimator.bootstrap(random_state=0), estimator.permutation_test(random_state=0)
    estimator.fit(X.repeat(4, axis=0), groups=np.arange(120).repeat(4))
    assert estimator.summary().iloc[1] == pytest.approx(estimate)
    assert estimator.pvalue_ == pytest.approx(pvalue.pvalue, abs=0.03)
    grouped = estimator.bootstrap(random_state=1), estimator.permutation_test(random_state=1)
    assert grouped[0].standard_error == pytest.approx(error.standard_error, rel=0.1)
    assert grouped[1].pvalue == pytest.approx(pvalue.pvalue, abs=0.03)


def test_groups_change_places_only_with_groups_of_their_size():
    x, y = np.array([[0, 1, 2, 2, 0, 0, 3, 0, 1], [0, 2, 1, 3, 1, 0, 4, 0, 0]])
    groups = [0, 0, 1, 1, 2, 2, 3, 4, 5]
    u, v = naive.scores(x), naive.scores(y)
    moves = map(itertools.permutations, ([(0, 1), (2, 3), (4, 5)], [(6,), (7,), (8,)]))
    exact = np.mean(
        [u @ v[list(sum(a + b, ()))] >= u @ v - 1e-12 for a, b in itertools.product(*moves)]
    )
    fit = ZISpearman().fit(np.column_stack([x, y]), groups=groups)
    found = fit.permutation_test(40_000, alternative="greater", random_state=0).pvalue
    assert found == pytest.approx(exact, abs=4 * np.sqrt(exact / 40_000))


def test_groups_that_allow_no_test_are_refused():
    X = related(60, 2, seed=4)
    with pytest.raises(ValueError, match="groups"):
        ZISpearman().fit(X, groups=CODES, strata=CODES).permutation_test()
    with pytest.warns(DataWarning, match="one label"):
        fit = ZISpearman().fit(X, groups=np.zeros(60))
    with pytest.raises(ValueError, match="several groups"):
        fit.bootstrap()


@pytest.mark.parametrize("spread", [0.2, 1.5])
def test_the_bands_have_the_width_of_the_manual(spread):
    exposure = np.random.default_rng(0).lognormal(0, spread, 1000)
    bands = ZISpearman().fit(counts(1000, 2), exposure=exposure).strata_summary().index
    assert_allclose(np.log(bands.right / bands.left), min(1, 2 * np.log(exposure).std()) / 10)
