import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from tests import naive
from tests.samples import METHODS
from zidep import ZISpearman
from zidep._core.measures.bounds import proposition_1, relaxed_bounds
from zidep._core.measures.spearman import arends_rho
from zidep._core.tables.joint import encode, tabulate

values = st.sampled_from([0, 0, 0, 1, 1, 2, 3, 7]) | st.floats(0, 5)
methods = st.sampled_from(METHODS)


def pairs(elements=values, max_size=30):
    return st.lists(st.tuples(elements, elements), min_size=1, max_size=max_size).map(np.array)


def summary(X, method, weights=None):
    return ZISpearman(method=method).fit(X, sample_weight=weights).summary()


@given(pairs(max_size=10))
def test_plugin_is_equation_1_over_all_triples(X):
    assert summary(X, "plugin").rho == pytest.approx(naive.rho_by_triples(*X.T), abs=1e-14)


@given(pairs(), methods)
def test_every_statistic_matches_its_naive_definition(X, method):
    assume(len(X) > 1)
    expected = naive.statistics(*X.T.astype(float), method)
    del expected["n_both"], expected["expected_both"]
    assert_allclose(summary(X, method)[list(expected)], list(expected.values()), atol=1e-12)


@given(pairs(st.integers(1, 6)))
def test_arends_is_scipy_without_zeros(X):
    assume(np.ptp(X, axis=0).all())
    assert summary(X, "arends").rho == pytest.approx(stats.spearmanr(*X.T).statistic, abs=1e-14)


@given(pairs(), methods)
def test_symmetry(X, method):
    one, other = (ZISpearman(method=method).fit(data) for data in (X, X[:, ::-1]))
    assert_allclose(one.summary()[:9], other.summary()[:9], atol=1e-14)
    assert_allclose(one.rho_s_ab_, other.rho_s_ab_.T, atol=1e-14)


@given(pairs(), methods, st.randoms())
def test_row_order_does_not_matter(X, method, random):
    shuffled = X[random.sample(range(len(X)), len(X))]
    assert summary(X, method).equals(summary(shuffled, method))


@given(pairs(st.integers(0, 6)), methods)
def test_an_increasing_map_that_keeps_zero_does_not_matter(X, method):
    mapped = np.column_stack([np.sqrt(X[:, 0]), 10.0**9 * X[:, 1] ** 3])
    assert summary(X, method).equals(summary(mapped, method))


@given(pairs(), methods)
def test_each_method_lies_within_its_own_bounds(X, method):
    s = summary(X, method)
    assert -1 <= s.lower <= s.sharp_lower + 1e-14 <= s.sharp_upper + 2e-14 <= s.upper + 3e-14
    assert s.lower - 1e-14 <= s.rho <= s.upper + 1e-14
    assert not abs(s.normalized) > 1


@pytest.mark.parametrize("size", [3, 4])
def test_arends_lies_within_its_bounds_on_lopsided_tables(size):
    rng, shape = np.random.default_rng(size), (50_000, size**2)
    mass = np.floor(np.exp(rng.uniform(0, 6, shape))) * (rng.random(shape) < 0.4)
    table = tabulate(*map(encode, np.indices((size, size)).reshape(2, -1)))
    table = table.with_mass(mass[mass.any(axis=1)])
    rho = arends_rho(table)
    lower, upper = relaxed_bounds(table.x_margin, table.y_margin)
    assert np.all((lower - 1e-14 <= rho) & (rho <= upper + 1e-14))


@given(pairs())
def test_proposition_1_with_the_sharp_rho_11_is_the_coupling(X):
    x, y = np.sort(X, axis=0).T
    couplings = [(x, y[::-1]), (x, y)]
    rho_11 = [naive.plugin(a[(a > 0) & (b > 0)], b[(a > 0) & (b > 0)]) for a, b in couplings]
    table = tabulate(encode(x), encode(y))
    expected = [naive.plugin(*coupling) for coupling in couplings]
    found = proposition_1(table.x_margin, table.y_margin, *rho_11)
    assert_allclose(np.ravel(found), expected, atol=1e-14)


@given(pairs())
def test_sorted_columns_attain_the_sharp_bounds(X):
    x, y = np.sort(X, axis=0).T
    attained = [summary(np.column_stack([x, partner]), "plugin").rho for partner in (y[::-1], y)]
    assert_allclose(ZISpearman().fit(X).sharp_bounds_, attained, atol=1e-14)


@given(pairs(), methods, st.data())
def test_whole_weights_equal_repeated_rows(X, method, data):
    weights = data.draw(st.lists(st.integers(0, 4), min_size=len(X), max_size=len(X)).filter(any))
    assert summary(X, method, weights).equals(summary(X.repeat(weights, axis=0), method))
