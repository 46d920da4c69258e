import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from tests.samples import counts
from zidep import ZISpearman, zi_corr_matrix
from zidep._core.significance import _log_gamma_tail, table_log_pvalue
from zidep._core.table import Table


def exact_size(n, x_positive, y_positive, levels):
    """Give the chance of rejecting under the hypergeometric law of a 2x2 table."""
    both = np.arange(max(0, x_positive + y_positive - n), min(x_positive, y_positive) + 1)
    mass = [n - x_positive - y_positive + both, y_positive - both, x_positive - both, both]
    two = np.arange(2)
    table = Table(two, two, two.repeat(2), np.tile(two, 2), np.column_stack(mass).astype(float))
    pvalues = np.exp(table_log_pvalue(table))
    chances = stats.hypergeom.pmf(both, n, x_positive, y_positive)
    return np.array([chances[pvalues <= level].sum() for level in levels])


@pytest.mark.parametrize("n", [5, 12, 30, 100, 1000, 10_000])
def test_size_against_the_hypergeometric_law(n):
    levels = np.array([0.05, 0.01, 1e-3, 1e-5, 1e-8])
    rare = np.unique(np.geomspace(1, n / 2, 9).astype(int))
    for margins in itertools.combinations_with_replacement({*rare, *(n - rare)}, 2):
        assert np.all(exact_size(n, *margins, levels) <= 1.1 * levels), margins


def null_pvalues(X):
    pvalues = zi_corr_matrix(X, statistic="pvalue")[np.triu_indices(X.shape[1], 1)]
    return pvalues[~np.isnan(pvalues)]


@pytest.mark.parametrize("zeros", [0.2, 0.5, 0.8, 0.95, 0.99, 0.998])
def test_size_on_counts(zeros):
    pvalues = null_pvalues(counts(500, 1500, zeros))
    for level in (0.05, 0.001):
        assert np.mean(pvalues <= level) <= 1.1 * level
    if zeros == 0.2:
        assert np.mean(pvalues <= 0.05) >= 0.9 * 0.05


@pytest.mark.parametrize("commonest", [0, 1, 2], ids=["lowest", "middle", "highest"])
@pytest.mark.parametrize("n", [100, 1000, 10_000])
def test_exact_size_wherever_the_commonest_value_lies(n, commonest):
    """A column of three values against one with k positives: a multivariate hypergeometric law."""
    three = np.arange(3)
    for a, b, k in itertools.product((1, 3, 10, 30), (1, 3, 10), (1, 2, 5, 20)):
        margin = np.insert([a, b], commonest, n - a - b)
        draws = itertools.product(*(range(min(count, k) + 1) for count in margin))
        drawn = np.array([draw for draw in draws if sum(draw) == k])
        mass = np.hstack([margin - drawn, drawn]).astype(float)
        table = Table(three, three[:2], np.tile(three, 2), three[:2].repeat(3), mass)
        pvalues = np.exp(table_log_pvalue(table))
        chances = stats.multivariate_hypergeom.pmf(drawn, margin, k)
        for level in (0.05, 0.01, 1e-3, 1e-5, 1e-8):
            assert chances[pvalues <= level].sum() <= 1.1 * level, (margin, k)


def test_one_coincidence_in_30_rows():
    assert 1 / 30 <= ZISpearman().fit([[1, 1]] + [[0, 0]] * 29).pvalue_ < 0.2


def test_two_rows_are_too_few():
    assert np.isnan(ZISpearman().fit([[0, 0], [1, 1]]).pvalue_)


@pytest.mark.parametrize(
    ("shape", "excess"), [(0.01, 1e5), (2, 500), (50, 20), (900, 2), (1e4, 0.5), (1e8, 0.005)]
)
def test_the_log_tail_beyond_underflow_matches_integration(shape, excess):
    x = shape * (1 + excess)
    assert special.gammaincc(shape, x) < 1e-290
    scale = (1 + excess) / excess
    area, _ = integrate.quad(
        lambda t: np.exp((shape - 1) * np.log1p(t * scale / x) - t * scale), 0, 60
    )
    expected = stats.gamma.logpdf(x, shape) + np.log(area * scale)
    assert_allclose(
        _log_gamma_tail(np.array([shape * 1.0]), np.array([excess])), expected, rtol=1e-9
    )
