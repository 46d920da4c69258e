"""Dates that were written as whole numbers, such as 20150104, and would be read as quantities."""

import numpy as np
import pandas as pd

from zidep._input.values.errors import capital
from zidep._input.values.times import as_instants
from zidep._typing import Array
from zidep._warnings import warn

_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_MONTHS, _WEEKS, _DAYS = 12, 53, 31
# Fewer distinct numbers could look like dates by chance.
_FEWEST_DATES = 8
# By the number of digits, for those that begin with a year, a month and a day.
_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def warn_of_packed_dates(values: pd.Index, name: str) -> None:
    """Check the sorted distinct values of a covariate or a coordinate."""
    if len(values) < _FEWEST_DATES:
        return
    if values.dtype.kind == "M":
        _warn_of_nanoseconds(as_instants(values, name), name)
    elif values.dtype.kind in "iuf" and (conversion := _conversion(values.to_numpy(float))):
        warn(
            f"{capital(name)} looks like dates written as numbers, such as {values[0]:.0f}. As "
            "numbers they jump at each new month or year and have no seasons, so pairs can look "
            f"associated through the calendar. Convert them, as with {conversion}."
        )


def _warn_of_nanoseconds(instants: Array, name: str) -> None:
    if not (instants.astype("M8[D]") == np.datetime64(0, "D")).all():
        return
    if conversion := _conversion(instants.astype("M8[ns]").astype(np.int64).astype(float)):
        warn(
            f"{capital(name)} lies at the very start of 1970. It looks like dates written "
            "as numbers, which pd.to_datetime has read as nanoseconds. Convert the numbers with "
            f"{conversion}."
        )


def _conversion(numbers: Array) -> str | None:
    """Say how to convert sorted numbers that are dates and cross the end of a month or a year."""
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return None
    n_digits = len(f"{numbers[0]:.0f}")
    if n_digits == 6:
        year, part = np.divmod(numbers, 100)
        if not (_are_years(year) and _count_up_to(part, _WEEKS) and year[0] < year[-1]):
            return None
        if part.max() <= _MONTHS:
            return "pd.to_datetime(column.astype(int).astype(str), format='%Y%m')"
        return "pd.to_datetime(column.astype(int).astype(str) + '1', format='%G%V%u')"
    if n_digits not in _FORMATS:
        return None
    year_and_month, day = np.divmod(numbers // 10 ** (n_digits - 8), 100)
    year, month = np.divmod(year_and_month, 100)
    are_valid = _are_years(year) and _count_up_to(month, _MONTHS) and _count_up_to(day, _DAYS)
    if not are_valid or (n_digits == 8 and year_and_month[0] == year_and_month[-1]):
        return None
    return f"pd.to_datetime(column.astype('int64').astype(str), format={_FORMATS[n_digits]!r})"


def _are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)


def _count_up_to(numbers: Array, most: int) -> bool:
    return bool(numbers.min() >= 1 and numbers.max() <= most)
