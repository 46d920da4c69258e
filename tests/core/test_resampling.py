import itertools
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests import naive
from tests.samples import METHODS, counts
from zidep import ZISpearman
from zidep._core.measures.methods import MEASURES
from zidep._core.resampling import bootstrap, intervals, permutation
from zidep._core.resampling.resampled import ResampledTable
from zidep._core.tables.joint import encode, tabulate
from zidep.population import FrechetCopula, ZeroInflated, sample, spearman_rho

F = ZeroInflated(stats.poisson(2), 0.5)
COPULA = FrechetCopula(0.6)


def draw(n, seed=0):
    return sample(F, F, COPULA, n, random_state=seed)


def acceleration(x, y, method):
    table = tabulate(encode(x), encode(y))
    pair, found = ResampledTable(table, None, MEASURES[method]), []
    with mock.patch.object(bootstrap, "bca_interval", lambda *given: found.append(given[2])):
        bootstrap.bootstrap(pair, 2, 0.95, np.random.default_rng(0), more=())
    return found[0]


class TestBootstrap:
    @pytest.mark.parametrize("method", METHODS)
    def test_it_agrees_with_scipy_resampling_the_rows(self, method):
        X = draw(60)
        ours = ZISpearman(method=method).fit(X).bootstrap(20_000, random_state=0)
        theirs = stats.bootstrap(
            tuple(X.T), getattr(naive, method), paired=True, n_resamples=3000, random_state=0
        )
        assert ours.standard_error == pytest.approx(theirs.standard_error, rel=0.05)
        assert_allclose(ours.confidence_interval, theirs.confidence_interval, atol=0.02)

    @pytest.mark.parametrize("level", [0.8, 0.95])
    @pytest.mark.parametrize("method", METHODS)
    def test_the_interval_is_scipys_bca_on_the_same_resamples(self, method, level):
        X = draw(40) * np.random.default_rng(0).uniform(0.5, 1.5, (40, 2))
        fit = ZISpearman(method=method).fit(X)
        ours = fit.bootstrap(2000, confidence_level=level, random_state=0)
        options = {"paired": True, "n_resamples": 0, "confidence_level": level}
        theirs = stats.bootstrap(
            tuple(X.T), getattr(naive, method), bootstrap_result=ours, **options
        )
        assert_allclose(ours.confidence_interval, theirs.confidence_interval, rtol=1e-9)
        percentiles = np.quantile(ours.bootstrap_distribution, [(1 - level) / 2, (1 + level) / 2])
        assert not np.allclose(ours.confidence_interval, percentiles, rtol=0.001)

    @pytest.mark.parametrize("method", METHODS)
    def test_the_acceleration_is_the_jackknife_over_rows(self, method):
        x, y = draw(50).T
        left_out = np.array(
            [getattr(naive, method)(np.delete(x, i), np.delete(y, i)) for i in range(50)]
        )
        influence = left_out.mean() - left_out
        expected = (influence**3).sum() / (6 * (influence**2).sum() ** 1.5)
        assert acceleration(x, y, method) == pytest.approx(expected)

    @pytest.mark.parametrize("method", METHODS)
    def test_many_cells_get_nearly_the_same_acceleration(self, monkeypatch, method):
        x, y = (draw(1500) * np.random.default_rng(0).uniform(0.5, 1.5, (1500, 2))).T
        by_jackknife = acceleration(x, y, method)
        monkeypatch.setattr(ResampledTable, "most_jackknifed", 0)
        assert acceleration(x, y, method) == pytest.approx(by_jackknife, rel=0.01)

    @pytest.mark.slow
    def test_intervals_cover_the_true_values(self):
        rng = np.random.default_rng(0)
        results = [
            ZISpearman(method="plugin").fit(X).bootstrap(random_state=rng)
            for X in draw(150 * 800).reshape(800, 150, 2)
        ]
        truths = {
            "confidence_interval": spearman_rho(F, F, COPULA),
            "normalized_interval": COPULA.alpha,
        }
        for name, true in truths.items():
            low, high = np.array([getattr(result, name) for result in results]).T
            assert 0.93 <= np.mean((low <= true) & (true <= high)) <= 0.97

    def test_the_bounds_are_recomputed_in_each_resample(self):
        x = draw(100)[:, 0]
        result = ZISpearman(method="plugin").fit(np.column_stack([x, x])).bootstrap(random_state=0)
        assert result.normalized_interval == pytest.approx((1, 1))
        assert result.standard_error > 0.01

    @pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.RandomState])
    def test_a_seed_repeats_it_and_weights_are_rows(self, seed):
        X, weights = draw(80), np.arange(80) % 3
        fits = ZISpearman().fit(X, sample_weight=weights), ZISpearman().fit(X.repeat(weights, 0))
        one, two = (fit.bootstrap(50, random_state=seed(1)).bootstrap_distribution for fit in fits)
        assert_array_equal(one, two)
        assert one.shape == (50,)

    def test_a_higher_level_widens_both_intervals(self):
        fit = ZISpearman().fit(draw(100))
        narrow, wide = (fit.bootstrap(confidence_level=c, random_state=0) for c in (0.8, 0.99))
        for name in ("confidence_interval", "normalized_interval"):
            inner, outer = getattr(narrow, name), getattr(wide, name)
            assert outer.low < inner.low < inner.high < outer.high

    def test_it_warns_just_below_the_threshold(self):
        fit, least = ZISpearman().fit, intervals.MIN_BOTH_POSITIVE
        cells = [[0, 0], [0, 1], [1, 0], [1, 1]]
        fit(cells, sample_weight=[99, 9, 9, least]).bootstrap(10)
        with pytest.warns(UserWarning, match=f"Only {least - 1} rows have both values positive"):
            fit(cells, sample_weight=[99, 9, 9, least - 1]).bootstrap(10)

    def test_it_warns_when_few_positives_all_lie_inside_the_other_columns(self):
        fit, cells = ZISpearman().fit, [[0, 0], [0, 1], [1, 0], [1, 1]]
        fit(cells, sample_weight=[99, 0, 9, 30]).bootstrap(10)
        with pytest.warns(UserWarning, match="normalized_interval is too narrow"):
            fit(cells, sample_weight=[99, 0, 9, 29]).bootstrap(10)

    @pytest.mark.parametrize("X", [[[0, 1], [0, 2], [0, 0]], [[1, 1]]])
    def test_a_constant_column(self, X):
        with pytest.warns(UserWarning, match="both values positive"):
            result = ZISpearman().fit(X).bootstrap(20, random_state=0)
        assert (result.standard_error, result.confidence_interval) == (0, (0, 0))
        assert np.isnan(result.normalized_interval).all()


