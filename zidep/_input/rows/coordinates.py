"""Read coordinates: one column of dates or durations, or up to three of numbers."""

from typing import Any, NamedTuple

import numpy as np

from zidep._input.values.errors import capital, describe_column
from zidep._input.values.labels import Labels, read_label_column
from zidep._input.values.quantities import as_quantities
from zidep._input.values.source import Source
from zidep._input.values.times import are_dates, are_durations
from zidep._typing import Array

_MOST_AXES = 3


class Axis(NamedTuple):
    """One column of coordinates, with NaN where it is missing."""

    values: Array
    name: str
    is_date: bool
    is_time: bool


def read_coordinates(sources: list[Source]) -> tuple[Array, bool]:
    """Give each row's place, and whether that is a date."""
    n_axes = sum(source.shape[1] for source in sources)
    if n_axes > _MOST_AXES:
        raise ValueError(
            f"coordinates has {n_axes:,} columns, but takes at most {_MOST_AXES}: a time, or the "
            "axes of a place. Pass other columns that describe the rows as covariates."
        )
    axes = [
        _read_axis(source, position, column)
        for source in sources
        for position, column in enumerate(source.columns())
    ]
    times = [axis.name for axis in axes if axis.is_time]
    if times and n_axes > 1:
        raise ValueError(
            f"{capital(times[0])} holds dates or durations, which have no unit in common with "
            "other columns. Pass the times alone as coordinates, and the site as groups or strata."
        )
    return np.column_stack([axis.values for axis in axes]), axes[0].is_date


def _read_axis(source: Source, position: int, column: Any) -> Axis:
    name = describe_column(source, position)
    labels = read_label_column(source, position, column)
    numbers = as_quantities(source, position, labels)
    if numbers is None:
        raise _text_error(name, labels)
    values = numbers.values.astype(float)
    if numbers.originals is not None:  # Huge integers, such as nanoseconds, came as ranks.
        values = numbers.originals[values.astype(np.intp)].astype(float)
    is_date = are_dates(labels.values)
    is_time = is_date or are_durations(labels.values)
    return Axis(np.append(values, np.nan)[labels.codes], name, is_date, is_time)


def _text_error(name: str, labels: Labels) -> ValueError:
    values = labels.values.tolist()
    texts = [value for value in values if isinstance(value, str | bytes)]
    found = f"has text, such as {texts[0]!r}" if texts else "is neither all numbers nor all dates"
    return ValueError(
        f"{capital(name)} {found}. Convert it with pd.to_datetime or pd.to_numeric. If it names "
        "sites, pass it as groups or strata."
    )
