"""Labels of strata, groups and classes: any values that can be told equal or not."""

import datetime
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._core.numerics.counting import number_pairs
from zidep._input.values.errors import capital, describe_column
from zidep._input.values.extraction import Times, as_labels, categories_of, encoded_text, times_of
from zidep._input.values.source import Source
from zidep._typing import Array
from zidep._warnings import warn


class Labels(NamedTuple):
    """Row i has the label `values[codes[i]]`, or none if its code is -1."""

    codes: Array
    values: pd.Index

    @classmethod
    def of_codes(cls, codes: Array) -> "Labels":
        """Take labels that are numbered from 0 already."""
        return cls(codes, pd.RangeIndex(codes.max(initial=-1) + 1))

    def take(self, rows: Array) -> "Labels":
        """Keep some rows, and only the labels that they use."""
        return Labels(self.codes[rows], self.values).without_unused()

    def without_unused(self) -> "Labels":
        used = np.zeros(len(self.values) + 1, dtype=bool)
        used[self.codes] = True  # The code -1 picks the last place.
        if used[:-1].all():
            return self
        return Labels(np.append(used[:-1].cumsum() - 1, -1)[self.codes], self.values[used[:-1]])


def read_labels(sources: Iterable[Source]) -> Labels:
    """Read one or more vectors of labels, crossed."""
    return cross(read_label_columns(sources))


def read_ordered_labels(sources: Iterable[Source]) -> Labels:
    """Read them as `read_labels` does, but keep the order that a categorical declares."""
    parts = []
    for source in sources:
        for position, column in enumerate(source.columns()):
            labels = read_label_column(source, position, column)
            categories = categories_of(column) if source.is_frame else None
            if categories is not None and categories.is_declared:
                labels = _in_order_of(labels, categories.codes)
            parts.append(labels)
    return cross(parts)


def _in_order_of(labels: Labels, declared_codes: Array) -> Labels:
    is_present = labels.codes >= 0
    declared = np.zeros(len(labels.values))
    declared[labels.codes[is_present]] = declared_codes[is_present]
    order = declared.argsort()
    return Labels(np.append(order.argsort(), -1)[labels.codes], labels.values[order])


def read_label_columns(sources: Iterable[Source]) -> list[Labels]:
    return [
        read_label_column(source, position, column)
        for source in sources
        for position, column in enumerate(source.columns())
    ]


def read_label_column(source: Source, position: int, column: Any) -> Labels:
    where = describe_column(source, position)
    try:
        codes, values = factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise ValueError(f"{capital(where)} has values that cannot be labels: {error}.") from None
    _warn_of_lookalikes(where, values)
    return Labels(codes, values.set_names([source.given_name(position)]))


def index_levels(index: pd.Index) -> list[pd.Index]:
    """Take levels by position. pandas would prefer a level whose name is that number."""
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(k).set_names([name]) for k, name in enumerate(index.names)]


def look_like_ids(n_labels: int, n_rows: float) -> bool:
    """Tell whether labels are too many for the rows. A very small table gets some leeway."""
    return n_labels > max(2, n_rows / 2, min(10, 0.8 * n_rows))


def cross(parts: list[Labels]) -> Labels:
    """Combine labels into one for each combination that occurs, in sorted order."""
    if len(parts) == 1:
        return parts[0]
    present = np.all([part.codes >= 0 for part in parts], axis=0)
    combined = np.zeros(present.sum(), np.intp)
    count = 1
    for part in parts:
        used, _, combined = number_pairs(combined, part.codes[present], count, len(part.values))
        count = len(used)
    codes = np.full(len(present), -1)
    codes[present] = combined
    # Any one row of a combination shows its labels.
    example = np.zeros(count, np.intp)
    example[combined] = np.flatnonzero(present)
    levels = []
    for part in parts:
        levels += [level[part.codes[example]] for level in index_levels(part.values)]
    return Labels(codes, pd.MultiIndex.from_arrays(levels))


