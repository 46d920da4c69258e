"""The test of differences between two conditions."""

import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import awkward
from zidep import DataWarning, plot, zi_corr_diff, zi_corr_matrix
from zidep._differences import blocks, search, statistic
from zidep._functions.keywords import DifferenceKeywords


def two_conditions(sizes=(120, 180), n_columns=8, shift=0.7, seed=0):
    """Columns 0 to 2 are related in the second condition only, and 3 to 5 in both."""
    rng, by = np.random.default_rng(seed), np.repeat([0, 1], sizes)
    levels = rng.normal(size=(len(by), n_columns))
    levels[by == 1, :3] = 0.3 * levels[by == 1, :3] + rng.normal(size=(sizes[1], 1))
    levels[:, 3:6] = 0.7 * (levels[:, 3:6] + rng.normal(size=(len(by), 1)))
    log_means = rng.uniform(-1, 1, n_columns) + np.outer(by, rng.normal(0, shift, n_columns))
    return rng.poisson(np.exp(log_means + levels)) * 1.0, by


X, BY = two_conditions()
N = len(BY)
rng = np.random.default_rng(1)
SITE, DEPTH, DONOR = (rng.random(N) < 0.15) * 1, rng.lognormal(0, 0.3, N), np.arange(N) // 15
FRAME = pd.DataFrame(X).add_prefix("c").assign(arm=np.array(["control", "treated"])[BY])
ADJUSTMENTS = {
    "none": {},
    "strata and exposure": {"strata": SITE, "exposure": DEPTH},
    "groups and weights": {"groups": DONOR, "sample_weight": np.arange(N) % 3},
}
adjusted = pytest.mark.parametrize("rows", ADJUSTMENTS.values(), ids=ADJUSTMENTS)


def table(data=X, by=BY, Y=None, **options):
    return zi_corr_diff(data, Y, by=by, **options)


def by_pair(found):
    return found.sort_values(["x", "y"], ignore_index=True)


@pytest.fixture
def small_blocks(monkeypatch, shrink_batches):
    monkeypatch.setattr(blocks, "_WIDEST", 3)
    shrink_batches(70 * 512)
    monkeypatch.setattr(search, "_FEWEST_TESTED", 1)
    monkeypatch.setattr("zidep._core.numerics.arrays._MOST_WASTED", 0)


@pytest.mark.parametrize("are_amounts", [False, True])
@pytest.mark.parametrize(
    "rows",
    [{}, {"strata": SITE}, {"strata": np.arange(N) % 60}, {"groups": np.arange(N) % 12}],
    ids=["plain", "unequal strata", "tiny strata", "groups"],
)
@pytest.mark.slow
def test_it_is_the_mean_of_many_drawn_thinnings(rows, are_amounts):
    data = np.minimum(X[:, [0, 1, 3]], 30)
    if are_amounts:
        data *= rng.uniform(0.5, 1.5, data.shape).round(2)
    strata = rows.get("strata", np.zeros(N))
    for pair in table(data, **rows).head(2).itertuples():
        matched, z = naive.difference(
            data[:, pair.x], data[:, pair.y], BY, strata, rows.get("groups")
        )
        assert_allclose([pair.matched_a, pair.matched_b], matched, atol=0.004)
        assert stats.norm.isf(pair.pvalue / 2) == pytest.approx(z, abs=0.04)


def test_the_columns_and_their_order():
    found = FRAME.zi.corr_diff(by="arm")
    names = "x y rho_a rho_b matched_a matched_b difference pvalue qvalue n_a n_b"
    assert list(found) == names.split()
    assert set(found.x[:3]) | set(found.y[:3]) == {"c0", "c1", "c2"}
    assert found.pvalue.is_monotonic_increasing
    assert_allclose(found.qvalue, stats.false_discovery_control(found.pvalue))
    assert_array_equal(found.difference, found.matched_b - found.matched_a)
    assert (set(found.n_a), set(found.n_b)) == ({120}, {180})


