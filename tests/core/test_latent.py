"""The latent correlation, and the intervals in the table of pairs."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, special, stats

from tests import naive
from tests.samples import ALL_METHODS, awkward, counts, related, with_covariates
from zidep import DataWarning, ZIKendall, ZISpearman, zi_corr_matrix, zi_corr_pairs
from zidep._core.measures import latent
from zidep._core.numerics.segments import Segments
from zidep.population import GaussianCopula, ZeroInflated, sample, spearman_rho

ENDS = [f"{name}_{end}" for name in ("rho", "normalized", "latent") for end in ("low", "high")]


def margin(zeros):
    return ZeroInflated(stats.poisson(3), zeros)


def fitted(X, **rows):
    return ZISpearman().fit(X, **rows).latent_correlation_


@pytest.mark.parametrize("zeros", [(0.1, 0.1), (0.3, 0.97), (0.95, 0.95), (0.9999, 0.999)])
@pytest.mark.parametrize("r", [-0.95, -0.4, 0.1, 0.7, 0.95])
def test_the_series_gives_the_populations_rho(zeros, r):
    F, G = map(margin, zeros)
    x, y = (
        latent.mehler_terms(law.cdf(np.arange(40)), Segments.of_lengths([40])) for law in (F, G)
    )
    series = 3 * sum(next(x)[0] * next(y)[0] * r**k for k in range(1, 257))
    assert series == pytest.approx(spearman_rho(F, G, GaussianCopula(r)), rel=1e-4)


@pytest.mark.parametrize("r", [-0.9, -0.3, 0.1, 0.6, 0.93])
@pytest.mark.parametrize("n_strata", [1, 3])
def test_it_is_where_the_curve_meets_the_statistic(r, n_strata):
    X = sample(margin(0.3), margin(0.55), GaussianCopula(r), 900, random_state=0)
    strata = np.arange(900) % n_strata
    parts = naive.split(*X.T, strata)
    statistic = sum(naive.scores(x) @ naive.scores(y) for x, y in parts)
    steps = [naive.shape(x)[1] * naive.shape(y)[1] for x, y in parts]
    variances = [np.var(naive.scores(x)) * np.var(naive.scores(y)) for x, y in parts]
    target = statistic - np.sign(statistic) * np.average(steps, weights=variances) / 2
    found = fitted(X, strata=strata)
    assert sum(naive.latent_statistic(x, y, found) for x, y in parts) == pytest.approx(target, 1e-5)


@pytest.mark.parametrize("zeros", [(0.1, 0.1), (0.7, 0.7), (0.95, 0.95), (0.3, 0.97)])
def test_it_does_not_depend_on_the_zeros(zeros):
    X = sample(*map(margin, zeros), GaussianCopula(0.5), 100_000, random_state=0)
    assert fitted(X) == pytest.approx(0.5, abs=0.025)


def test_amounts_signed_columns_and_covariates():
    rng = np.random.default_rng(0)
    normal, z = rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 6000), rng.normal(size=6000)
    amounts = np.maximum(special.logit(special.ndtr(normal)) + z[:, np.newaxis] - 1, 0)
    assert fitted(amounts, covariates=z) == pytest.approx(-0.6, abs=0.04)
    found = zi_corr_matrix(normal, statistic="latent", signed=True)[0, 1]
    assert found == pytest.approx(2 * np.sin(np.pi / 6 * stats.spearmanr(normal).statistic), 1e-3)


ROWS = {
    "plain": {},
    "strata and groups": {"strata": np.arange(80) % 3, "groups": np.arange(80) // 2},
    "exposure and weights": {"exposure": 1 + np.arange(80) % 2, "sample_weight": np.arange(80) % 4},
    "other weights": {"sample_weight": 0.3 + np.arange(80) % 3},
}


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
@pytest.mark.parametrize("missing", [False, True])
def test_every_entry_point_and_method_agrees(path, rows, missing):
    X = awkward(missing=missing, amounts=True)[:, [0, 1, 2, 4, 6, 7, 8, 9, 10, 12]]
    X[:, 2] = X[:, 5]
    matrix, *others = (zi_corr_matrix(X, statistic="latent", method=m, **rows) for m in ALL_METHODS)
    assert_allclose(others, [matrix] * 2, atol=1e-9)
    assert_array_equal(matrix.diagonal(), [1, np.nan, 1, np.nan, 1, 1, 1, 1, 1, 1])
    for i, j in itertools.product([0, 2, 8], range(10)):
        if i != j:
            wanted = ZIKendall().fit(X[:, [i, j]], **rows).latent_correlation_
            assert_allclose(matrix[i, j], wanted, atol=1e-6)
    table = zi_corr_pairs(sparse.csr_array(X), latent=True, **rows)
    assert_allclose(table["latent"], matrix[table.x, table.y], atol=1e-9)


def test_the_ends_of_the_scale():
    assert fitted(np.eye(1000, 2)) == 0
    assert fitted(np.eye(1000, 2), sample_weight=np.full(1000, 0.37)) == 0
    x = counts(5000, 1, zeros=0.3)[:, 0]
    assert 0.999 < fitted(np.column_stack([x, x])) <= 1
    assert -1 <= fitted(np.column_stack([x, x.max() - x])) < -0.999
    assert not hasattr(ZISpearman(), "latent_correlation_")


def test_it_is_computed_only_when_asked_for(monkeypatch):
    X = related(300, 2, seed=4)
    with monkeypatch.context() as patch:
        patch.delattr(latent, "solve")
        result = ZISpearman().fit(X).bootstrap(random_state=0)
        zi_corr_pairs(X, confidence_level=0.9)
    low, high = result.latent_interval
    assert low < fitted(X) < high
    assert pickle.loads(pickle.dumps(result)).latent_interval == (low, high)


class TestIntervalsInTheTable:
    X, Z = with_covariates(300, 4)
    X = X + (X.index % 3 == 0)[:, np.newaxis]

    def table(self, **options):
        defaults = {"confidence_level": 0.9, "n_resamples": 20, "random_state": 1, "latent": True}
        return zi_corr_pairs(self.X, **defaults | options)

    @pytest.mark.parametrize(
        "rows",
        [{}, {"strata": Z["region"], "groups": np.arange(300) // 2}, {"covariates": Z["age"]}],
        ids=["plain", "strata and groups", "covariates"],
    )
    def test_they_are_the_estimators(self, rows):
        for row in self.table(top=2, **rows).itertuples():
            fit = ZISpearman().fit(self.X[[row.x, row.y]], **rows)
            result = fit.bootstrap(20, confidence_level=0.9, random_state=1)
            wanted = (
                *result.confidence_interval,
                *result.normalized_interval,
                *result.latent_interval,
            )
            assert_allclose([getattr(row, name) for name in ENDS], wanted)

    def test_the_columns_and_their_names(self):
        assert self.table(counts=True).columns[9:].tolist() == [
            "n_both",
            "expected_both",
            "latent",
            *ENDS,
        ]
        assert self.table(method="kendall", latent=False).columns[9:11].tolist() == [
            "tau_low",
            "tau_high",
        ]
        assert self.table(fdr=1e-300).columns.equals(self.table().columns)

    def test_threads_change_nothing_and_progress_covers_them(self, capsys):
        assert_frame_equal(self.table(n_jobs=2, progress=True), self.table(), check_exact=True)
        assert "resampling: 100%" in capsys.readouterr().err
        rng = np.random.default_rng(0)
        assert not self.table(random_state=rng).equals(self.table(random_state=rng))

    def test_unsound_ones_are_nan_with_one_warning(self):
        rows = np.arange(200)
        frame = pd.DataFrame({"common": rows % 2, "inside": (rows % 20 == 1), "rare": rows < 4})
        with pytest.warns(DataWarning, match="NaN for 3 of 3 pairs.*20 groups") as caught:
            table = frame.zi.spearman(confidence_level=0.9, latent=True, groups=rows // 10)
        assert len(caught) == 1
        assert table[ENDS].notna().sum(axis=1).tolist() == [2, 0, 0]

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"sample_weight": np.full(300, 0.5)}, "confidence_level needs sample_weight"),
            ({"confidence_level": 95}, "confidence_level must be"),
            ({"n_resamples": 1}, "n_resamples"),
            ({"latent": "yes"}, "latent must be True or False"),
        ],
    )
    def test_wrong_options(self, options, message):
        with pytest.raises(ValueError, match=message):
            self.table(**options)

    def test_a_huge_number_is_refused_before_the_values_are_read(self):
        with pytest.raises(ValueError, match=r"499,500 pairs.*top or fdr"):
            zi_corr_pairs(np.full((3, 1000), -1), confidence_level=0.95)