def factorize(column: Any) -> Labels:
    """Number a column's labels, in sorted order if they have one. Blank text is missing."""
    if (times := times_of(column)) is not None:
        return _factorize_times(times)
    if (encoded := encoded_text(column)) is not None:
        codes, values = factorize(encoded.values)
        places = np.nan_to_num(encoded.codes, nan=-1).astype(np.intp)
        return Labels(np.append(codes, -1)[places], values).without_unused()
    if isinstance(column, pd.Series) and not isinstance(column.dtype, pd.ArrowDtype):
        column = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    elif not isinstance(column, np.ndarray | pd.Index):
        column = as_labels(column)
    if isinstance(column, np.ndarray) and not column.dtype.isnative:
        column = column.astype(column.dtype.newbyteorder("="))
    if isinstance(column, np.ndarray) and column.dtype == np.float16:
        column = column.astype(float)
    if pd.api.types.is_object_dtype(column) and pd.api.types.infer_dtype(column) == "datetime":
        # Within one zone Python compares by the clock, which repeats an hour each autumn.
        column = np.array([pd.Timestamp(time) for time in column], dtype=object)
    if (counted := _count_labels(column)) is not None:
        return counted
    codes, found = pd.factorize(column)
    values = pd.Index(found, tupleize_cols=False)
    order = np.flatnonzero(~_are_missing(values))
    with suppress(TypeError, ValueError):  # Labels need no order.
        order = order[values[order].argsort()]
    renumbered = np.full(len(values) + 1, -1)  # The code -1 picks the last place.
    renumbered[order] = np.arange(len(order))
    return Labels(renumbered[codes], values[order])


def _factorize_times(times: Times) -> Labels:
    """Label a date or a time of day with Python's own type for it, if that holds it exactly."""
    codes, values = factorize(times.values)
    if times.part == "date":
        objects = values.to_numpy().astype("M8[D]").tolist()
        if all(isinstance(date, datetime.date) for date in objects):
            values = pd.Index(objects, dtype=object)
    elif times.part == "time" and not pd.TimedeltaIndex(values).nanoseconds.to_numpy().any():
        values = pd.Index((pd.Timestamp(0) + pd.TimedeltaIndex(values)).time, dtype=object)
    return Labels(codes, values)


def _are_missing(values: pd.Index) -> Array:
    """Find what pandas takes for a value: blank text, and NaN inside a nullable column."""
    if values.dtype.kind in "biuMm":
        return np.zeros(len(values), dtype=bool)
    if values.dtype.kind == "f":
        return np.isnan(values.to_numpy(float, na_value=np.nan))

    def is_missing(value: Any) -> bool:
        if isinstance(value, str | bytes):
            return not value.strip()
        return isinstance(value, float) and np.isnan(value)

    return np.array([is_missing(value) for value in values.tolist()], dtype=bool)


def lookalikes(values: pd.Index) -> list[list[str]]:
    """Return the sets of labels that differ only in spaces, case or invisible ways."""
    if values.dtype.kind in "biufMm":
        return []
    spellings = defaultdict(list)
    for label in values.tolist():
        if isinstance(label, str):
            words = unicodedata.normalize("NFKC", label).casefold().split()
            spellings[" ".join(words).rstrip(". ")].append(label)
    return [labels for labels in spellings.values() if len(labels) > 1]


def _warn_of_lookalikes(where: str, values: pd.Index) -> None:
    """They would split a stratum or a class unnoticed."""
    if alike := lookalikes(values):
        first, second, *_ = alike[0]
        warn(
            f"{capital(where)} has the labels {first!a} and {second!a}, which look alike but count "
            f"as different; {sum(map(len, alike)):,} labels have a look-alike. If they are the "
            "same, clean them first, as with .str.strip(' .').str.lower()."
        )


def _count_labels(column: Any) -> Labels | None:
    """Number small whole labels without hashing them, which is several times faster."""
    if getattr(column.dtype, "numpy_dtype", column.dtype) != np.int64 or pd.isna(column).any():
        return None
    codes = np.asarray(column, np.int64)
    if len(codes) == 0 or codes.min() < 0 or codes.max() > 4 * len(codes):
        return None
    return Labels.of_codes(codes.copy()).without_unused()
