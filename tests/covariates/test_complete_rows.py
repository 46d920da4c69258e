"""Covariates with columns that were measured in different waves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs

WAVE = np.repeat([1, 2, 3], 500)
SHARED = WAVE == 2


def waves(n_columns=2, ratio=3.0, link=0.0, older=0.0, rate=1.0, seed=0):
    """Even columns lack wave 3, and odd ones wave 1. In wave 2, all are `ratio` times as common."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=len(WAVE)) + older * SHARED
    level = 0.2 * age + link * rng.normal(size=len(WAVE)) + np.log(ratio) * SHARED
    X = rng.poisson(rate * np.exp(level)[:, np.newaxis], (len(WAVE), n_columns)) * 1.0
    X[WAVE == 3, ::2] = X[WAVE == 1, 1::2] = np.nan
    return X, age


@pytest.mark.parametrize(
    "design", [{}, {"link": 0.6}, {"older": 1.5}, {"rate": 0.1, "link": 0.6}], ids=str
)
def test_every_number_is_that_of_the_complete_rows(design):
    X, age = waves(**design)
    options = {"latent": True, "counts": True, "confidence_level": 0.9, "n_resamples": 100}
    found, wanted = (
        zi_corr_pairs(X[rows], covariates=age[rows], random_state=0, **options).iloc[0]
        for rows in (WAVE > 0, SHARED)
    )
    estimates = ["n", "rho", "lower", "upper", "normalized", "latent", "n_both", "expected_both"]
    assert_allclose(found[estimates], wanted[estimates], rtol=0.02, atol=0.005)
    # Only the longer table has bins, which move z by a standard deviation of about 0.25.
    assert_allclose(*stats.norm.isf([found.pvalue / 2, wanted.pvalue / 2]), rtol=0.05, atol=0.5)
    ends = found.filter(regex="_(low|high)$").index
    assert_allclose(found[ends], wanted[ends], atol=0.05)


@pytest.mark.parametrize(
    "design", [{}, {"ratio": 1.15}, {"older": 1.5}, {"rate": 0.03, "ratio": 2}], ids=str
)
def test_the_level_holds(design):
    X, age = waves(60, **design)
    pvalues = zi_corr_matrix(X[:, ::2], X[:, 1::2], covariates=age, statistic="pvalue")
    assert np.mean(pvalues <= 0.05) < 0.07


@pytest.mark.parametrize(
    "rows", [{}, {"groups": np.arange(1500) // 3, "sample_weight": 1 + np.arange(1500) % 2}]
)
def test_every_entry_point_agrees(rows):
    X, age = waves(12, link=0.3)
    X[:, :8][np.random.default_rng(0).random((1500, 8)) < 0.05] = np.nan
    rows = rows | {"covariates": age, "strata": np.arange(1500) % 2}
    whole = zi_corr_pairs(X, **rows)
    for name in ("rho", "upper", "pvalue"):
        matrix = zi_corr_matrix(X, statistic=name, **rows)
        assert_allclose(matrix[whole.x, whole.y], whole[name], rtol=1e-4)
    assert_frame_equal(zi_corr_pairs(X, top=9, **rows).iloc[:, :-1], whole.iloc[:9, :-1], rtol=1e-4)

    pair = whole.set_index(["x", "y"]).loc[(0, 1)]
    fit = ZISpearman().fit(X[:, :2], **rows)
    assert_allclose([fit.rho_, fit.pvalue_], pair[["rho", "pvalue"]], rtol=1e-4)
    parts = fit.strata_summary()
    assert np.average(parts.rho, weights=parts.n) == pytest.approx(fit.rho_)
    selector = ZISpearmanSelector().fit(X[:, 1:], X[:, 0], **rows)
    assert selector.rho_[0] == pytest.approx(pair.rho, abs=0.005)


def test_a_column_that_is_constant_on_the_complete_rows_has_no_test():
    X, age = waves()
    X[SHARED, 0] = 0
    found = zi_corr_pairs(pd.DataFrame(X), covariates=age).iloc[0]
    assert (found.rho, np.isnan(found.pvalue)) == (0, True)
