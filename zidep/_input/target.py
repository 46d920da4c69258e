"""The target of a screening: ordered values, or classes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.matching.arguments import open_vector
from zidep._input.rows.misread import warn_of_numbered_classes
from zidep._input.rows.record import Rows
from zidep._input.signed import as_ranks
from zidep._input.values.columns import Columns
from zidep._input.values.errors import NotNumericError
from zidep._input.values.extraction import categories_of, is_instance
from zidep._input.values.labels import Labels, look_like_ids, read_labels
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source
from zidep._typing import Array, TargetKind


class Target(NamedTuple):
    """One non-negative column in the target's order, or one of 0 and 1 for each of `classes`.

    `rows` are those that have a target. It `could_be_classes` if it holds whole numbers or a
    Polars Enum, and the caller has not said how to read it.
    """

    columns: Columns
    rows: Rows
    classes: pd.Index | None = None
    could_be_classes: bool = False


def open_target(y: Any) -> Source:
    if y is None:
        raise ValueError("Screening requires y to be passed, but the target y is None.")
    return open_vector(y, "y")


def read_target(source: Source, kind: TargetKind, rows: Rows) -> Target:
    if kind == "classes":
        return _as_classes(read_labels([source]), rows)
    categories = categories_of(next(source.columns())) if source.is_frame else None
    if categories is not None and categories.ordered:
        target = _as_ordered(categories.codes, rows, lowest_is_zero=True)
        # Polars has no unordered Enum, so its users hold classes in one too.
        is_enum = is_instance(next(source.columns()), "polars", "Series")
        return target._replace(could_be_classes=is_enum and kind == "auto")
    try:
        column = read_columns(source, allow_negative=True)
    except NotNumericError as error:
        return _from_labels(source, kind, rows, error)

    values = column.column(0)
    target = _as_ordered(values, rows, lowest_is_zero=not (values < 0).any())
    if kind != "auto":
        return target
    way_out = "pass target='classes'. If they are quantities, pass target='ordered'."
    has_warned = warn_of_numbered_classes(source, way_out)
    return target._replace(could_be_classes=column.are_whole and not has_warned)


def _from_labels(source: Source, kind: TargetKind, rows: Rows, error: NotNumericError) -> Target:
    labels = read_labels([source])
    codes, values = labels
    if values.dtype.kind == "c":
        raise error
    if len(values) <= 2:
        ranks = np.where(codes < 0, np.nan, codes)
        if len(values) == 2 and _are_swapped(*values):
            ranks = 1 - ranks
        return _as_ordered(ranks, rows, lowest_is_zero=True)
    if not any(isinstance(label, str | bytes) for label in values):
        raise error
    if kind == "auto":
        return _as_classes(labels, rows)
    raise ValueError(
        f"The target y must be ordered, but it has {len(values)} unordered labels, such as "
        f"{values[:3].tolist()}. If they have an order, pass pd.Categorical(y, categories, "
        "ordered=True). If not, pass target='classes'."
    )


def _are_swapped(first: Any, second: Any) -> bool:
    try:
        return bool(first > second)
    except TypeError:
        return str(first) > str(second)


def _as_ordered(values: Array, rows: Rows, *, lowest_is_zero: bool) -> Target:
    rows = _with_target(rows, ~np.isnan(values))
    ranks, _ = as_ranks(values, rows, lowest_is_zero=lowest_is_zero)
    column = np.nan_to_num(ranks)  # The rows without a target do not count.
    return Target(Columns(column[:, np.newaxis], labels=pd.Index(["y"])), rows)


def _as_classes(labels: Labels, rows: Rows) -> Target:
    n_all = len(labels.codes)
    rows = _with_target(rows, labels.codes >= 0)
    positions = rows.pick(np.arange(n_all))
    # Numbered as they appear, the classes give the same result under any names.
    codes, used = pd.factorize(labels.codes[positions])
    classes = labels.values[used]
    n = len(codes) if rows.copies is None else rows.copies.sum()
    if look_like_ids(len(classes), n):
        raise ValueError(
            f"The target y has {len(classes):,} distinct labels in {n:,.0f} rows, such as "
            f"{classes[:3].tolist()}: too many to be classes. If it is an ID, pass another target. "
            "If it is a quantity, convert it to numbers and pass target='ordered'."
        )
    ones = np.ones(len(codes), np.uint8)
    members = sparse.csr_array((ones, (positions, codes)), shape=(n_all, len(classes)))
    names = pd.Index([f"y == {label}" for label in classes])
    return Target(Columns(members, labels=names), rows, classes)


def _with_target(rows: Rows, present: Array) -> Rows:
    present = rows.pick(present)
    if not present.any():
        raise ValueError("y is missing (NaN) in every row that counts.")
    return rows.where(present)
