"""The formulas that exist both in `_core` and in the kernels agree, even where terms cancel."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import naive
from tests.samples import ALL_METHODS
from zidep import zi_corr_matrix
from zidep._core.measures.methods import MEASURES
from zidep._core.tables.margins import Margin
from zidep._core.testing.cumulants import ScoreMoments, score_moments
from zidep._pairwise.compiled.kernels import formulas
from zidep._pairwise.compiled.kernels.arrays import METHOD_NUMBERS

masses = st.sampled_from([1, 2, 3, 7, 40, 1000, 10**9])
rows = st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), masses), min_size=1, max_size=8)


def margin_of(values, weights):
    mass = np.bincount(values, weights)
    return Margin.unstratified(np.append(mass[0], mass[1:][mass[1:] > 0]))


@given(rows)
def test_shapes(rows):
    x, _, weights = np.transpose(rows)
    margin, record = margin_of(x, weights), formulas.empty_moments(1)[0]
    formulas.fill_moments.py_func(margin.cumulative, record)
    wanted = score_moments(margin)
    for name in ScoreMoments._fields:
        assert_allclose(record[name], getattr(wanted, name)[0], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("method", ALL_METHODS)
@given(rows)
def test_bounds(method, rows):
    x, y, weights = np.transpose(rows)
    F, G = margin_of(x, weights), margin_of(y, weights)
    for is_upper, wanted in zip((False, True), MEASURES[method].bounds(F, G), strict=True):
        found = bound(F.cumulative, G.cumulative, METHOD_NUMBERS[method], is_upper)
        assert_allclose(found / weights.sum(), wanted[0], rtol=1e-12)


@formulas.kernel
def bound(F, G, method, is_upper):
    return formulas.n_times_bound(F, G, method, is_upper)


def test_a_nearly_constant_pair_reaches_its_bound(path):
    X = np.tile([[1, 1], [0, 1], [1, 0]], 30)
    for method in ALL_METHODS:
        options = {"statistic": "normalized", "method": method}
        assert zi_corr_matrix(X, sample_weight=[330_000_001, 3, 5], **options)[0, 1] == -1


@pytest.mark.parametrize("method", ["plugin", "kendall"])
@pytest.mark.parametrize("seed", range(4))
def test_wide_weights_are_exact_relative_to_the_bound(path, method, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 3, (12, 6)) * rng.integers(0, 2, (12, 6)) + (np.arange(12) == 0)[:, None]
    weights = rng.integers(1, 9, 12)
    weights[0] = 10**13
    exact = [[naive.exactly(x, y, weights, method) for y in X.T] for x in X.T]
    found = zi_corr_matrix(X, method=method, sample_weight=weights)
    least_bound = -zi_corr_matrix(X, method=method, sample_weight=weights, statistic="lower")
    error = np.abs(np.vectorize(Fraction)(found) - exact).astype(float)
    assert (error <= 1e-9 * np.maximum(least_bound, np.abs(found))).all()


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("rows", ["log-normal weights", "a million rows"])
def test_the_paths_agree_relative_to_the_bound(request, method, missing, rows):
    rng = np.random.default_rng(0)
    if rows == "a million rows":
        X, weights = np.full((10**6, 4), 2.0), None
        X[:12] = rng.integers(0, 4, (12, 4))
        X[:, 3] = np.minimum(X[:, 3], 1)
    else:
        X, weights = rng.integers(0, 3, (30, 8)) * 1.0, rng.lognormal(0, 12, 30)
    if missing:
        X[[3, 20], [0, 1]] = np.nan
    options = {"statistic": "normalized", "method": method, "sample_weight": weights}
    wanted = [[zi_corr_matrix(x, y, **options)[0, 0] for y in X.T] for x in X.T[:2]]
    request.getfixturevalue("compiled")
    found = zi_corr_matrix(X, **options)
    assert_allclose(found[:2], wanted, rtol=0, atol=1e-9)
    assert np.nanmax(np.abs(found)) <= 1
