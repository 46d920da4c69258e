"""Read coordinates: one column of dates or durations, or up to three of numbers."""

from typing import Any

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


def read_coordinates(sources: list[Source]) -> tuple[Array, bool]:
    """Return each row's place, and whether that is a date."""
    n_axes = sum(source.shape[1] for source in sources)
    if n_axes > _MOST_AXES:
        raise ValueError(
            f"coordinates has {n_axes:,} columns, but takes at most {_MOST_AXES}: a time, or the "
            "axes of a place. Pass other columns that describe the rows as covariates."
        )
    columns = [(source, *each) for source in sources for each in enumerate(source.columns())]
    axes, labels = zip(*(_read_axis(*each) for each in columns), strict=True)
    for k, (source, position, _) in enumerate(columns):
        if n_axes > 1 and (are_dates(labels[k]) or are_durations(labels[k])):
            others = [*axes[:k], *axes[k + 1 :]]
            raise _places_and_times_error(describe_column(source, position), axes[k], others)
    return np.column_stack(axes), are_dates(labels[0])


def _read_axis(source: Source, position: int, column: Any) -> tuple[Array, pd.Index]:
    """Return a column as numbers, with NaN where it is missing, and its distinct values."""
    name = describe_column(source, position)
    labels = read_label_column(source, position, column)
    numbers = as_quantities(source, position, labels)
    if numbers is None:
        categories = categories_of(column) if source.is_frame else None
        if categories is None or not categories.ordered:
            raise _text_error(name, labels)
        return categories.codes, labels.values
    warn_of_packed_dates(labels.values, name)
    values = numbers.values.astype(float)
    if numbers.originals is not None:  # Huge integers, such as nanoseconds, came as ranks.
        values = numbers.originals[values.astype(np.intp)].astype(float)
    return np.append(values, np.nan)[labels.codes], labels.values


def _places_and_times_error(name: str, times: Array, axes: list[Array]) -> ValueError:
    """Only one of the two can be the coordinates. Which is safer depends on the design."""
    places = pd.DataFrame(np.column_stack(axes))
    n_times, n_places = pd.Series(times).nunique(), len(places.dropna().drop_duplicates())
    if n_places >= _PLACES_PER_TIME * n_times:
        advice = "pass the places alone as coordinates, and the date as groups"
    else:
        advice = (
            "pass the times alone as coordinates, and the site as groups or strata. Strata are "
            "safer, since they also remove what neighbouring sites have in common"
        )
    return ValueError(
        f"{capital(name)} holds dates or durations, which have no unit in common with other "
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