class TestPermutation:
    @pytest.mark.parametrize("rows_per_cell", [0, 10**6], ids=["tables", "rows"])
    @pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
    def test_it_agrees_with_all_permutations(self, monkeypatch, alternative, rows_per_cell):
        monkeypatch.setattr(permutation, "_ROWS_PER_CELL", rows_per_cell)
        x, y = [0, 0, 0, 1, 1, 2.5, 4], [0, 1, 0, 0, 2, 2, 3]
        u, v = (2 * stats.rankdata(column) - 8 for column in (x, y))
        null = np.array(list(itertools.permutations(v))) @ u
        less, greater = np.mean(null <= u @ v), np.mean(null >= u @ v)
        exact = {"less": less, "greater": greater, "two-sided": 2 * greater}[alternative]

        fit = ZISpearman().fit(np.column_stack([x, y]))
        result = fit.permutation_test(30_000, alternative=alternative, random_state=0)
        assert result.statistic == pytest.approx(naive.plugin(x, y))
        assert result.pvalue == pytest.approx(exact, abs=0.005)
        assert result.null_distribution.std() == pytest.approx(3 * null.std() / 7**3, rel=0.02)

    def test_counts_need_no_pass_over_the_rows(self):
        weights = np.outer([8, 1, 1], [6, 3, 1]).ravel() * 9_000_000
        fit = ZISpearman().fit(list(itertools.product(range(3), repeat=2)), sample_weight=weights)
        result = fit.permutation_test(random_state=0)
        assert (fit.n_samples_, result.null_distribution.shape) == (900_000_000, (9999,))
        assert result.pvalue > 0.95

    def test_amounts_agree_with_the_closed_form(self):
        fit = ZISpearman().fit(counts(400, 2) * np.random.default_rng(1).random((400, 2)))
        first, second = (fit.permutation_test(random_state=0).pvalue for _ in range(2))
        assert first == second == pytest.approx(fit.pvalue_, abs=0.04)

    def test_p_is_never_zero(self):
        assert (
            ZISpearman().fit(draw(500)).permutation_test(99, alternative="greater").pvalue == 0.01
        )

    def test_a_constant_column_has_no_test(self):
        assert np.isnan(ZISpearman().fit([[0, 1], [0, 2], [0, 0]]).permutation_test(9).pvalue)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.bootstrap(1), "n_resamples"),
        (lambda fit: fit.bootstrap(confidence_level=95), r"confidence_level.*\(0, 1\)"),
        (lambda fit: fit.bootstrap(random_state="x"), "random_state"),
        (lambda fit: fit.permutation_test(0), "n_resamples"),
        (lambda fit: fit.permutation_test(alternative="both"), "'two-sided', 'less', 'greater'"),
    ],
)
def test_wrong_options(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(ZISpearman().fit(draw(100)))


def test_the_jackknife_interval_is_tukeys():
    # For the plain variance, the jackknife's correction for bias gives the usual one.
    values = np.random.default_rng(0).exponential(0.3, 12)
    left_out = np.array([np.delete(values, i).var() for i in range(12)])
    pseudo_values = 12 * values.var() - 11 * left_out
    squares = (pseudo_values - pseudo_values.mean()) ** 2
    df = 2 * squares.sum() ** 2 / (12 * squares.var())  # Satterthwaite
    assert df < 11
    wanted = stats.t.interval(0.9, df, values.var(ddof=1), stats.sem(pseudo_values))
    assert_allclose(
        intervals.jackknife_interval(values.var(), left_out, np.ones(12), 12, 0.9), wanted
    )
