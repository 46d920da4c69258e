"""Dates and durations of any library, as numbers of days."""

import datetime

import numpy as np
import pandas as pd

from zidep._typing import Array

_DATES = (datetime.date, np.datetime64, pd.Period)
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DAY = np.timedelta64(1, "D")


def are_dates(values: pd.Index) -> bool:
    return _are_all(values, "M", _DATES)


def are_durations(values: pd.Index) -> bool:
    return _are_all(values, "m", _DURATIONS)


def _are_all(values: pd.Index, kind: str, types: tuple[type, ...]) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind == kind
    return len(values) > 0 and all(isinstance(value, types) for value in values)


def in_days(values: pd.Index, where: str) -> Array:
    """Give dates, or durations, as days since the median one. None of them may be missing.

    Dates with a time zone count as instants, and a period as its start.
    """
    times = _as_instants(values, where) if are_dates(values) else pd.to_timedelta(values).to_numpy()
    median = np.sort(times)[len(times) // 2]
    # Whole days are taken off first, since nanoseconds overflow after 292 years.
    days = times.astype(f"{times.dtype.kind}8[D]")
    median_day = median.astype(days.dtype)
    return (days - median_day) / _DAY + ((times - days) - (median - median_day)) / _DAY


def _as_instants(dates: pd.Index, where: str) -> Array:
    if isinstance(dates, pd.DatetimeIndex):
        return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
    stamps = [d.start_time if isinstance(d, pd.Period) else pd.Timestamp(d) for d in dates]
    if len({stamp.tz is None for stamp in stamps}) > 1:
        raise ValueError(
            f"{where} has dates with a time zone and dates without one, which have no order. "
            "Convert them, as with pd.to_datetime(..., utc=True)."
        )
    return np.array([stamp.to_datetime64() for stamp in stamps], "M8[us]")
