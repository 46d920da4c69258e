"""Read a moderator: two labels, ordered labels, a number or a date."""

from typing import Literal, NamedTuple

import numpy as np

from zidep._input.rows.packed_dates import warn_of_packed_dates
from zidep._input.values.extraction import categories_of
from zidep._input.values.labels import Labels, read_ordered_labels
from zidep._input.values.quantities import as_quantities
from zidep._input.values.source import Source
from zidep._typing import Array


class Moderator(NamedTuple):
    """Each row's label, and the number that it stands for. "labels" have no order of their own."""

    labels: Labels
    values: Array
    kind: Literal["labels", "ordered labels", "quantity"]

    def take(self, rows: Array) -> "Moderator":
        return Moderator(self.labels.take(rows), self.values[rows], self.kind)


def read_moderator(source: Source) -> Moderator:
    """A missing value has the code -1."""
    labels = read_ordered_labels([source])
    categories = categories_of(next(source.columns())) if source.is_frame else None
    numbers = as_quantities(source, 0, labels)
    if categories is not None and not categories.ordered:
        return Moderator(labels, labels.codes.astype(float), "labels")
    if numbers is not None and (categories is None or (np.diff(numbers.values) > 0).all()):
        warn_of_packed_dates(labels.values, "moderator")
        values = numbers.values.astype(float)
        if numbers.originals is not None:
            values = numbers.originals[values.astype(np.intp)].astype(float)
        return Moderator(labels, np.append(values, np.nan)[labels.codes], "quantity")
    if categories is not None:
        return Moderator(labels, categories.codes, "ordered labels")
    return Moderator(labels, labels.codes.astype(float), "labels")
