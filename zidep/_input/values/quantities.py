"""A column that describes the rows, as numbers: from numbers, dates, durations or times of day."""

import datetime
from numbers import Number

import numpy as np
import pandas as pd

from zidep._input.values.errors import bad_value_error, capital, describe_column
from zidep._input.values.extraction import from_column
from zidep._input.values.labels import Labels
from zidep._input.values.numbers import BadValue, Numbers, read_numbers
from zidep._input.values.source import Source
from zidep._input.values.times import are_dates, are_durations, in_days


def as_quantities(source: Source, position: int, labels: Labels) -> Numbers | None:
    """Return a number for each label, in their true order, or None if they are no quantity."""
    values, where = labels.values, capital(describe_column(source, position))
    if are_dates(values) or are_durations(values):
        return read_numbers(in_days(values, where), allow_negative=True)
    objects = values.tolist() if values.dtype.kind == "O" else []
    if objects and all(isinstance(value, datetime.time) for value in objects):
        today = [datetime.datetime.combine(datetime.date(2000, 1, 1), time) for time in objects]
        return read_numbers(in_days(pd.Index(today, dtype=object), where), allow_negative=True)
    if values.dtype.kind in "US" or not all(isinstance(v, Number | np.bool_) for v in objects):
        return None
    try:
        return read_numbers(from_column(values.to_series()), allow_negative=True)
    except BadValue as bad:
        row = int(np.argmax(labels.codes == bad.position[0]))
        raise bad_value_error(source, bad.cause, row, position, bad.value) from None
