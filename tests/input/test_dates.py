"""Dates and times: how they are read, and the cycles that they bring."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from tests.samples import counts
from zidep import DataWarning, ZISpearman, zi_corr_pairs

PAIR = counts(120, 2)
AUTUMN = pd.date_range("2023-10-28 22:00", periods=6, freq="h", tz="UTC").tz_convert(
    "Europe/Berlin"
)
NANOSECONDS = pd.to_timedelta(np.arange(4) * 100, "ns")
WEEKS = pd.Series(pd.date_range("2015-01-04", periods=120, freq="W"))
LIBRARIES = {
    "Polars": pl.Series,
    "Arrow": pa.array,
    "an Arrow dictionary": lambda times: pa.array(times).dictionary_encode(),
    "Arrow in pandas": lambda times: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(times))),
}


def n_found(data, **rows):
    return len(zi_corr_pairs(data, fdr=0.05, **rows))


def pvalue(**rows):
    return ZISpearman().fit(PAIR, **rows).pvalue_


def rush_hours(hour):
    rng, hour = np.random.default_rng(0), np.asarray(hour)[:, np.newaxis]
    peaks = np.exp(-0.5 * ((hour - 8) / 1.5) ** 2) + np.exp(-0.5 * ((hour - 17) / 1.5) ** 2)
    return rng.poisson(0.5 * np.exp(2 * peaks * rng.uniform(0.5, 1, 20)))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "times",
    [AUTUMN, pd.Timestamp("2020") + NANOSECONDS, NANOSECONDS],
    ids=["autumn", "instants", "durations"],
)
def test_every_library_gives_the_labels_of_pandas(library, times):
    column = pd.Series(times.repeat(120 // len(times)))
    labels = ZISpearman().fit(PAIR, strata=LIBRARIES[library](column)).strata_summary().index
    assert labels.tolist() == times.tolist()


def test_python_objects_keep_the_hour_that_a_clock_repeats():
    zone = zoneinfo.ZoneInfo("Europe/Berlin")
    times = [datetime.datetime.fromtimestamp(time.timestamp(), zone) for time in AUTUMN] * 20
    assert ZISpearman().fit(PAIR, strata=times).n_strata_ == 6


@pytest.mark.parametrize("make", [pl.Series, pa.array])
def test_dates_and_times_of_day_keep_their_types_and_their_gaps(make):
    for labels in ([datetime.date(2020, 1, k) for k in (1, 2)], [datetime.time(k) for k in (8, 9)]):
        summary = ZISpearman().fit(PAIR, strata=make([*labels * 59, None, None])).strata_summary()
        assert summary["n"].to_dict() == dict.fromkeys(labels, 59)


def test_old_dates_and_odd_units_are_read_as_they_are():
    days = np.arange(120) * 30
    wanted = pvalue(coordinates=np.datetime64("2000-01-01") + days)
    for old in (
        pl.Series(days - 10**6).cast(pl.Date),
        pa.array((days - 10**6).astype(np.int32), pa.date32()),
        (96 * days).astype("M8[15m]"),
        pd.PeriodIndex([pd.Period("1500-01-01", "D") + day for day in days]),
    ):
        assert pvalue(coordinates=old) == pytest.approx(wanted, rel=1e-6)


def test_dates_that_are_all_missing_and_a_row_of_totals_are_named():
    with pytest.raises(ValueError, match="No row is left: covariates is missing in every row"):
        pvalue(covariates=pd.Series(pd.NaT, range(120), dtype="M8[ns]"))
    with pytest.raises(ValueError, match="nearly all dates, but has the text 'Total'"):
        pvalue(coordinates=[*WEEKS[1:].astype(str), "Total"])


@pytest.mark.parametrize("option", ["covariates", "coordinates"])
@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m", "%G%V", "%Y%m%d%H"])
def test_dates_written_as_numbers_get_a_conversion_that_works(option, form):
    column = WEEKS.dt.strftime(form).astype("int64")
    with pytest.warns(DataWarning, match="dates written as numbers") as caught:
        pvalue(**{option: column})
    conversion = str(caught[0].message).rpartition("as with ")[2].rstrip(".")
    converted = eval(conversion, {"pd": pd, "column": column})
    assert (converted - WEEKS).abs().max() <= pd.Timedelta(days=31)
    with pytest.warns(DataWarning, match="read as nanoseconds"):
        pvalue(**{option: pd.to_datetime(column)})


def test_other_large_numbers_are_not_taken_for_dates():
    for numbers in (200_000 + 7 * np.arange(120), 20_150_000 + np.arange(120), WEEKS.dt.year):
        assert pvalue(coordinates=numbers) > 0


@pytest.mark.parametrize("clock", ["Europe/Berlin", "UTC"])
def test_the_daily_cycle_may_follow_the_clock_or_the_sun(clock):
    hours = pd.date_range("2021", periods=8760, freq="h", tz="Europe/Berlin")
    assert n_found(rush_hours(hours.tz_convert(clock).hour), covariates=hours) <= 1


def test_a_fit_remembers_its_local_clock():
    hours = pd.date_range("2021-03-20", periods=500, freq="h", tz="Europe/Berlin")
    fit = ZISpearman().fit(rush_hours(hours.hour)[:, :2], covariates=hours)
    assert_allclose(fit.strata_summary()["rho"], fit.rho_)


@pytest.mark.parametrize("n_years", [2, 10])
def test_a_short_season_is_removed(n_years):
    days = pd.date_range("2010", periods=365 * n_years)
    days = days[(days.day_of_year >= 150) & (days.day_of_year < 192)].repeat(10 // n_years)
    rng = np.random.default_rng(0)
    data = rng.poisson(np.exp(np.outer((days.day_of_year - 171) / 21, rng.uniform(0.5, 1, 20))))
    assert n_found(data) > 100
    assert n_found(data, covariates=days) <= 1


def test_a_few_hours_of_each_day_are_removed():
    hours = pd.date_range("2020", periods=4800, freq="h")
    hours = hours[hours.hour.isin([9, 10])]
    data = np.random.default_rng(0).poisson(np.outer(2 * hours.hour - 17, np.ones(20)))
    assert n_found(data, covariates=hours) <= 1


def test_a_shared_peak_needs_the_date_as_a_covariate_too():
    hours = pd.date_range("2021", periods=2000, freq="h")
    data = rush_hours(hours.hour)
    for call in (zi_corr_pairs, lambda X, **rows: ZISpearman().fit(X[:, :2], **rows)):
        with pytest.warns(DataWarning, match="share a daily cycle.*date in covariates too"):
            call(data, coordinates=hours)
    assert n_found(data, coordinates=hours, covariates=hours) <= 1
    peaks_of_their_own = np.column_stack([np.roll(own, 5 * k) for k, own in enumerate(data.T)])
    assert n_found(peaks_of_their_own[:, :5], coordinates=hours) == 0


def sites_with_seasons(n_rows_of_sites, shift, step="W"):
    """Independent columns share one season, which peaks `shift` years later at every other site."""
    site = np.arange(len(n_rows_of_sites)).repeat(n_rows_of_sites)
    parts = [pd.date_range("2012", periods=n, freq=step) for n in n_rows_of_sites]
    dates = parts[0].append(parts[1:])
    phase = dates.day_of_year.to_numpy() / 365.25 - site % 2 * shift
    means = np.exp(np.cos(2 * np.pi * phase))[:, np.newaxis]
    return np.random.default_rng(0).poisson(means, (len(site), 15)), dates, site


@pytest.mark.parametrize("sizes", [[400, 400], [1000, 110], [110] * 12])
@pytest.mark.parametrize("shift", [1 / 6, 1 / 2])
def test_each_stratum_has_its_own_season(sizes, shift):
    data, dates, site = sites_with_seasons(sizes, shift)
    for coordinates in (None, dates):
        pairs = zi_corr_pairs(data, covariates=dates, coordinates=coordinates, strata=site)
        assert np.mean(pairs.pvalue <= 0.05) < 0.12


def test_strata_that_are_too_small_for_their_own_season_get_a_warning():
    data, dates, site = sites_with_seasons([12] * 80, 1 / 2, step="91D")
    with pytest.warns(DataWarning, match="yearly cycle differs between the strata.*regions"):
        n_found(data, covariates=dates, strata=site)
    assert n_found(data, covariates=[dates, pd.Categorical(site)], strata=site % 2) == 0
    alike, dates, site = sites_with_seasons([12] * 80, 0, step="91D")
    assert n_found(alike, covariates=dates, strata=site) == 0


def test_labels_of_a_covariate_with_their_own_seasons_are_told_to_be_strata():
    data, dates, site = sites_with_seasons([400, 400], 1 / 2)
    with pytest.warns(DataWarning, match="differs between the labels of.*Pass it as strata"):
        n_found(data, covariates={"date": dates, "site": pd.Categorical(site)})


def test_sites_in_two_time_zones_have_their_own_days():
    here = pd.date_range("2018-01-01", periods=800, freq="h", tz="Europe/Amsterdam")
    there = here.tz_convert("America/New_York")
    data, site = rush_hours(np.r_[here.hour, there.hour]), np.repeat([0, 1], 800)
    zoned = pd.concat([pd.Series(here), pd.Series(there)], ignore_index=True)
    assert n_found(data, covariates=zoned) == 0
    assert n_found(data, covariates=pd.to_datetime(zoned, utc=True), strata=site) == 0