@adjusted
def test_rho_is_that_of_each_condition_alone(rows):
    found = table(**rows)
    for condition, name in enumerate(["rho_a", "rho_b"]):
        alone = {option: values[condition == BY] for option, values in rows.items()}
        wanted = zi_corr_matrix(X[condition == BY], method="plugin", **alone)
        assert_allclose(found[name], wanted[found.x, found.y], atol=1e-12)


@adjusted
def test_swapping_the_conditions_turns_the_sign_and_nothing_else(rows):
    found, swapped = table(**rows), table(conditions=(1, 0), **rows)
    names = {f"{n}_{a}": f"{n}_{b}" for n in ("rho", "matched", "n") for a, b in ("ab", "ba")}
    turned = found.rename(columns=names).assign(difference=-found.difference)[list(found)]
    assert_frame_equal(swapped, turned, check_exact=True)
    assert_frame_equal(by_pair(table(by=1 - BY, **rows)), by_pair(turned), rtol=1e-7)


@adjusted
def test_neither_other_columns_nor_the_order_of_rows_nor_the_workers_matter(small_blocks, rows):
    whole, order = table(**rows), rng.permutation(N)
    assert_frame_equal(table(n_jobs=2, **rows), whole, check_exact=True)
    shuffled = table(X[order], BY[order], **{name: values[order] for name, values in rows.items()})
    assert_frame_equal(by_pair(shuffled), by_pair(whole), rtol=1e-7)
    alone = table(X[:, :2], **rows).drop(columns="qvalue")
    assert_frame_equal(alone, by_pair(whole)[:1].drop(columns="qvalue"), rtol=1e-7)


@adjusted
@pytest.mark.slow
def test_top_and_fdr_cut_the_whole_table(request, rows):
    data = np.c_[two_conditions(n_columns=10)[0], awkward(N, amounts=True)]
    whole = table(data, **rows)
    request.getfixturevalue("small_blocks")
    for top in (1, 40, 10_000):
        cut = table(data, top=top, **rows)
        assert_frame_equal(cut.drop(columns="qvalue"), whole[:top].drop(columns="qvalue"))
    for fdr, top in ((0.05, None), (1, None), (0.9, 2)):
        assert_frame_equal(table(data, fdr=fdr, top=top, **rows), whole[whole.qvalue <= fdr][:top])


def test_whole_weights_repeat_rows():
    weights, rows = np.arange(N) % 3, {"exposure": DEPTH, "groups": DONOR}
    copies = np.arange(N).repeat(weights)
    repeated = table(
        X[copies], BY[copies], **{name: values[copies] for name, values in rows.items()}
    )
    assert_frame_equal(by_pair(table(sample_weight=weights, **rows)), by_pair(repeated), rtol=1e-7)


def test_only_the_exposure_within_a_condition_counts():
    assert_frame_equal(table(exposure=DEPTH * (1 + 7 * BY)), table(exposure=DEPTH))


@pytest.mark.parametrize("library", [pl.from_pandas, pa.Table.from_pandas])
def test_containers_names_and_two_sides(library):
    wanted = FRAME.zi.corr_diff(by="arm")
    assert_frame_equal(table(library(FRAME), "arm"), wanted)
    assert_frame_equal(table(sparse.csr_array(X)).iloc[:, 2:], wanted.iloc[:, 2:])
    with_c0 = wanted[wanted.x == "c0"].pvalue
    assert_allclose(table(library(FRAME), "arm", "c0").pvalue, with_c0)
    assert_allclose(table(X[:, :1], Y=X[:, 1:]).pvalue, with_c0)
    assert len(FRAME.zi.corr_diff(["c0", "c1"], ["c1", "c0", "c2"], by="arm")) == 3


def test_an_anndata_names_its_obs_and_layer():
    anndata = pytest.importorskip("anndata")
    obs = FRAME[["arm"]].assign(depth=DEPTH).rename(str)
    cells = anndata.AnnData(obs=obs, layers={"counts": sparse.csr_matrix(X)}, shape=X.shape)
    found = table(cells, "arm", exposure="depth", layer="counts")
    assert_frame_equal(found.iloc[:, 2:], table(exposure=DEPTH).iloc[:, 2:])


