"""Strata that change unlike each other, tied exposures, counts that are not raw, and advice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from zidep import DataWarning, datasets, zi_corr_diff


def related_means(rng, n_rows, n_columns, loading=0.8):
    levels = loading * rng.normal(size=(n_rows, 1)) + 0.4 * rng.normal(size=(n_rows, n_columns))
    return np.exp(levels + rng.normal(0, 0.5, n_columns))


rng = np.random.default_rng(0)
BY = np.arange(2000) % 2
# One population, of which the second condition is read at half the depth.
COUNTS = rng.poisson(related_means(rng, 2000, 12) * np.where(BY, 0.5, 1)[:, np.newaxis])
DEPTH = rng.poisson(np.where(BY, 1500, 3000))[:, np.newaxis]
FRAME = pd.DataFrame(COUNTS[:, :4]).add_prefix("t")


def by_pair(data, by=BY, **options):
    return zi_corr_diff(data, by=by, **options).sort_values(["x", "y"], ignore_index=True)


def test_each_large_stratum_is_matched_as_if_it_were_alone():
    site = np.arange(2000) // 1000
    data = rng.poisson(COUNTS[:, :3] * np.where(site & BY, 5, 1)[:, np.newaxis])
    names = ["matched_a", "matched_b"]
    alone = [by_pair(data[site == s], BY[site == s])[names] for s in (0, 1)]
    assert_allclose(by_pair(data, strata=site)[names], np.mean(alone, axis=0), atol=1e-3)


@pytest.mark.parametrize("unit_of_second", [1, 12])
@pytest.mark.parametrize("short", [[0.5], np.arange(1, 12) / 12], ids=["halves", "months"])
def test_rows_of_one_tied_exposure_are_compared_with_each_other(short, unit_of_second):
    years = np.where(rng.random(2000) < np.where(BY, 0.6, 0.7), 1, rng.choice(short, 2000))
    found = by_pair(COUNTS[:, :3], exposure=years * np.where(BY, unit_of_second, 1))
    assert (found.n_a[0], found.n_b[0]) == (1000, 1000)


def test_a_condition_that_alone_loses_much_gets_a_warning_whose_advice_works():
    depth = rng.lognormal(0, np.where(BY, 0.6, 0))
    with pytest.warns(DataWarning, match=r"band of exposure.*condition 1 loses \d+ of 1,000"):
        by_pair(COUNTS[:, :2], exposure=depth)
    assert by_pair(COUNTS[:, :2], strata=depth > 0).n_b[0] == 1000


TRANSFORMS = {
    "log1p": np.log1p,
    "log1p in single precision": lambda x: np.log1p(x).astype(np.float32),
    "log2": lambda x: np.log2(x + 1),
    "square root": np.sqrt,
    "pseudocount": lambda x: x + 1,
    "half a pseudocount": lambda x: x + 0.5,
    "multiple": lambda x: 10 * x,
    "scaled columns": lambda x: x / x.std(axis=0),
    "background": lambda x: np.maximum(x - np.linspace(0.01, 0.7, x.shape[1]), 0),
}


@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
def test_transformed_counts_give_the_result_of_the_counts(transform):
    assert_frame_equal(by_pair(transform(COUNTS)), by_pair(COUNTS), rtol=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        COUNTS + 0.5 * (COUNTS.max(axis=0) == COUNTS),
        COUNTS + 0.5 * ((COUNTS > 0) & (rng.random(COUNTS.shape) < 0.02)),
        np.maximum(COUNTS - rng.uniform(0, 0.2, COUNTS.shape), 0),
        np.log1p(COUNTS).round(2),
    ],
    ids=["one fraction", "shared reads", "a background for each row", "rounded logarithms"],
)
def test_counts_that_are_nearly_whole_are_still_thinned(data):
    assert_allclose(by_pair(data).difference, by_pair(COUNTS).difference, atol=0.01)


@pytest.mark.parametrize(
    "data",
    [
        np.round(1e6 * COUNTS / DEPTH),
        np.log1p(1e4 * COUNTS / DEPTH),
        COUNTS / DEPTH,
        COUNTS * (1 + BY[:, np.newaxis]),
    ],
    ids=["per million", "logarithms", "shares", "one condition doubled"],
)
def test_counts_that_cannot_be_recovered_get_one_warning(data):
    with pytest.warns(DataWarning, match="normalized counts.*raw counts") as caught:
        by_pair(data)
    assert len(caught) == 1


def test_amounts_and_large_counts_get_no_warning():
    people = datasets.load_rand_hie()
    prices = rng.choice([4.99, 9.99, 12.5, 20, 35], COUNTS.shape) * (COUNTS > 0)
    for data in (
        people[:2000],
        prices,
        rng.poisson(COUNTS * 30 + 5),
        rng.poisson([5, 10], (2000, 2)),
    ):
        assert by_pair(data).pvalue.notna().all()


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (3, 20), (500, 500)])
def test_columns_in_one_order_are_matched_at_one(sizes):
    rising = np.arange(sum(sizes)) + 0.25
    by = np.repeat([0, 1], sizes)
    (pair,) = by_pair(np.c_[rising, np.where(by, 2000 - rising, rising)], by).itertuples()
    assert_allclose([pair.matched_a, pair.matched_b], [1, -1])


@pytest.mark.parametrize("by", [np.repeat(["a", "b"], [1200, 800]), ["a", "b"], None])
def test_a_table_for_each_condition_is_told_to_be_stacked(by):
    a, b = FRAME[:1200], FRAME[1200:]
    with pytest.raises((ValueError, KeyError), match=r"stack them.*pd.concat"):
        zi_corr_diff(a, b, by=by)
    stacked = pd.concat([a, b], ignore_index=True)
    assert len(zi_corr_diff(stacked, by=np.repeat(["a", "b"], [1200, 800]))) == 6


def test_continuous_strata_are_told_to_be_cut():
    age = rng.normal(50, 10, 2000)
    with pytest.raises(ValueError, match="cut a continuous variable") as caught:
        by_pair(FRAME, strata=age)
    assert "covariates" not in str(caught.value)
    assert by_pair(FRAME, strata=pd.qcut(age, 5)).n_a[0] == 1000


def test_a_column_that_one_condition_lacks_is_not_told_to_drop_rows():
    joined = FRAME.assign(t0=FRAME.t0.where(BY == 0))
    with pytest.raises(ValueError, match=r"fillna\(0\).*columns \['t0'\]") as caught:
        by_pair(joined)
    assert "dropna" not in str(caught.value)
    assert by_pair(joined.fillna(0)).pvalue.notna().sum() == 3


def test_two_spellings_are_not_offered_as_conditions():
    by = pd.Series(np.where(BY, "treated", "control")).mask(np.arange(2000) == 0, "Control ")
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="two spellings of one"):
        by_pair(FRAME, by)
    assert by_pair(FRAME, by.str.strip(" .").str.lower()).n_a[0] == 1000
    with pytest.raises(ValueError, match=r"conditions=\('control', 'treated'\)"):
        by_pair(FRAME, by.replace("Control ", "contrl"))


def test_a_text_column_of_donors_brings_up_groups():
    cells = FRAME.assign(donor=[f"D{row % 8}" for row in range(2000)])
    with pytest.raises(ValueError, match=r"'donor'.*pass it as groups"):
        by_pair(cells)
    assert len(by_pair(cells, groups="donor")) == 6
