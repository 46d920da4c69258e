"""Forward selection, and the order of the picks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import counts
from zidep import ZISpearmanSelector, zi_corr_matrix
from zidep._selection import correlations, forward

N = 300
rng = np.random.default_rng(0)
CAUSES = rng.normal(size=(N, 3))
# Six features follow the strongest cause, three each of the others, and eight none.
LEVELS = np.c_[CAUSES[:, [0] * 6 + [1] * 3 + [2] * 3], rng.normal(size=(N, 8))]
X = rng.poisson(np.exp(1.5 * LEVELS)) * 1.0
COUNT = rng.poisson(np.exp(CAUSES @ [0.8, 0.6, -0.6]))
TARGETS = {
    "count": COUNT,
    "amount": COUNT * rng.uniform(0.5, 1.5, N),
    "two classes": np.where(COUNT > 1, "high", "low"),
    "three classes": np.array(list("abc"))[CAUSES.argmax(axis=1)],
}
# Half of the columns lack a block of rows.
GAPS = np.where((np.arange(N) < 60)[:, np.newaxis] & (np.arange(20) % 2 == 0), np.nan, X)
SITE = np.minimum(np.arange(N) // 10, 2)


def picks(data, y, k=8, fdr=None, **rows):
    ranking = ZISpearmanSelector(k=k, fdr=fdr, strategy="forward").fit(data, y, **rows).ranking_
    return ranking.argsort()[np.count_nonzero(ranking == 0) :].tolist()


def as_columns(y):
    if y.dtype.kind != "U":
        return y[:, np.newaxis] * 1.0
    labels = np.unique(y)
    return (y[:, np.newaxis] == (labels if len(labels) > 2 else labels[:1])) * 1.0


@pytest.mark.parametrize("data", [X, GAPS], ids=["complete", "missing"])
@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("target", TARGETS)
def test_each_pick_adds_most_to_a_ridge_regression(monkeypatch, target, adjusted, data):
    monkeypatch.setattr(correlations, "_BATCH", 3)
    y, weights = TARGETS[target], 1 + np.arange(N) % 2 * adjusted
    rows = np.arange(N).repeat(weights)
    strata = SITE[rows] if adjusted else None
    among, with_target = (
        np.array([[naive.classical(a, b, strata) for b in other[rows].T] for a in data[rows].T])
        for other in (data, as_columns(y))
    )
    options = {"strata": SITE, "sample_weight": weights} if adjusted else {}
    wanted = naive.forward(among, with_target, 20, len(rows), 1 / np.isfinite(data[rows]).mean(0))
    assert picks(sparse.csr_array(data), y, 20, **options) == wanted


@pytest.mark.parametrize(
    "rows",
    [
        {"covariates": CAUSES[:, 0], "strata": SITE},
        {"exposure": np.exp(CAUSES[:, 0]), "groups": np.arange(N) // 2},
        {"coordinates": np.arange(N), "sample_weight": rng.uniform(0.5, 2, N)},
    ],
    ids=lambda rows: " and ".join(rows),
)
def test_the_correlations_are_those_under_the_adjustments(path, shrink_batches, rows):
    rho = zi_corr_matrix(np.c_[X, COUNT], method="plugin", **rows)
    classical = rho / np.sqrt(np.outer(rho.diagonal(), rho.diagonal()))
    wanted = naive.forward(classical[:-1, :-1], classical[:-1, -1:], 8, N)
    assert picks(X, COUNT, **rows) == wanted
    shrink_batches(50)
    assert picks(X, COUNT, **rows) == wanted


def real_and_noise(rng, levels):
    """The target follows five real features and the first column of levels, and noise the rest."""
    real = rng.poisson(1.0, (len(levels), 5))
    y = rng.poisson(np.exp(0.2 * (real - 1).sum(axis=1) + 0.7 * levels[:, 0]))
    return np.c_[real, rng.poisson(np.exp(levels[:, 1:]))] * 1.0, y


@pytest.mark.parametrize("more", [{}, {"covariates": np.arange(2000) % 7}], ids=["ranks", "models"])
@pytest.mark.parametrize("option", ["groups", "coordinates"])
def test_noise_that_follows_related_rows_is_not_picked(option, more):
    rng, row = np.random.default_rng(0), np.arange(2000)
    levels = rng.normal(size=(12, 60))[row * 12 // 2000]
    data, y = real_and_noise(rng, levels)
    assert sorted(picks(data, y, 5, **more)) != [0, 1, 2, 3, 4]
    related = {option: row * 12 // 2000 if option == "groups" else row}
    assert sorted(picks(data, y, 5, **related, **more)) == [0, 1, 2, 3, 4]


def test_noise_that_is_mostly_missing_is_not_picked():
    rng = np.random.default_rng(0)
    data, y = real_and_noise(rng, np.zeros((2000, 80)))
    data[:, 5:][rng.random((2000, 79)) < 0.97] = np.nan
    assert sorted(picks(data, y, 5)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("rows", [{}, {"covariates": np.arange(3000) % 7}], ids=["ranks", "models"])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_copies_come_after_all_that_adds_something(rows, has_gaps):
    rng = np.random.default_rng(0)
    real, dummies = rng.poisson(1.0, (3000, 4)), np.eye(3)[rng.integers(3, size=3000)]
    y = rng.poisson(np.exp((real - 1) @ [0.6, 0.1, 0.1, 0.1] + dummies @ [1, 0, -1]))
    copies = np.c_[10 * real[:, 0], np.log1p(real[:, 0])]
    copies[: 300 * has_gaps] = np.nan
    found = picks(np.c_[real, dummies, copies], y, 9, **rows)
    assert set(found[:6]) - {4, 5, 6} == {0, 1, 2, 3}


def test_a_whole_feature_is_no_copy_of_one_that_has_only_some_of_its_rows():
    rng, is_early = np.random.default_rng(0), np.arange(2000) < 1000
    whole = rng.poisson(3.0, 2000)
    y = np.where(is_early, whole, rng.poisson(2 + 0.1 * whole))
    data = np.c_[np.where(is_early, whole, np.nan), whole, rng.poisson(3.0, (2000, 3))]
    assert picks(data, y, 2) == [0, 1]


def test_it_finds_every_cause_where_the_ranking_repeats_one():
    cause = np.repeat([0, 1, 2, 3], [6, 3, 3, 8])
    assert sorted(cause[picks(X, COUNT, 3)]) == [0, 1, 2]
    assert len(set(cause[ZISpearmanSelector(k=3).fit(X, COUNT).get_support()])) < 3


def test_the_classes_take_turns_at_the_candidates(monkeypatch):
    monkeypatch.setattr(forward, "_FEWEST_CANDIDATES", 3)
    monkeypatch.setattr(forward, "_CANDIDATES_PER_PICK", 1)
    cause = np.repeat([0, 1, 2, 3], [6, 3, 3, 8])
    assert sorted(cause[picks(X, TARGETS["three classes"], 3)]) == [0, 1, 2]


@pytest.mark.parametrize(
    "options", [{"k": "all"}, {"fdr": 0.05}, {"k": 20, "fdr": 0.05}, {"k": 50}]
)
def test_without_a_binding_k_it_keeps_what_the_ranking_would(options):
    data = np.c_[X, np.zeros(N)]
    ranked, stepwise = (
        ZISpearmanSelector(strategy=strategy, **options).fit(data, COUNT)
        for strategy in ("ranking", "forward")
    )
    assert_frame_equal(stepwise.summary(), ranked.summary())
    assert_allclose([stepwise.scores_, stepwise.pvalues_], [ranked.scores_, ranked.pvalues_])
    assert sorted(stepwise.ranking_) == sorted(ranked.ranking_)


def test_without_a_discovery_nothing_is_picked():
    assert picks(counts(N, 10), COUNT, fdr=1e-6) == []


def test_the_ranking_strategy_numbers_its_picks_by_score():
    fit = ZISpearmanSelector(k=4).fit(X, COUNT)
    assert_array_equal(fit.ranking_[np.argsort(-fit.scores_)], [1, 2, 3, 4, *[0] * 16])


@pytest.mark.parametrize(
    "option", [{"max_redundancy": 0.5}, {"per_class": True}, {"rank_by": "rho"}], ids=str
)
def test_options_without_a_meaning_are_refused(option):
    with pytest.raises(
        ValueError, match=f"'forward' cannot be used with {next(iter(option))}.*: it"
    ):
        ZISpearmanSelector(strategy="forward", **option).fit(X, COUNT)


def test_each_gain_is_what_a_pick_adds_to_a_ridge_regression():
    names = [f"word {k}" for k in range(20)]
    selector = ZISpearmanSelector(k=5, strategy="forward").fit(X, COUNT)
    table = selector.pick_summary(names)
    picks = [names.index(name) for name in table.index]
    assert_array_equal(selector.ranking_[picks], [1, 2, 3, 4, 5])
    assert_frame_equal(table.iloc[:, 1:], selector.summary(names).iloc[picks][["rho", "pvalue"]])

    R = stats.spearmanr(X[:, picks], COUNT).statistic
    explained = [R[-1, :k] @ np.linalg.solve(R[:k, :k] + np.eye(k), R[:k, -1]) for k in range(1, 6)]
    assert_allclose(table["gain"].cumsum(), explained)


def test_a_ranking_has_an_order_and_no_gains():
    table = ZISpearmanSelector(k=4, method="kendall").fit(X, COUNT).pick_summary()
    assert list(table) == ["gain", "tau", "pvalue"]
    assert table["pvalue"].is_monotonic_increasing
    assert table["gain"].isna().tolist() == [True] * 4
    nothing = ZISpearmanSelector(k=4, fdr=1e-300, strategy="forward").fit(X, COUNT)
    assert nothing.pick_summary().shape == (0, 3)


def test_a_clear_feature_of_the_sites_is_picked_with_groups():
    rng, site = np.random.default_rng(0), np.arange(60).repeat(50)
    of_site, of_row = rng.normal(size=60)[site], rng.normal(size=(3000, 5))
    data = rng.poisson(10 * np.exp(np.column_stack([of_site, of_row])))
    y = rng.poisson(3 * np.exp(of_site + 0.2 * of_row.sum(axis=1)))
    assert picks(data, y, 3, groups=site)[0] == 0


def test_copies_that_each_have_a_few_gaps_are_picked_once():
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(3000, 3))
    data = rng.poisson(3 * np.exp(causes))[:, [0, 0, 0, 1, 2]] * 1.0
    data[:, :3][rng.random((3000, 3)) < 0.02] = np.nan
    assert picks(data, rng.poisson(np.exp(causes @ [0.8, 0.35, 0.25])), 3)[1:] == [3, 4]
