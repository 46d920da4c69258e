"""The bins that keep a jump in a covariate's effect out of the test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zidep import zi_corr_matrix
from zidep._covariates import bins
from zidep._covariates.basis import Covariate

pytestmark = pytest.mark.filterwarnings("ignore:.*still follow the covariates")
rng = np.random.default_rng(0)
AGES = rng.uniform([18, 0], [85, 25], (10_000, 2))
JUMPS = np.column_stack([AGES[:, 0] < 26, AGES[:, 0] > 70, AGES[:, 1] < 2, AGES[:, 1] > 12])
CLAIMS = rng.poisson(0.15 * np.exp(JUMPS @ rng.normal([[1], [0.6], [0.8], [-0.8]], 0.2, (4, 40))))


def rate(data=CLAIMS, covariates=AGES, **rows):
    pvalues = zi_corr_matrix(data, covariates=covariates, statistic="pvalue", **rows)
    return np.mean(pvalues[np.triu_indices(40, 1)] <= 0.05) / 0.05


def test_the_statistic_is_that_of_least_squares_on_the_bins():
    weights, (u, v) = 1.0 + np.arange(2000) % 2, rng.normal(size=(2, 2000))
    made = bins.make_bins([Covariate("number", own) for own in AGES[:2000].T], weights, None)
    x, y = (made.sums(own[np.newaxis], weights[np.newaxis]) for own in (u, v))
    found = bins.without_bins(np.array([[weights @ (u * v)]]), x, y, np.array([[3000.0]]))

    rows = np.arange(2000).repeat(weights.astype(int))
    S = made.indicators.toarray()[rows]
    left = u[rows] - S @ np.linalg.lstsq(S, u[rows], rcond=None)[0]
    assert_allclose(found, left @ v[rows] * np.sqrt(3000 / (3000 - np.linalg.matrix_rank(S))))


@pytest.mark.parametrize(
    "rows",
    [
        {},
        {"covariates": np.floor(AGES)},
        {"groups": np.arange(10_000) // 2},
        {"data": np.where(rng.random(CLAIMS.shape) < 0.1, np.nan, CLAIMS)},
        {"data": np.where(AGES[:, :1] > 40, np.nan, CLAIMS)},
    ],
    ids=["plain", "whole years", "groups", "missing at random", "missing in a block"],
)
def test_jumps_keep_the_level(rows):
    assert rate(**rows) <= 1.5


def test_the_bins_change_the_test_and_not_rho(monkeypatch):
    rho = zi_corr_matrix(CLAIMS[:, :4], covariates=AGES)
    monkeypatch.setattr(bins, "_FEWEST_BINS", np.inf)
    assert rate() > 4
    assert_array_equal(zi_corr_matrix(CLAIMS[:, :4], covariates=AGES), rho)


def test_a_covariate_of_a_few_groups_gets_no_bins(monkeypatch):
    donor = np.arange(10_000) // 250
    options = {"covariates": AGES[donor, 0], "groups": donor, "statistic": "pvalue"}
    found = zi_corr_matrix(CLAIMS[:, :4], **options)
    monkeypatch.setattr(bins, "_FEWEST_BINS", np.inf)
    assert_array_equal(zi_corr_matrix(CLAIMS[:, :4], **options), found)


def test_a_pair_with_few_complete_rows_gets_a_part_of_the_correction_at_its_own_variance():
    """For independent rows, u'Av has the variance trace(A'A), here with A = I - c H."""
    made = bins.make_bins([Covariate("number", AGES[:2000, 0])], np.ones(2000), None)
    S, present = made.indicators.toarray(), np.arange(2000) % 5 == 0
    u, v = rng.normal(size=(2, 2000)) * present
    x, y = (made.sums(own[np.newaxis], 1.0 * present[np.newaxis]) for own in (u, v))
    found = bins.without_bins(np.array([[u @ v]]), x, y, np.array([[400.0]]))

    removed = 400 / (15 * S.shape[1])
    assert 0.3 < removed < 0.7
    A = np.eye(400) - removed * S[present] @ np.linalg.pinv(S[present])
    assert_allclose(found, u[present] @ A @ v[present] * np.sqrt(400 / np.trace(A.T @ A)))


def test_columns_with_different_gaps_are_corrected_as_far_as_their_rows_overlap():
    made = bins.make_bins([Covariate("number", AGES[:, 0])], np.ones(10_000), None)
    present = rng.random((2, 10_000)) < [[0.6], [0.8]]
    S, both = made.indicators.toarray(), present.all(axis=0)
    # Scores that are nothing but a step from bin to bin should leave next to nothing.
    steps = S @ rng.normal(size=S.shape[1])
    x, y = (made.sums(steps[np.newaxis] * own, 1.0 * own[np.newaxis]) for own in present)
    statistic = np.array([[steps[both] @ steps[both]]])
    assert abs(bins.without_bins(statistic, x, y, np.array([[both.sum()]]))) < 0.03 * statistic


def test_gaps_that_differ_keep_the_variance_of_the_statistic():
    """Only the bins and the rows that both columns have can take evidence from the test."""
    made = bins.make_bins([Covariate("number", AGES[:1500, 0])], np.ones(1500), None)
    is_young, turn = AGES[:1500, 0] < 50, np.arange(1500) % 3
    present = [is_young & (turn != 0), is_young & (turn != 1)]
    x, y = (made.sums(np.zeros((1, 1500)), 1.0 * own[np.newaxis]) for own in present)
    n = np.sum(present[0] & present[1])
    factor = bins.without_bins(np.ones((1, 1)), x, y, np.array([[n]])).item()

    S, (p, q) = made.indicators.toarray(), (np.diag(own * 1.0) for own in present)
    removed = min(n / (15 * np.count_nonzero(present[0] @ S)), 1)
    masses = np.maximum(np.sqrt((present[0] @ S) * (present[1] @ S)), 1)
    A = p @ q - removed * 0.5 * p @ (S / masses) @ S.T @ q
    assert factor == pytest.approx(np.sqrt(n / np.sum(A**2)), abs=1e-3)
