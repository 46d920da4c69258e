"""The correlation of hidden rates."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.rates import naive
from zidep import DataWarning, plot, zi_corr_matrix, zi_corr_pairs
from zidep._rates import assemble, missing, pairs

RATES = ["rate", "rate_low", "rate_high"]


def readings(means, r=0.6, seed=0, sigma=1.0, signs=1):
    """Poisson counts of rates whose logarithms have the correlation r, up to their signs."""
    rng = np.random.default_rng(seed)
    common, own = rng.standard_normal((len(means), 1)), rng.standard_normal(means.shape)
    normal = np.sqrt(r) * common * signs + np.sqrt(1 - r) * own
    return rng.poisson(means * np.exp(sigma * normal - sigma**2 / 2)).astype(float)


rng = np.random.default_rng(1)
N = 700
DEPTH, KIND, AGE = rng.lognormal(0, 0.5, N), (rng.random(N) < 0.3) * 1, rng.normal(size=N)
DONOR = rng.choice(60, N, p=np.arange(1, 61) / 1830)
X = readings(np.outer(DEPTH * (1 + KIND), [1, 2, 15, 4]), signs=np.array([1, 1, 1, -1]))
GAPS = X.copy()
GAPS[:150, :2], GAPS[rng.random(N) < 0.1, 2] = np.nan, np.nan
ADJUSTMENTS = {
    "none": {},
    "tied exposure": {"exposure": np.ceil(DEPTH)},
    "all": {"exposure": DEPTH, "strata": KIND, "groups": DONOR},
    "covariates": {"exposure": DEPTH, "covariates": AGE, "strata": KIND},
}
adjusted = pytest.mark.parametrize("rows", ADJUSTMENTS.values(), ids=ADJUSTMENTS)
complete_or_not = pytest.mark.parametrize("data", [X, GAPS], ids=["complete", "gaps"])


def matrix(data, Y=None, **options):
    return np.asarray(zi_corr_matrix(data, Y, statistic="rate", **options))


def table(data, **options):
    found = zi_corr_pairs(data, rate=True, confidence_level=0.95, n_resamples=2, **options)
    return found.sort_values(["x", "y"])[RATES].to_numpy()


def off_diagonal(values):
    return values[np.triu_indices(len(values), 1)]


@complete_or_not
@pytest.mark.parametrize("rows", list(ADJUSTMENTS.values())[:3], ids=list(ADJUSTMENTS)[:3])
def test_it_is_the_definition_row_by_row(data, rows):
    pairs = zip(*np.triu_indices(4, 1), strict=True)
    wanted = np.array([naive.rate(data[:, i], data[:, j], **rows) for i, j in pairs])
    assert not np.isnan(wanted).any()
    assert_allclose(table(data, **rows), wanted, atol=1e-3)
    assert_allclose(off_diagonal(matrix(data, **rows)), wanted[:, 0], atol=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        {"groups": np.column_stack([DONOR, np.argsort(X[:, 0]).argsort() // 20])},
        {"covariates": np.random.default_rng(2).normal(size=(N, 3))},
    ],
    ids=["crossed groups", "covariates"],
)
@pytest.mark.filterwarnings("ignore:Resampling keeps only the combined labels")
def test_so_it_is_with_crossed_groups_and_with_covariates(rows):
    assert_allclose(table(X[:, :2], **rows)[0], naive.rate(X[:, 0], X[:, 1], **rows), atol=1e-3)


@pytest.mark.parametrize("mean", [0.3, 2, 20])
@pytest.mark.parametrize(("sign", "sigma"), [(1, 1), (-1, 1), (1, 2)])
def test_it_is_the_truth_at_any_depth(mean, sign, sigma):
    depth, signs = np.random.default_rng(1).lognormal(0, 0.4, 20_000), sign ** np.arange(6)
    data = readings(np.outer(depth, [mean] * 6), sigma=sigma, signs=signs)
    found = matrix(data, exposure=depth) * np.outer(signs, signs)
    assert off_diagonal(found).mean() == pytest.approx(0.6, abs=0.03)


def test_a_few_unusual_rows_do_not_carry_a_pair():
    data = readings(np.full((3000, 2), 2), r=0)
    data[:3] = 500
    assert np.corrcoef(data.T)[0, 1] > 0.9
    assert abs(matrix(data)[0, 1]) < 0.06
    assert abs(matrix(data, covariates=np.arange(3000))[0, 1]) < 0.06


@pytest.mark.parametrize("has_gaps", [False, True])
def test_covariates_take_out_curves_and_effects_that_differ_between_strata(has_gaps):
    rng = np.random.default_rng(0)
    age, site, years = rng.uniform(-2, 2, 8000), rng.random(8000) < 0.2, rng.choice([0.5, 1], 8000)
    means = years * np.exp(0.4 * age**2 + np.where(site, -0.6, 0.6) * age)
    data = readings(np.outer(means, [0.5, 1, 2, 4]), r=0.3)
    if has_gaps:
        data[age > 1, :2] = np.nan
    rows = {"exposure": years, "strata": site}
    assert off_diagonal(matrix(data, **rows)).mean() > 0.42
    assert off_diagonal(matrix(data, covariates=age, **rows)).mean() == pytest.approx(0.3, abs=0.03)


def test_a_covariate_of_labels_is_nearly_strata():
    labels = pd.Categorical(DONOR % 5)
    assert_allclose(matrix(X, covariates=labels), matrix(X, strata=labels), atol=2e-3)


@adjusted
@complete_or_not
@pytest.mark.filterwarnings("ignore:.*still follow the covariates")  # Repeats enlarge any misfit.
def test_whole_weights_repeat_the_rows(data, rows):
    weights = np.random.default_rng(0).integers(0, 4, N)
    repeated = {name: values.repeat(weights) for name, values in rows.items()}
    wanted = table(data.repeat(weights, axis=0), **repeated)
    assert_allclose(table(data, sample_weight=weights, **rows), wanted, atol=1e-5)


@adjusted
@complete_or_not
def test_pieces_threads_and_orders_change_nothing(data, rows, monkeypatch, shrink_batches):
    wanted, listed = matrix(data, **rows), table(data, **rows)
    assert_allclose(listed[:, 0], off_diagonal(wanted), atol=1e-6)
    monkeypatch.setattr(assemble, "_BLOCK_COLUMNS", 2)
    shrink_batches(4000)
    monkeypatch.setattr(pairs, "_MOST_INTERVALS", 2)
    monkeypatch.setattr(missing, "_MOST_COLUMNS", 1)
    assert_allclose(table(data, n_jobs=2, **rows), listed, atol=1e-6)
    backward = {name: values[::-1] for name, values in rows.items()}
    assert_allclose(matrix(data[::-1, ::-1], **backward)[::-1, ::-1], wanted, atol=1e-6)
    assert_allclose(matrix(data[:, :1], data[:, 1:], **rows), wanted[:1, 1:], atol=1e-6)


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, pl.DataFrame, pa.table])
def test_containers(container):
    frame = pd.DataFrame(GAPS).add_prefix("c")
    data = container(frame)
    assert_array_equal(matrix(data, exposure=DEPTH), matrix(GAPS, exposure=DEPTH))
    assert_array_equal(frame.zi.corr(statistic="rate"), matrix(GAPS))


def test_the_accessor_and_every_method_give_the_same():
    frame = pd.DataFrame(X).add_prefix("c").assign(depth=DEPTH)
    wanted = matrix(X, exposure=DEPTH)[0, 1]
    for method in (frame.zi.spearman, frame.zi.kendall):
        found = method("c0", "c1", exposure="depth", rate=True, latent=True)
        assert list(found)[-2:] == ["latent", "rate"]
        assert found["rate"].item() == pytest.approx(wanted)


@pytest.mark.parametrize("has_groups", [False, True])
def test_intervals_cover(has_groups):
    rng, groups = np.random.default_rng(0), np.arange(1200) // (20 if has_groups else 1)
    normal = rng.standard_normal((1200, 150, 3))
    normal = (normal[groups] + rng.standard_normal(normal.shape)) / np.sqrt(2)
    x, y = (rng.poisson(np.exp((normal[..., 0] + normal[..., k]) / np.sqrt(2))) for k in (1, 2))

    def coverage(**rows):
        options = {"top": 150, "rate": True, "confidence_level": 0.95, "n_resamples": 2}
        found = zi_corr_pairs(x, y, **options, **rows).query("x == y")
        assert len(found) > 120
        return ((found["rate_low"] < 0.5) & (found["rate_high"] > 0.5)).mean()

    if has_groups:
        assert coverage() < 0.9
    assert 0.91 < coverage(groups=groups if has_groups else None) < 0.99


def test_coordinates_keep_the_estimate_and_refuse_an_interval():
    found = zi_corr_pairs(X, rate=True, coordinates=AGE).sort_values(["x", "y"])
    assert_allclose(found["rate"], off_diagonal(matrix(X)))
    with pytest.raises(ValueError, match="coordinates"):
        table(X, coordinates=AGE)


def test_rows_without_exposure_are_left_out():
    exposure = np.where(KIND, 0, DEPTH)
    wanted = matrix(X[KIND == 0], exposure=DEPTH[KIND == 0])
    assert_allclose(matrix(X * (KIND == 0)[:, np.newaxis], exposure=exposure), wanted)
    with pytest.warns(DataWarning, match="exposure is 0 in 198 rows that have events"):
        assert_allclose(matrix(X, exposure=exposure), wanted)
    with pytest.warns(DataWarning, match="exposure is 0"):
        assert set(zi_corr_pairs(X, exposure=exposure, rate=True)["n"]) == {(KIND == 0).sum()}


STEADY = np.column_stack([rng.poisson(2, N), np.zeros(N), np.full(N, 3), KIND, np.arange(N) == 5])


@pytest.mark.parametrize("rows", [{}, {"covariates": AGE}])
def test_a_rate_that_does_not_vary_has_no_value(rows):
    found = matrix(np.column_stack([X[:, :2], STEADY, np.full(N, np.nan)]), **rows)
    assert_allclose(found[:2, :2], matrix(X[:, :2], **rows), atol=1e-6)
    assert np.isnan(found[2:]).all()
    with pytest.warns(DataWarning, match="NaN throughout") as caught:
        assert np.isnan(matrix(STEADY, **rows)).all()
    assert len(caught) == 1


def test_too_few_rows_have_no_value():
    found = matrix(GAPS, min_periods=600)
    assert_array_equal(np.isnan(found), zi_corr_matrix(GAPS, statistic="n") < 600)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (X[:, 1] * DEPTH, "amounts"),
        (X[:, 1] - 1, "negative"),
        (pd.Categorical.from_codes(X[:, 1].clip(0, 2).astype(int), list("abc"), True), "text"),
    ],
)
def test_other_values_than_counts_give_nan_and_one_warning(values, cause):
    frame = pd.DataFrame({"a": X[:, 0], "odd": values, "c": X[:, 2]})
    with pytest.warns(DataWarning, match=f"'odd'.* hold .*{cause}") as caught:
        found = matrix(frame, signed=True)
    assert len(caught) == 1
    assert np.isnan(found[1]).all()
    assert found[0, 2] == pytest.approx(matrix(X)[0, 2])
    with pytest.warns(DataWarning, match=cause):
        assert zi_corr_pairs(frame[["odd", "odd"]], rate=True, signed=True)["rate"].isna().all()


@pytest.mark.parametrize("change", [np.log1p, lambda x: x + 1, lambda x: 10 * x])
def test_counts_that_can_be_recovered_get_their_rate(change):
    assert_allclose(matrix(change(X)), matrix(X))


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_counts_need_not_be_proportional_to_the_exposure(power):
    depth = np.random.default_rng(1).lognormal(0, 0.8, 5000)
    data = readings(np.outer(depth**power, [1, 2, 4, 8]), r=0, sigma=0.5)
    assert np.abs(off_diagonal(matrix(data, exposure=depth))).max() < 0.1


def test_strata_with_few_events_get_a_warning():
    with pytest.warns(DataWarning, match="strata"):
        matrix(readings(np.full((60_000, 4), 0.03)), strata=np.arange(60_000) // 30)


def test_rounded_counts_per_million_are_named():
    data = readings(np.outer(DEPTH, np.full(40, 0.7)))
    with pytest.warns(DataWarning, match="normalized counts"):
        matrix(np.rint(1e6 * data / (2000 * DEPTH[:, np.newaxis])))
    assert not np.isnan(matrix(data, exposure=DEPTH)).all()


def test_fractional_weights_are_refused():
    with pytest.raises(ValueError, match=r"rate correlation.*whole"):
        matrix(X, sample_weight=DEPTH)


@pytest.mark.usefixtures("close_figures")
def test_pictures_say_where_there_is_no_value():
    data = np.column_stack([X, STEADY[:, 0]])
    ax = plot.heatmap(data, statistic="rate", order="cluster")
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert order[-1] == 4
    assert_allclose(ax.images[0].get_array().filled(np.nan), matrix(data)[np.ix_(order, order)])
    assert "no value" in ax.get_xlabel()

    ax = plot.bounds(data, scale="rate", confidence_level=0.95, n_resamples=2)
    wanted = zi_corr_pairs(data, rate=True)["rate"]
    assert_allclose(ax.lines[0].get_xdata(), wanted)
    assert_array_equal([text.get_text() == "no value" for text in ax.texts], wanted.isna())