def test_the_conditions_come_in_their_declared_order_and_others_are_left_out():
    wanted, order = table(conditions=(1, 0)), ["treated", "unused", "control"]
    for by in (
        pd.Categorical(FRAME.arm, order),
        pl.Series(FRAME.arm.tolist(), dtype=pl.Enum(order)),
    ):
        assert_frame_equal(by_pair(table(by=by)), by_pair(wanted), rtol=1e-7)
    more = np.r_[X, np.full((9, 8), np.nan)]
    assert_frame_equal(table(more, np.r_[BY, [2] * 8, np.nan], conditions=(1, 0)), wanted)


@pytest.mark.filterwarnings("ignore:.*look like transformed counts")
def test_a_signed_column_is_not_thinned():
    signed = np.c_[X[:, 0] + BY * 50 - 3, X[:, 1] - 0.5]
    (pair,) = table(signed, signed=True).itertuples()
    assert_allclose(
        [pair.matched_a, pair.matched_b], [pair.rho_a * 120 / 119, pair.rho_b * 180 / 179]
    )


@pytest.mark.parametrize("constant", [0, 3])
def test_a_column_that_is_constant_in_one_condition_is_not_tested(constant):
    found = table(np.c_[X, np.where(BY, X[:, 0], constant)])
    assert found.pvalue.isna().tolist() == [False] * 28 + [True] * 8
    assert_allclose(found.qvalue[:28], table().qvalue)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": np.zeros(N)}, "only one condition, 0.0.*zi_corr_pairs"),
        ({"by": np.arange(N) % 3}, r"3 conditions: \[0, 1, 2\].*conditions=\(0, 1\)"),
        ({"by": np.arange(N) == 0}, "Each condition needs at least 2 rows"),
        ({"by": None}, "by must give each row's condition"),
        ({"conditions": (0, "1")}, r"'1' does not occur in by, which has \[0, 1\]"),
        ({"conditions": "01"}, "must be two labels"),
        ({"conditions": (1, 1)}, "two different labels"),
        ({"strata": DONOR}, "No stratum has both conditions.*as groups"),
        ({"groups": np.where(BY, DONOR, -1)}, "condition 0 has only one label of groups.*Leave"),
        ({"groups": [DONOR, SITE]}, "one column of groups.*coarsest"),
        ({"sample_weight": DEPTH}, "whole numbers.*exposure"),
        ({"covariates": DEPTH}, "no covariates.*as strata"),
        ({"coordinates": DEPTH}, "no coordinates.*blocks.*as groups"),
        (
            {"data": np.where(np.c_[SITE] * (np.arange(8) == 5), np.nan, X)},
            "Column 5 has .* missing.*dropna",
        ),
        ({"by": np.r_[np.nan, BY[1:]], "nan_policy": "raise"}, "by has a missing value in row 0"),
        ({"top": 0}, "top must be"),
        ({"max_result_bytes": 100}, "A table of 28 pairs would take"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        table(**options)


def test_rows_whose_stratum_has_one_condition_get_a_warning():
    with pytest.warns(DataWarning, match="60 of 300: their stratum has only one condition"):
        found = table(strata=np.arange(N) < 60)
    assert_frame_equal(found.iloc[:, 4:], table(X[60:], BY[60:]).iloc[:, 4:])


def test_the_accessor_and_pickle_know_the_function(capsys):
    options = set(inspect.signature(zi_corr_diff).parameters) - {"X", "Y"}
    assert set(DifferenceKeywords.__annotations__) == options
    assert pickle.loads(pickle.dumps(zi_corr_diff)) is zi_corr_diff
    with pytest.raises(ValueError, match="no covariates"):
        FRAME.zi.corr_diff(by="arm", covariates="c7")
    table(progress=True)
    assert "screening: 100%" in capsys.readouterr().err


def test_the_picture(close_figures):
    found = FRAME.zi.corr_diff(by="arm", conditions=["treated", "control"])
    ax = plot.differences(found, top=6)
    lines, *ends = ax.collections
    assert_allclose(np.array(lines.get_segments())[..., 0], found[["matched_a", "matched_b"]][:6])
    is_grey = np.ptp(ends[0].get_facecolors()[:, :3], axis=1) == 0
    assert is_grey.tolist() == (found.qvalue[:6] > 0.05).tolist() != [False] * 6
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["arm = treated", "arm = control", "could be chance"]
    assert ax.get_title().startswith("The first 6 of 28 pairs")
    with pytest.raises(ValueError, match="result of zi_corr_diff"):
        plot.differences(FRAME)


def test_a_difference_that_matching_turns_round_is_no_evidence():
    """The second condition is related less, but read so deeply that its rho is the larger."""
    rng, by = np.random.default_rng(0), np.arange(40_000) % 2
    common = np.where(by, 0.6, 0.95)[:, np.newaxis]
    levels = common * rng.normal(size=(40_000, 1))
    levels = levels + np.sqrt(1 - common**2) * rng.normal(size=(40_000, 2))
    data = rng.poisson(np.exp(levels + 3 * by[:, np.newaxis] - 2))
    (pair,) = table(data, by, confidence_level=0.95).itertuples()
    assert pair.rho_b - pair.rho_a > 0.1
    assert pair.difference < -0.04
    assert pair.pvalue == 1
    assert pair.difference_low < 0 < pair.difference_high


def rare_pair(n_together):
    """Both columns are 1 in a twentieth of each condition, so there is nothing to match."""
    by = np.repeat([0, 1], [200, 1000])
    x = np.arange(1200) % 20 == 0
    y = np.where(np.arange(1200) < 20 * n_together, x, np.roll(x, 1))
    products = naive.scores(x * 1) * naive.scores(y * 1)
    return np.c_[x, y] * 1, by, products


def test_the_skewness_is_that_of_a_difference_of_two_means(monkeypatch):
    seen, log_pvalue = [], statistic.log_pvalue
    monkeypatch.setattr(statistic, "log_pvalue", lambda *a: seen.append(a) or log_pvalue(*a))
    data, by, products = rare_pair(4)
    table(data, by)
    (difference,), null, _ = seen[-1]
    assert difference == pytest.approx(products[200:].mean() - products[:200].mean(), rel=0.01)
    wanted = stats.skew(products) * (1000**-2 - 200**-2) / (1 / 1000 + 1 / 200) ** 1.5
    assert null[1] / null.variance**1.5 == pytest.approx(wanted, rel=0.01)


def test_columns_that_never_meet_get_the_variance_of_one_more_row():
    data, by, products = rare_pair(0)
    (pair,) = table(data, by, confidence_level=0.95).itertuples()
    variance = products.var() * (1 / 200 + 1 / 1000) + 200**-2 + 1000**-2
    wanted = 3 * stats.norm.ppf(0.975) * np.sqrt(variance)
    assert pair.difference_high - pair.difference == pytest.approx(wanted, rel=0.01)


def test_the_noise_of_thinning_leaves_the_variance_but_not_the_shape(monkeypatch):
    shapes, null_cumulants = [], statistic._null_cumulants

    def record(sums, design):
        for own in (sums, sums | {"with_noise": sums["squares"]}):
            variance, third, _, fourth, _ = null_cumulants(own, design)
            shapes.append([variance, third / variance**1.5, fourth / variance**2])
        return null_cumulants(sums, design)

    monkeypatch.setattr(statistic, "_null_cumulants", record)
    table(np.where(BY[:, np.newaxis], X[:, 5:7] // 3, X[:, 5:7]))
    *_, expected, drawn = shapes
    assert expected[0] < 0.9 * drawn[0]
    assert_allclose(expected[1:], drawn[1:], rtol=0.2)
