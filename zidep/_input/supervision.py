"""The vectors that scikit-learn passes beside X: the target and the sample weights."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._input.columns import Columns, read_columns
from zidep._input.containers import Source, category_codes, unwrap
from zidep._input.errors import NotNumericError
from zidep._input.operands import check_same_length
from zidep._typing import Array


class Weights(NamedTuple):
    """Row weights, None if there are none, and whether they count repeated rows."""

    values: Array | None
    are_frequencies: bool


def read_weights(sample_weight: Any, n_rows: int) -> Weights:
    if sample_weight is None:
        return Weights(None, True)
    column = read_columns(_open_vector(sample_weight, "sample_weight", n_rows))
    weights = column.column(0)
    if column.has_missing:
        row = np.argmax(np.isnan(weights))
        raise ValueError(f"sample_weight must be finite, but has NaN in row {row}.")
    weights = column.exact_values(0, weights).astype(float)
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row. At least one weight must be positive."
        )
    with np.errstate(over="ignore"):
        total = weights.sum()
    if np.isinf(total):
        raise ValueError("sample_weight must have a finite sum. Divide it by its largest value.")
    return Weights(weights, bool(total < 2**53 and np.array_equal(weights, np.rint(weights))))


def read_target(y: Any, n_rows: int, weights: Array | None = None) -> Columns:
    """Give the target as one non-negative column in the same order, missing where weightless."""
    if y is None:
        raise ValueError("Screening requires y to be passed, but the target y is None.")
    source = _open_vector(y, "y", n_rows)
    values = category_codes(source)
    lowest_is_zero = True
    if values is None:
        try:
            column = read_columns(source, allow_negative=True)
        except NotNumericError as error:
            values = _two_labels(source, error)
        else:
            values = column.column(0)
            originals = column.originals.get(0)
            lowest_is_zero = not (values < 0).any() and (originals is None or originals[0] == 0)

    values = values.astype(float)
    if weights is not None:
        values[weights == 0] = np.nan
    present = ~np.isnan(values)
    if not present.any():
        raise ValueError("y is missing (NaN) in every row that counts.")
    distinct, ranks = np.unique(values[present], return_inverse=True)
    if len(distinct) == 2:
        values[present] = ranks
    elif not lowest_is_zero:
        values[present] = ranks + 1
    return Columns(values[:, np.newaxis], has_missing=not present.all())


def _open_vector(vector: Any, name: str, n_rows: int) -> Source:
    source = unwrap(vector, name, allow_vector=True)
    if source.shape[1] != 1:
        raise ValueError(f"{name} must be one column; got shape {source.shape}.")
    check_same_length(n_rows, source)
    return source


def _two_labels(source: Source, not_numeric: NotNumericError) -> Array:
    """Code two class labels of any type as 0 and 1, in their sorted order."""
    whole = source.as_one_array()
    values = next(source.columns()) if whole is None else whole[:, 0]
    if values.dtype.kind == "c":
        raise not_numeric
    codes, labels = pd.factorize(values.astype(object))
    if len(labels) > 2:
        if not any(isinstance(label, str | bytes) for label in labels):
            raise not_numeric
        raise ValueError(
            f"The target y must be ordered, but it has {len(labels)} unordered labels, such as "
            f"{labels[:3].tolist()}. If they have an order, pass pd.Categorical(y, categories, "
            "ordered=True). If not, screen for one class at a time, as in y == label."
        )
    try:
        swapped = labels[0] > labels[-1]
    except TypeError:
        swapped = str(labels[0]) > str(labels[-1])
    return np.where(codes < 0, np.nan, 1 - codes if swapped else codes)
