import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests import naive
from tests.samples import printed
from zidep import ZISpearman
from zidep.population import (
    ComonotoneCopula,
    CountermonotoneCopula,
    FrechetCopula,
    GaussianCopula,
    ZeroInflated,
    attainable_bounds,
    sample,
    spearman_rho,
)

POISSON, NBINOM = ZeroInflated(stats.poisson(2), 0.3), ZeroInflated(stats.nbinom(2, 0.05), 0.6)
GAMMA, LOGNORMAL = ZeroInflated(stats.gamma(2), 0.3), ZeroInflated(stats.lognorm(2), 0.45)


class Clayton:
    """A user's own copula, whose formula breaks down at 0."""

    def cdf(self, u, v):
        return (u**-2 + v**-2 - 1) ** -0.5

    def sample(self, n, rng):
        u, w = rng.random((2, n))
        return np.column_stack([u, (u**-2 * (w ** (-2 / 3) - 1) + 1) ** -0.5])


def margins(row):
    return (ZeroInflated(stats.poisson(row[f"{c}_mean"]), row[f"{c}_inflation"]) for c in "xy")


def test_true_values_of_table_s1():
    for _, row in printed("s1").query("n == 100 and method == 'arends'").iterrows():
        assert round(spearman_rho(*margins(row), FrechetCopula(row.alpha)), 2) == row.true_rho


def test_true_bounds_of_table_s3():
    for _, row in printed("s3").iterrows():
        assert np.round(attainable_bounds(*margins(row)), 2).tolist() == [
            row.true_lower,
            row.true_upper,
        ]


def test_what_the_case_studys_zero_shares_imply():
    lower, upper = attainable_bounds(*(ZeroInflated(stats.expon(), p) for p in (0.94, 0.91)))
    assert (round(lower, 3), round(upper, 2)) == (-0.016, 0.17)


@pytest.mark.parametrize(
    ("F", "G", "accuracy"),
    [(POISSON, NBINOM, 1e-9), (POISSON, GAMMA, 1e-6), (GAMMA, LOGNORMAL, 1e-6)],
)
def test_the_frechet_copulas_give_shares_of_the_bounds(F, G, accuracy):
    lower, upper = attainable_bounds(F, G)
    for copula, expected in [
        (FrechetCopula(0), 0),
        (FrechetCopula(0.3), 0.3 * upper),
        (ComonotoneCopula(), upper),
        (CountermonotoneCopula(), lower),
        (GaussianCopula(-1), lower),
    ]:
        assert spearman_rho(F, G, copula) == pytest.approx(expected, abs=accuracy)


@pytest.mark.parametrize(
    "distribution",
    [stats.poisson(5000), stats.geom(0.003), stats.zipf(1.5), stats.binom(3, 0.5, loc=2)],
    ids=lambda distribution: distribution.dist.name,
)
def test_long_supports_are_cut_by_mass(distribution):
    F = ZeroInflated(distribution, 0.2)
    masses = 0.8 * distribution.pmf(np.arange(10**6))
    masses[0] += 0.2
    assert spearman_rho(F, F, ComonotoneCopula()) == pytest.approx(1 - (masses**3).sum(), abs=1e-9)
    assert attainable_bounds(F, F).upper == pytest.approx(1 - (masses**3).sum(), abs=1e-9)


def test_a_support_too_long_to_list_warns():
    F = ZeroInflated(stats.randint(1, 50_000), 0.5)
    with pytest.warns(UserWarning, match="1e-6"):
        assert spearman_rho(F, F, ComonotoneCopula()) == pytest.approx(0.875, abs=1e-6)


def test_a_distribution_given_by_its_values():
    F = ZeroInflated(stats.rv_discrete(values=([0, 0.5, 1e9], [0.25, 0.25, 0.5])), 0.2)
    x = [0, 0, 0.5, 1e9, 1e9]
    assert_allclose(attainable_bounds(F, F), naive.bounds(x, x, "plugin"), atol=1e-12)
    assert_array_equal(F.ppf([0.1, 0.3, 0.5, 0.7, 0.9]), x)


@pytest.mark.parametrize("correlation", [-0.999, 0.5])
def test_the_gaussian_copula_without_zeros(correlation):
    F = ZeroInflated(stats.expon(), 0)
    expected = 6 / np.pi * np.arcsin(correlation / 2)
    assert spearman_rho(F, F, GaussianCopula(correlation)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("correlation", [-0.7, 0, 0.95])
def test_the_gaussian_cdf_matches_scipy(correlation):
    u, v = np.meshgrid(*[[0.001, 0.3, 0.5, 0.9]] * 2)
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert_allclose(
        GaussianCopula(correlation).cdf(u, v), law.cdf(stats.norm.ppf(np.dstack([u, v]))), atol=1e-9
    )


@pytest.mark.parametrize(
    "copula",
    [
        FrechetCopula(0.5),
        GaussianCopula(-0.6),
        ComonotoneCopula(),
        CountermonotoneCopula(),
        Clayton(),
    ],
)
def test_samples_agree_with_the_population(copula):
    X = sample(POISSON, LOGNORMAL, copula, 100_000, random_state=0)
    fit = ZISpearman(method="plugin").fit(X)
    assert fit.rho_ == pytest.approx(spearman_rho(POISSON, LOGNORMAL, copula), abs=0.01)
    assert_allclose(fit.p_zero_, [POISSON.zero_share, 0.45], atol=0.006)
    assert_array_equal(X, sample(POISSON, LOGNORMAL, copula, 100_000, random_state=0))


@pytest.mark.parametrize("F", [POISSON, NBINOM, GAMMA])
def test_quantiles_match_scipy(F):
    q = np.random.default_rng(0).random(300)
    level = np.maximum(q - F.inflation, 0) / (1 - F.inflation)
    assert_allclose(F.ppf(q), np.maximum(F.distribution.ppf(level), 0))


def test_all_zeros():
    F = ZeroInflated(stats.poisson(2), 1)
    assert (spearman_rho(F, GAMMA, FrechetCopula(1)), attainable_bounds(GAMMA, F)) == (0, (0, 0))
    assert not sample(F, F, FrechetCopula(1), 5).any()


class NoCopula(Clayton):
    def cdf(self, u, v):
        return np.maximum(u, v)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ZeroInflated(stats.norm(), 0.5), "non-negative"),
        (lambda: ZeroInflated(stats.poisson(-1), 0.5), "valid parameters"),
        (lambda: ZeroInflated(stats.poisson, 0.5), "frozen"),
        (lambda: ZeroInflated(stats.poisson(1), 80), "inflation"),
        (lambda: FrechetCopula(-0.1), "alpha"),
        (lambda: GaussianCopula(np.nan), "correlation"),
        (lambda: attainable_bounds(stats.poisson(1), GAMMA), "F must be a ZeroInflated"),
        (lambda: spearman_rho(GAMMA, GAMMA, 0.5), "cdf"),
        (lambda: spearman_rho(POISSON, POISSON, NoCopula()), "no copula"),
        (lambda: sample(GAMMA, GAMMA, Clayton(), 0), "n must"),
    ],
)
def test_errors(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
