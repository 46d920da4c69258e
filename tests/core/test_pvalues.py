import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests import naive
from tests.samples import counts
from zidep import ZISpearman, zi_corr_matrix
from zidep._core.tables.joint import encode, tabulate
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import least_z, log_pvalue, statistic_of
from zidep._core.testing.tail import normal_deviate


def table_pvalues(mass):
    """Give the p-value of each joint table in an array of shape (tables, x levels, y levels)."""
    x, y = np.indices(mass.shape[1:]).reshape(2, -1)
    table = tabulate(encode(x), encode(y)).with_mass(mass.reshape(len(mass), -1).astype(float))
    return np.exp(log_pvalue(statistic_of(table), null_cumulants(table), table.total))[:, 0]


def two_by_two(n, x_positive, y_positive):
    """Give the p-values and the chances of all 2x2 tables with these margins."""
    both = np.arange(max(0, x_positive + y_positive - n), min(x_positive, y_positive) + 1)
    mass = [n - x_positive - y_positive + both, y_positive - both, x_positive - both, both]
    pvalues = table_pvalues(np.column_stack(mass).reshape(-1, 2, 2))
    return pvalues, stats.hypergeom.pmf(both, n, x_positive, y_positive)


def exact_size(n, x_positive, y_positive, levels):
    pvalues, chances = two_by_two(n, x_positive, y_positive)
    return np.array([chances[pvalues <= level].sum() for level in levels])


@pytest.mark.parametrize(
    ("n", "x_positive", "y_positive", "both"),
    [(1000, 10, 10, 5), (1000, 10, 10, 2), (1000, 20, 50, 8), (200, 20, 20, 9), (10**5, 30, 90, 4)],
)
def test_it_is_near_the_doubled_hypergeometric_tail(n, x_positive, y_positive, both):
    mass = [n - x_positive - y_positive + both, y_positive - both, x_positive - both, both]
    found = ZISpearman().fit([[0, 0], [0, 1], [1, 0], [1, 1]], sample_weight=mass).pvalue_
    tail = stats.hypergeom.sf(both - 1, n, x_positive, y_positive)
    # No table is as far out on the other side, so a p-value above the one tail is valid.
    assert tail < found < 1.25 * 2 * tail


@pytest.mark.parametrize("seed", range(4))
def test_columns_of_few_values_without_a_majority(path, seed):
    X = 1.0 + np.random.default_rng(seed).poisson(1, (200, 2))
    found = zi_corr_matrix(X, statistic="pvalue")[0, 1]
    assert_allclose(found, naive.pvalue(*X.T), rtol=1e-9)
    exact = ZISpearman().fit(X).permutation_test(10**5, random_state=0).pvalue
    assert found == pytest.approx(exact, abs=0.02)


def test_the_cumulants_are_those_of_all_permutations():
    x, y = (
        np.array([0, 0, 0, 1, 2, 0, 3, 3, 1, 0, 0, 4]),
        np.array([0, 1, 1, 0, 5, 2, 0, 0, 0, 1, 0, 2]),
    )
    strata = np.repeat([0, 1, 2], [6, 4, 2])
    sums = np.zeros(1)
    for a, b in naive.split(x, y, strata):
        own = np.array(list(itertools.permutations(naive.scores(b)))) @ naive.scores(a)
        sums = np.add.outer(sums, own).ravel()
    second, third, fourth = (np.mean(sums**k) for k in (2, 3, 4))
    null = null_cumulants(tabulate(encode(x), encode(y), strata=strata))
    null = Cumulants(*map(np.sum, null))
    assert_allclose(
        [null.variance, null.third, null.fourth], [second, third, fourth - 3 * second**2]
    )


def test_the_closed_forms_match_numerical_integration():
    rng = np.random.default_rng(0)
    distance, step = 10 ** rng.uniform(-2, 1.7, 1500), 10 ** rng.uniform(-4, 0.7, 1500)
    skewness, curvature = rng.choice([-1, 1], (2, 1500)) * 10 ** rng.uniform(-6, 1.3, (2, 1500))
    curvature[:100], skewness[100:200] = 0, 0
    curvature[200:300] = skewness[200:300] ** 2 / 4  # A double root: the gamma law.
    wanted = list(map(naive.deviate, distance, skewness, curvature, step))
    assert_allclose(normal_deviate(distance, skewness, curvature, step), wanted, 1e-10, 1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_p_never_rises_as_the_statistic_moves_outward(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        n = int(10 ** rng.uniform(0.7, 4))
        x, y = (rng.choice(4, n, p=rng.dirichlet(np.full(4, 0.3))) for _ in range(2))
        null = null_cumulants(tabulate(encode(x), encode(y)))
        if null.variance == 0:
            continue
        for sign in (-1, 1):
            z = np.append(np.linspace(0, 8, 800), np.geomspace(8, 200, 200))
            laws = Cumulants(*(np.repeat(part, len(z)) for part in null))
            log_p = log_pvalue(sign * z * np.sqrt(null.variance), laws, np.full(len(z), n))
            assert np.isfinite(log_p).all()
            assert (np.diff(log_p) <= 1e-12).all()
            assert all(
                least_z(value) <= reached
                for value, reached in zip(log_p[::50], z[::50], strict=True)
                if value < 0
            )


def test_zero_free_columns_agree_with_the_permutation_test():
    for seed in range(8):
        fit = ZISpearman().fit(counts(200, 2, zeros=0, seed=seed))
        assert fit.pvalue_ == pytest.approx(
            fit.permutation_test(40_000, random_state=0).pvalue, abs=0.02
        )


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
    for a, b, k in itertools.product((1, 3, 10, 30), (1, 3, 10), (1, 2, 5, 20)):
        margin = np.insert([a, b], commonest, n - a - b)
        draws = itertools.product(*(range(min(count, k) + 1) for count in margin))
        drawn = np.array([draw for draw in draws if sum(draw) == k])
        pvalues = table_pvalues(np.stack([margin - drawn, drawn], axis=-1))
        chances = stats.multivariate_hypergeom.pmf(drawn, margin, k)
        for level in (0.05, 0.01, 1e-3, 1e-5, 1e-8):
            assert chances[pvalues <= level].sum() <= 1.1 * level, (margin, k)


def test_one_coincidence_in_30_rows():
    assert 1 / 30 <= ZISpearman().fit([[1, 1]] + [[0, 0]] * 29).pvalue_ < 0.2


def test_two_rows_are_too_few():
    assert np.isnan(ZISpearman().fit([[0, 0], [1, 1]]).pvalue_)


def test_underflow_is_no_error(rand):
    with np.errstate(all="raise"):
        assert rand.zi.spearman().pvalue[0] == 0
        assert rand.zi.corr(statistic="qvalue").min(axis=None) == 0
        assert ZISpearman().fit(rand[["doctor_visits", "drug_spending"]]).pvalue_ == 0
