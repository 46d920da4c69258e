"""Differences among few donors: the moderated variance, and the intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

from tests import naive
from zidep import zi_corr_diff
from zidep._differences import prior


def donors(n_donors, n_rows, n_columns=30, spread=0.0, seed=0):
    """The first five columns are related in the second condition only."""
    rng, donor = np.random.default_rng(seed), np.arange(n_donors).repeat(n_rows)
    by, levels = donor % 2, rng.normal(size=(len(donor), n_columns))
    levels += rng.normal(0, spread, (n_donors, n_columns))[donor] * rng.normal(size=(len(by), 1))
    together = 0.7 * (levels[:, :5] + rng.normal(size=(len(by), 1)))
    levels[by == 1, :5] = together[by == 1]
    return rng.poisson(np.exp(levels + 0.5)), {"by": by, "groups": donor}


def test_three_donors_against_three_find_strong_differences(monkeypatch):
    X, options = donors(6, 600)
    found = zi_corr_diff(X, fdr=0.05, **options)
    assert (found.y < 5).sum() == 10
    assert len(found) <= 11
    monkeypatch.setattr(prior, "_FEWEST_IF_ALIKE", 99)
    assert len(zi_corr_diff(X, fdr=0.05, **options)) < 5


@pytest.mark.parametrize(("n_donors", "spread"), [(4, 0), (6, 0.7)])
def test_two_donors_or_three_unlike_ones_borrow_nothing(n_donors, spread):
    X, options = donors(n_donors, 300, spread=spread)
    whole = zi_corr_diff(X, **options).set_index(["x", "y"])
    assert zi_corr_diff(X[:, :2], **options).pvalue[0] == pytest.approx(whole.pvalue[0, 1])


def test_the_prior_depends_neither_on_the_order_of_the_columns_nor_on_the_cut():
    X, options = donors(8, 60, n_columns=130, spread=0.3)
    whole = zi_corr_diff(X, top=300, **options)
    assert_allclose(zi_corr_diff(X[:, ::-1], top=300, **options).pvalue, whole.pvalue, rtol=1e-6)
    assert_allclose(zi_corr_diff(X, top=4, **options).pvalue, whole.pvalue[:4])


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_plain_t_test_has_the_degrees_of_freedom_of_its_groups(is_paired):
    """Both columns have the same values everywhere, so there is nothing to match."""
    rng, sample = np.random.default_rng(0), np.arange(6).repeat(400)
    x, by = np.tile(np.arange(400) % 20 + 0.5, 6), sample % 2
    noise = np.array([9, 4, 5, 0.5, 30, 2])[sample] * rng.normal(size=2400)
    y = np.concatenate(
        [np.sort(x[:400])[own.argsort().argsort()] for own in np.split(x + noise, 6)]
    )
    groups = sample // 2 if is_paired else sample
    pair = zi_corr_diff(np.c_[x, y], by=by, groups=groups, confidence_level=0.9).iloc[0]

    rho = 3 * np.bincount(sample, naive.scores(x) * naive.scores(y)) / 400
    test = (stats.ttest_rel if is_paired else stats.ttest_ind)(rho[1::2], rho[::2])
    assert pair.pvalue == pytest.approx(test.pvalue, rel=1e-3)
    ends = [pair.difference_low, pair.difference_high]
    assert_allclose(ends, test.confidence_interval(0.9), atol=2e-3)


@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.slow
def test_the_interval_covers_a_true_difference(has_groups):
    def table(n_donors, n_rows, seed):
        rng, donor = np.random.default_rng(seed), np.arange(n_donors).repeat(n_rows)
        strength = 0.2 + 0.4 * (donor % 2) + has_groups * rng.uniform(-0.2, 0.2, n_donors)[donor]
        common, *own = rng.normal(size=(3, len(donor)))
        levels = np.sqrt(strength) * common + np.sqrt(1 - strength) * own
        X = np.floor(-special.log_ndtr(-levels)).T
        groups = donor if has_groups else None
        return zi_corr_diff(X, by=donor % 2, groups=groups, confidence_level=0.9).iloc[0]

    truth = table(2000, 100, 1000).difference
    pairs = [table(10, 100, seed) for seed in range(120)]
    covers = [pair.difference_low <= truth <= pair.difference_high for pair in pairs]
    assert truth > 0.2
    assert 0.85 <= np.mean(covers) <= 0.99


def test_an_interval_changes_nothing_else():
    X, options = donors(8, 50, n_columns=6)
    X[:, 5] = 0
    found = zi_corr_diff(X, confidence_level=0.95, **options)
    assert list(found)[-2:] == ["difference_low", "difference_high"]
    assert_frame_equal(found.iloc[:, :-2], zi_corr_diff(X, **options))
    assert found.difference_low.isna().equals(found.pvalue.isna())
