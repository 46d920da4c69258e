"""What only Kendall's tau has. The tests of strata and matrices run it with the other methods."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy import stats

from tests import naive
from tests.samples import DATA, related
from zidep import ZIKendall, ZISpearman, ZISpearmanSelector

CASES = json.loads((DATA / "more_cases.json").read_text())["kendall"]
values = st.sampled_from([0, 0, 0, 1, 1, 2, 3, 4.5, 90])
pairs = st.lists(st.tuples(values, values), min_size=1, max_size=30).map(np.array)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_cases(case):
    fit = ZIKendall().fit(np.column_stack([case["x"], case["y"]]))
    wanted = case["tau"], case["tau_perrone"], *case["bounds"]
    assert_allclose([fit.tau_, fit.tau_perrone_, *fit.bounds_], wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("other", "wanted"),
    [
        ("admissions", [0.0758612849, 0.0763774413, -0.1242043771, 0.1650019423]),
        ("drug_spending", [0.4483273122, 0.4541239321, -0.6554040697, 0.7443567889]),
    ],
)
def test_rand(rand, other, wanted, path):
    fit = ZIKendall().fit(rand[["doctor_visits", other]])
    assert_allclose([fit.tau_, fit.tau_perrone_, *fit.bounds_], wanted, atol=1e-10)
    row = rand.zi.kendall("doctor_visits", other).iloc[0]
    assert_allclose(row[["tau", "lower", "upper"]].tolist(), np.delete(wanted, 1), atol=1e-10)
    assert fit.pvalue_ == ZISpearman().fit(rand[["doctor_visits", other]]).pvalue_


@given(pairs)
def test_it_is_the_sum_over_all_pairs_of_rows(X):
    fit, both = ZIKendall().fit(X), X[X.all(axis=1)]
    assert_allclose(fit.tau_, naive.kendall(*X.T), atol=1e-14)
    assert_allclose(fit.tau_11_, naive.kendall(*both.T) if len(both) else np.nan, atol=1e-14)


@given(pairs)
def test_sorted_columns_attain_the_bounds(X):
    x, y = np.sort(X, axis=0).T
    ends = [naive.kendall(x, y[::-1]), naive.kendall(x, y)]
    assert_allclose(ZIKendall().fit(X).bounds_, ends, atol=1e-14)


@pytest.mark.parametrize("amounts", [False, True])
def test_it_scales_to_scipys_tau_b(amounts):
    X = related(5000, 2, seed=4) * (np.random.default_rng(0).random((5000, 2)) if amounts else 1)
    xy, xx, yy = (ZIKendall().fit(X[:, pair]).tau_ for pair in ([0, 1], [0, 0], [1, 1]))
    assert_allclose(xy / np.sqrt(xx * yy), stats.kendalltau(*X.T).statistic, rtol=1e-12)


def test_weights_chunks_and_missing_values():
    X, weights = related(80, 2, seed=4).astype(float), np.arange(80) % 3
    X[::9, 0] = np.nan
    chunked = ZIKendall().partial_fit(X[:30], None, weights[:30])
    chunked.partial_fit(X[30:], None, weights[30:])
    repeated = X.repeat(weights, axis=0)
    whole = ZIKendall().fit(repeated[~np.isnan(repeated[:, 0])])
    assert_series_equal(chunked.summary(), whole.summary())


def test_the_bootstrap_agrees_with_resampling_rows():
    X, rng = related(150, 2, seed=3), np.random.default_rng(0)
    taus = [naive.kendall(*X[rng.integers(150, size=150)].T) for _ in range(1500)]
    result = ZIKendall().fit(X).bootstrap(4000, random_state=0)
    assert result.standard_error == pytest.approx(np.std(taus), rel=0.07)


def test_the_selector_reports_tau():
    X = related(80, 5)
    summary = ZISpearmanSelector(method="kendall").fit(X[:, 1:], X[:, 0]).summary()
    assert_allclose(summary["tau"], [naive.kendall(X[:, 0], x) for x in X.T[1:]], atol=1e-14)
