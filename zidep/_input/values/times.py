"""Dates and durations of any library: as pandas holds them, and as numbers of days."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from zidep._typing import Array

_DATES = (datetime.date, np.datetime64, pd.Period)
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DAY = np.timedelta64(1, "D")


def from_ticks(ticks: Array, kind: str, unit: str, zone: str | None = None) -> pd.Index:
    """Read whole numbers of a unit as dates (`kind` "M") or durations ("m"), without any loss."""
    times = pd.Index(ticks.astype(np.int64).view(f"{kind}8[{unit}]"))
    if zone is None:
        return times
    return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(zone)


def in_plain_unit(values: Array) -> Array:
    """Convert a unit such as 15 minutes to minutes. pandas 2 would drop the 15."""
    if values.dtype.kind not in "Mm":
        return values
    unit, count = np.datetime_data(values.dtype)
    return values if count == 1 else values.astype(f"{values.dtype.kind}8[{unit}]")


def are_dates(values: pd.Index) -> bool:
    return _are_all(values, "M", _DATES)


def are_durations(values: pd.Index) -> bool:
    return _are_all(values, "m", _DURATIONS)


def _are_all(values: pd.Index, kind: str, types: tuple[type, ...]) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind == kind
    return len(values) > 0 and all(isinstance(value, types) for value in values)


def in_days(values: pd.Index, where: str) -> Array:
    """Return dates, or durations, as days since the median one. None of them may be missing.

    Dates with a time zone count as instants, and a period as its start.
    """
    if len(values) == 0:
        return np.zeros(0)
    times = as_instants(values, where) if are_dates(values) else pd.to_timedelta(values).to_numpy()
    median = np.sort(times)[len(times) // 2]
    # Whole days are taken off first, since nanoseconds overflow after 292 years.
    days = times.astype(f"{times.dtype.kind}8[D]")
    median_day = median.astype(days.dtype)
    return (days - median_day) / _DAY + ((times - days) - (median - median_day)) / _DAY


def utc_offsets(dates: pd.Index) -> Array:
    """Return how far each date's local clock is ahead of UTC, in days. It is 0 without a zone."""
    if isinstance(dates, pd.DatetimeIndex):
        if dates.tz is None:
            return np.zeros(len(dates))
        return (dates.tz_localize(None) - dates.tz_convert(None)).to_numpy() / _DAY
    offsets = [date.utcoffset() if isinstance(date, datetime.datetime) else None for date in dates]
    return np.array(
        [0 if offset is None else offset / datetime.timedelta(days=1) for offset in offsets]
    )


def without_zone(times: pd.Index) -> Array:
    """Return pandas' dates, in UTC if they have a zone, or its durations as a NumPy array."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        times = times.tz_convert(None)
    return times.to_numpy()


def as_instants(dates: pd.Index, where: str) -> Array:
    if isinstance(dates, pd.DatetimeIndex):
        return without_zone(dates)
    stamps = [_as_timestamp(date) for date in dates]
    if len({stamp.tz is None for stamp in stamps}) > 1:
        raise ValueError(
            f"{where} has dates with a time zone and dates without one, which have no order. "
            "Convert them, as with pd.to_datetime(..., utc=True)."
        )
    return np.array([stamp.to_datetime64() for stamp in stamps], "M8[us]")


def _as_timestamp(date: Any) -> pd.Timestamp:
    if isinstance(date, pd.Period):
        # On pandas 2.2.0, `start_time` counts nanoseconds, which reach back only to 1677.
        date = np.datetime64(date.asfreq("us", how="start").ordinal, "us")
    return pd.Timestamp(date)
