"""Labels of strata, groups and classes: any values that can be told equal or not."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._core.counting import number_pairs
from zidep._input.containers import Source
from zidep._input.extraction import from_column
from zidep._storage import levels_of
from zidep._typing import Array
from zidep._warnings import warn


class Labels(NamedTuple):
    """Row i has the label `values[codes[i]]`, or none if its code is -1."""

    codes: Array
    values: pd.Index

    def take(self, rows: Array) -> "Labels":
        """Keep some labelled rows, and only the labels that they use."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Labels((used.cumsum() - 1)[codes], self.values[used])


def read_labels(sources: Iterable[Source]) -> Labels:
    """Read one or more vectors of labels, crossed."""
    parts = []
    for source in sources:
        columns = source.columns() if source.is_frame else source.arrays()
        for position, column in enumerate(columns):
            try:
                codes, values = factorize(column)
            except (TypeError, NotImplementedError) as error:
                raise ValueError(
                    f"{source.name} has values that cannot be labels: {error}."
                ) from None
            _warn_of_lookalikes(source.name, values)
            # A Series without a name is labelled 0.
            name = source.label(position) if source.is_frame else None
            parts.append(Labels(codes, values.set_names([name or None])))
    return cross(parts)


def cross(parts: list[Labels]) -> Labels:
    """Combine labels into one for each combination that occurs, in sorted order."""
    if len(parts) == 1:
        return parts[0]
    present = np.all([part.codes >= 0 for part in parts], axis=0)
    combined, count = np.zeros(present.sum(), np.intp), 1
    for part in parts:
        used, _, combined = number_pairs(combined, part.codes[present], count, len(part.values))
        count = len(used)
    codes, example = np.full(len(present), -1), np.zeros(count, np.intp)
    codes[present], example[combined] = combined, np.flatnonzero(present)
    levels = [level[part.codes[example]] for part in parts for level in levels_of(part.values)]
    return Labels(codes, pd.MultiIndex.from_arrays(levels))


def factorize(column: Any) -> Labels:
    """Number a column's labels, in sorted order if they have one. Blank text is missing."""
    if isinstance(column, pd.Series) and not isinstance(column.dtype, pd.ArrowDtype):
        column = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    elif not isinstance(column, np.ndarray | pd.Index):
        column = from_column(column)
    if isinstance(column, np.ndarray) and not column.dtype.isnative:
        column = column.astype(column.dtype.newbyteorder("="))
    if isinstance(column, np.ndarray) and column.dtype == np.float16:
        column = column.astype(float)
    if (counted := _count_labels(column)) is not None:
        return counted
    codes, found = pd.factorize(column)
    values = pd.Index(found, tupleize_cols=False)
    order = np.arange(len(values))
    with suppress(TypeError):
        order = values.argsort()
    if values.dtype.kind not in "biufMm":
        blank = [isinstance(value, str | bytes) and not value.strip() for value in values[order]]
        order = order[~np.array(blank, dtype=bool)]
    renumbered = np.full(len(values) + 1, -1)
    renumbered[order] = np.arange(len(order))
    return Labels(renumbered[codes], values[order])


def _warn_of_lookalikes(name: str, values: pd.Index) -> None:
    """Stray spaces and invisible differences would split a stratum or a class unnoticed."""
    seen: dict[str, str] = {}
    for label in values.tolist() if values.dtype.kind not in "biufMm" else []:
        if isinstance(label, str):
            plain = " ".join(unicodedata.normalize("NFKC", label).split())
            if (other := seen.setdefault(plain, label)) != label:
                warn(
                    f"{name} has the labels {other!a} and {label!a}, which look alike but count as "
                    "different. If they are the same, clean them first, as with .str.strip()."
                )
                return


def _count_labels(column: Any) -> Labels | None:
    """Number small whole labels without hashing them, which is several times faster."""
    if getattr(column.dtype, "numpy_dtype", column.dtype) != np.int64 or pd.isna(column).any():
        return None
    codes = np.asarray(column, np.int64)
    if len(codes) == 0 or codes.min() < 0 or codes.max() > 4 * len(codes):
        return None
    return Labels(codes, pd.RangeIndex(codes.max() + 1)).take(np.arange(len(codes)))
