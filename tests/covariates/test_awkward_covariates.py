"""Covariates as files and surveys have them: text, codes, gaps, outliers and matched designs."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import zidep
from tests.samples import copula_counts
from zidep import DataWarning, ZISpearman, ZISpearmanSelector, size_factors, zi_corr_pairs

N = 1000
AGE = np.random.default_rng(0).integers(18, 90, N)
X = np.random.default_rng(1).poisson(0.3 * np.exp((AGE[:, np.newaxis] - 50) / 20), (N, 4))
DAYS = [datetime.date(2020, 1, 1) + datetime.timedelta(int(age)) for age in AGE]
ENTRY_POINTS = {
    "pairs": lambda **rows: zi_corr_pairs(X, **rows),
    "estimator": lambda **rows: ZISpearman().fit(X[:, :2], **rows),
    "selector": lambda **rows: ZISpearmanSelector().fit(X[:, 1:], X[:, 0], **rows),
}
every_entry_point = pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)


def with_cell(values, cell):
    column = pd.Series(list(values), dtype=object)
    column[3] = cell
    return column


def same(first, second, name="covariates"):
    assert_frame_equal(*(zi_corr_pairs(X, **{name: rows}) for rows in (first, second)))


@pytest.mark.parametrize(
    ("column", "plain"),
    [
        (with_cell(AGE, ""), with_cell(AGE, None)),
        (with_cell(AGE, Decimal(int(AGE[3]))), AGE),
        (with_cell(DAYS, pd.Timestamp(DAYS[3]).to_pydatetime()), pd.to_datetime(DAYS)),
        (with_cell(DAYS, np.datetime64(DAYS[3])), pd.to_datetime(DAYS)),
        (with_cell(DAYS, " "), with_cell(DAYS, None)),
        (with_cell(pd.to_timedelta(AGE, "D"), ""), with_cell(AGE, None)),
        ([datetime.time(age // 4, age % 4) for age in AGE], AGE),
    ],
)
def test_mixed_objects_keep_their_order(column, plain):
    same(column, plain)


def test_dates_that_have_no_order_are_refused():
    with pytest.raises(ValueError, match=r"covariates has dates with a time zone.*utc=True"):
        zi_corr_pairs(X, covariates=with_cell(DAYS, pd.Timestamp("2020", tz="UTC")))


@pytest.mark.parametrize("name", ["covariates", "strata", "groups"])
def test_nan_inside_a_nullable_float_is_missing(name):
    plain = np.where(np.arange(N) < 9, np.nan, AGE)
    same(pd.Series(pd.arrays.FloatingArray(plain, np.zeros(N, bool))), plain, name)


@every_entry_point
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (AGE.astype(str), "72 values are numbers held as text.*to_numeric"),
        (with_cell(AGE.astype(str), "#N/A"), "nearly all numbers, but not '#N/A'.*to_numeric"),
        (with_cell(AGE // 10, "."), r"nearly all numbers, but not '\.'"),
        ([f"{100 * age:,}" for age in AGE], "'1,800', set thousands="),
        ([str(day) for day in DAYS], "dates held as text.*to_datetime"),
        ([f"{day:%d %b %Y}" for day in DAYS], "dates held as text.*to_datetime"),
    ],
)
def test_a_quantity_in_text_is_named(call, column, message):
    with pytest.warns(DataWarning, match=message):
        call(covariates=column)


def test_too_many_numbers_in_text_are_not_only_blamed_on_an_id():
    decimals = with_cell((AGE + np.arange(N) / N).astype(str), ".")
    with pytest.raises(ValueError, match=r"nearly all numbers, but not '\.'.*to_numeric"):
        zi_corr_pairs(X, covariates=decimals)


@every_entry_point
@pytest.mark.parametrize("code", [-1, -9, -999, 99, 999, 999.9])
def test_a_code_for_missing_is_named(call, code):
    with pytest.warns(DataWarning, match=f"has {code} in 100 rows.*NaN"):
        call(covariates=np.where(np.arange(N) % 10, AGE, code))


def test_several_codes_for_missing_are_named():
    with pytest.warns(DataWarning, match="has -9, -8 in 20 rows"):
        zi_corr_pairs(X, covariates=np.append([-9, -8] * 10, AGE[20:]))


ORDINARY = {
    "a categorical": pd.Categorical(AGE.astype(str)),
    "a few digit labels": (AGE // 6).astype(str),
    "many names": [f"site {age}" for age in AGE],
    "real zeros": np.where(np.arange(N) % 10, AGE, 0),
    "frosts": AGE // 3 - 15,
    "a rare frost": np.append([-9, -9], AGE[2:] // 3 - 11),
    "ages up to 99": AGE + 10,
    "ages capped at 99": np.minimum(AGE + 30, 99),
    "one age of 99": np.append(99, AGE[1:]),
    "a scale from -1": AGE // 30 - 1,
}


@pytest.mark.parametrize("column", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_covariates_are_quiet(column, recwarn):
    zi_corr_pairs(X, covariates=column)
    assert not recwarn


def test_numbered_batches_that_misfit_should_be_a_categorical():
    rng, batch = np.random.default_rng(0), np.arange(3000) % 12 + 1
    data = rng.poisson(np.where(batch % 2, 0.3, 2)[:, np.newaxis], (3000, 3))
    with pytest.warns(DataWarning, match=r"still follow.*'batch' of covariates.*categorical"):
        zi_corr_pairs(data, covariates=pd.Series(batch, name="batch"))
    assert zi_corr_pairs(data, covariates=pd.Categorical(batch), fdr=0.05).empty


def test_covariates_may_be_a_list_with_tables_or_a_dict():
    frame = pd.DataFrame(X).add_prefix("c")
    batch, components = np.array(list("ab"))[AGE % 2], np.column_stack([AGE, np.cos(np.arange(N))])
    wanted = frame.zi.spearman(covariates=[batch, *components.T])
    named = frame.assign(batch=batch).zi.spearman(covariates=["batch", components])
    assert_frame_equal(named, wanted)
    for form in (
        [components, batch],
        [pd.Series(batch), pl.DataFrame(components)],
        {"batch": batch, "components": components},
        {"batch": list(batch), "age": AGE, "wave": pd.Series(components[:, 1])},
    ):
        assert_frame_equal(frame.zi.spearman(covariates=form), wanted)
        fit = ZISpearman().fit(X[:, :2], covariates=form)
        assert fit.rho_ == pytest.approx(wanted.query("x == 'c0' and y == 'c1'").rho.item())
    with pytest.raises(ValueError, match="'age' of covariates has an infinite value"):
        frame.zi.spearman(covariates={"age": AGE * np.inf})


@every_entry_point
def test_two_exposures_belong_in_covariates(call):
    with pytest.raises(ValueError, match=r"exposure must be one column.*covariates"):
        call(exposure=np.column_stack([AGE, AGE]))


def test_a_matched_design_gives_the_unadjusted_estimate():
    people = pd.DataFrame({"age": AGE, "site": pd.Categorical(AGE % 5), "sex": np.arange(N) % 2})
    data, case = np.random.default_rng(0).poisson(1, (2 * N, 3)), np.repeat([0, 1], N)
    found = zi_corr_pairs(data, case, covariates=pd.concat([people, people], ignore_index=True))
    plain = zi_corr_pairs(data, case, method="plugin")
    assert_allclose(*(table.sort_values("x").rho for table in (found, plain)), atol=0.002)


@pytest.mark.filterwarnings("ignore::zidep.DataWarning")
@settings(max_examples=60)
@given(
    half=st.sampled_from([2, 3, 8, 40, 500]),
    design=st.sets(st.sampled_from(["number", "again", "labels", "nested", "case"]), min_size=1),
    seed=st.integers(0, 99),
)
def test_balanced_tiny_separated_and_collinear_designs_give_numbers(half, design, seed):
    rng, case = np.random.default_rng(seed), np.repeat([0, 1], half)
    number, label = np.tile(rng.normal(size=half), 2), np.tile(np.arange(half) % 3, 2)
    columns = {
        "number": number,
        "again": 2 * number,
        "labels": np.array(list("abc"))[label],
        "nested": 5 + (label == 0),
        "case": 7 - case,
    }
    data = np.column_stack([case, number > 0, label + 1, rng.poisson(1, 2 * half)])
    found = zi_corr_pairs(data, covariates={name: columns[name] for name in sorted(design)})
    varies = np.ptp(data, axis=0) > 0
    found = found[varies[found.x] & varies[found.y]]
    assert found.pvalue.between(0, 1).all()
    assert ((found.lower <= 0) & (found.upper >= 0) & found.normalized.between(-1, 1)).all()


def test_an_outlying_exposure_moves_nothing():
    rng = np.random.default_rng(0)
    duration, other = rng.uniform(0.5, 5, 5000), rng.normal(size=5000)
    data = copula_counts(5000, np.maximum(duration - 1, 0)[:, np.newaxis] * [0.3, 0.1], 0.7)
    found = []
    for least in (duration.min(), 1e-4):
        duration[duration.argmin()] = least
        found.append(zi_corr_pairs(data, exposure=duration, covariates=other, latent=True))
    assert found[1].latent[0] == pytest.approx(found[0].latent[0], abs=0.002)
    assert np.log(found[1].pvalue[0]) == pytest.approx(np.log(found[0].pvalue[0]), rel=0.01)


class TestSmallStrata:
    DATA = copula_counts(2000, 0.2, 0.5)

    @pytest.mark.parametrize(
        "call",
        [
            lambda X, strata: zi_corr_pairs(X, strata=strata, latent=True),
            lambda X, strata: zidep.zi_corr_matrix(X, strata=strata, statistic="latent"),
            lambda X, strata: zidep.plot.heatmap(X, strata=strata, statistic="latent"),
            lambda X, strata: ZISpearman().fit(X, strata=strata).latent_correlation_,
            lambda X, strata: ZISpearman().fit(X, strata=strata).bootstrap(9).latent_interval,
            lambda X, strata: zi_corr_pairs(
                X[:800], covariates=pd.Categorical(strata[:800]), latent=True
            ),
        ],
    )
    def test_they_are_named_where_they_inflate_latent(self, call, close_figures):
        with pytest.warns(DataWarning, match=r"too small for the latent.*has 4 rows.*Merge"):
            call(self.DATA, np.arange(2000) // 4)
        call(self.DATA, np.arange(2000) // 50)

    def test_other_results_and_bands_of_exposure_are_quiet(self, recwarn):
        pickle.dumps(ZISpearman().fit(self.DATA, strata=np.arange(2000) // 4).bootstrap(9))
        zi_corr_pairs(self.DATA, strata=np.arange(2000) // 4)
        depth = np.random.default_rng(0).lognormal(0, 0.45, 2700)
        for mean in (0.01, 0.05, 1):
            data = copula_counts(2700, mean * depth[:, np.newaxis], 0.5)
            zi_corr_pairs(data, exposure=depth, latent=True)
        assert not recwarn


def test_size_factors_of_few_columns_are_named():
    rng = np.random.default_rng(0)
    data = rng.poisson(rng.lognormal(0, 0.5, (1000, 1)) * rng.lognormal(1, 1, (1000, 100)))
    with pytest.warns(DataWarning, match="from 30 columns are too few for 1,000 rows"):
        size_factors(data[:, :30])
    size_factors(data)
    size_factors(data[:70, :35])


class TestClustersAsY:
    CLUSTER = (AGE % 5).astype(str)

    @pytest.mark.parametrize("form", [np.asarray, list, pd.Series, pd.Categorical, pl.Series])
    def test_digit_labels_point_to_classes(self, form):
        with pytest.warns(DataWarning, match=r"of digits.*ZISpearmanSelector\(target='classes'"):
            zi_corr_pairs(X, form(self.CLUSTER))
        with pytest.warns(DataWarning, match=r"target y is .* of digits.*pass target='classes'"):
            ZISpearmanSelector().fit(X, form(self.CLUSTER))

    def test_on_either_side_of_a_frame(self):
        cells = pd.DataFrame(X).assign(cluster=pd.Categorical(self.CLUSTER))
        for call in (zi_corr_pairs, lambda frame, name: frame.zi.spearman(name)):
            with pytest.warns(DataWarning, match="Column 'cluster' is an unordered categorical"):
                call(cells, "cluster")

    def test_quantities_and_two_classes_are_quiet(self, recwarn):
        ordered = pd.Categorical(self.CLUSTER, ordered=True)
        for Y in (AGE % 5, ordered, (AGE % 2).astype(str), (AGE / 7).astype(str), X.astype(str)):
            zi_corr_pairs(X, Y)
        ZISpearmanSelector(target="ordered").fit(X, self.CLUSTER)
        assert not recwarn


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.SFC64, np.random.MT19937])
def test_calls_that_share_a_generator_are_independent(bits):
    options = {"confidence_level": 0.9, "n_resamples": 40}
    rng = np.random.Generator(bits(0))
    lows = [zi_corr_pairs(X[:, :2], **options, random_state=rng).rho_low[0] for _ in range(20)]
    assert len(set(lows)) == 20
