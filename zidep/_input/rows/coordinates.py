"""Read coordinates: one column of dates or durations, or up to three of numbers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._input.rows.misread import what_text_spells
from zidep._input.rows.packed_dates import warn_of_packed_dates
from zidep._input.values.errors import capital, describe_column
from zidep._input.values.extraction import categories_of
from zidep._input.values.labels import Labels, read_label_column
from zidep._input.values.quantities import as_quantities
from zidep._input.values.source import Source
from zidep._input.values.times import are_dates, are_durations
from zidep._typing import Array

_MOST_AXES = 3
# From here on, places as the coordinates held the level better than times (docs/validity.md).
_PLACES_PER_TIME = 5


class Coordinate(NamedTuple):
    """One column of coordinates, with NaN where it is missing."""

    values: Array
    name: str
    is_date: bool
    is_time: bool


def read_coordinates(sources: list[Source]) -> tuple[Array, bool]:
    """Return each row's place, and whether that is a date."""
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
    if n_axes > 1 and any(axis.is_time for axis in axes):
        raise _places_and_times_error(axes)
    return np.column_stack([axis.values for axis in axes]), axes[0].is_date


def _read_axis(source: Source, position: int, column: Any) -> Coordinate:
    name = describe_column(source, position)
    labels = read_label_column(source, position, column)
    numbers = as_quantities(source, position, labels)
    if numbers is None:
        categories = categories_of(column) if source.is_frame else None
        if categories is None or not categories.ordered:
            raise _text_error(name, labels)
        return Coordinate(categories.codes, name, is_date=False, is_time=False)
    warn_of_packed_dates(labels.values, name)
    values = numbers.values.astype(float)
    if numbers.originals is not None:  # Huge integers, such as nanoseconds, came as ranks.
        values = numbers.originals[values.astype(np.intp)].astype(float)
    is_date = are_dates(labels.values)
    is_time = is_date or are_durations(labels.values)
    return Coordinate(np.append(values, np.nan)[labels.codes], name, is_date, is_time)


def _places_and_times_error(axes: list[Coordinate]) -> ValueError:
    """Only one of the two can be the coordinates. Which is safer depends on the design."""
    time = next(axis for axis in axes if axis.is_time)
    places = pd.DataFrame(np.column_stack([axis.values for axis in axes if axis is not time]))
    n_times, n_places = pd.Series(time.values).nunique(), len(places.dropna().drop_duplicates())
    if n_places >= _PLACES_PER_TIME * n_times:
        advice = "pass the places alone as coordinates, and the date as groups"
    else:
        advice = (
            "pass the times alone as coordinates, and the site as groups or strata. Strata are "
            "safer, since they also remove what neighbouring sites have in common"
        )
    return ValueError(
        f"{capital(time.name)} holds dates or durations, which have no unit in common with other "
        f"columns. With {n_places:,} places and {n_times:,} times, {advice}."
    )


def _text_error(name: str, labels: Labels) -> ValueError:
    texts = [value for value in labels.values.tolist() if isinstance(value, str | bytes)]
    found = "is neither all numbers nor all dates"
    if texts:
        found = f"has text, such as {texts[0]!r}"
    if mostly := texts and what_text_spells(labels.values.tolist()):
        what, others = mostly
        if others:
            found = f"is nearly all {what}, but has the text {others[0]!r}. Drop that row"
    return ValueError(
        f"{capital(name)} {found}. Convert the column with pd.to_datetime or pd.to_numeric. If it "
        "names visits in order, make it an ordered categorical, or pass .cat.codes. If it names "
        "sites, pass it as groups or strata."
    )
