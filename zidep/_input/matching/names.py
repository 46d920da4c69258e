"""Tell the names of columns from vectors of values, and find the columns that they name."""

import difflib
from typing import Any

import numpy as np
import pandas as pd

from zidep._input.values.source import Source
from zidep._typing import Array


def is_name(value: Any) -> bool:
    return value is not None and pd.api.types.is_scalar(value)


def names_columns(value: Any, labels: pd.Index, n_rows: int) -> bool:
    """Tell a label, or a list of labels, from a vector with one value for each row."""
    if _is_short_array(value, n_rows):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return is_name(value)
    if not value or not all(map(pd.api.types.is_hashable, value)):
        return False
    if isinstance(value, tuple):
        return value in labels
    if len(set(value)) < len(value):
        return False
    if all(label in labels for label in value):
        return True
    # Text that is too short to be a vector names columns that are misspelt or absent.
    return len(value) < n_rows and all(isinstance(label, str) for label in value)


def _is_short_array(value: Any, n_rows: int) -> bool:
    """Tell whether this could be a part of `df.columns`, and cannot be a vector."""
    is_array = isinstance(value, pd.Index) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return is_array and len(value) < n_rows and all(isinstance(item, str) for item in value)


def names_other_side(Y: Any, table: Source) -> bool:
    """Tell whether Y names columns of X, rather than holds values."""
    if table.labels is None or Y is None:
        return False
    if is_name(Y):
        return True
    n_rows = table.shape[0]
    if isinstance(Y, tuple):
        return len(Y) != n_rows and pd.api.types.is_hashable(Y) and Y in table.labels
    is_list = isinstance(Y, list | pd.Index) or (isinstance(Y, np.ndarray) and Y.ndim == 1)
    if not is_list or len(Y) == 0 or not all(map(pd.api.types.is_hashable, Y)):
        return False
    if len(Y) == n_rows:  # It could be a vector, so it is one unless it cannot be read as one.
        return all(
            isinstance(name, str) and name in table.labels for name in Y
        ) and not _are_numbers(Y)
    return all(isinstance(name, str) for name in Y) or all(name in table.labels for name in Y)


def _are_numbers(texts: Any) -> bool:
    return bool(pd.to_numeric(pd.Series(list(texts)), errors="coerce").notna().all())


def as_list(names: Any) -> list[Any]:
    """Return one label or several as a list. A tuple is one label."""
    if pd.api.types.is_list_like(names) and not isinstance(names, tuple):
        return list(names)
    return [names]


def find(labels: pd.Index, names: Any) -> Array:
    """Return the positions of one label or a list of them, each once."""
    everything = np.arange(len(labels))
    positions: list[int] = []
    unknown = []
    for name in as_list(names):
        try:
            positions.extend(np.atleast_1d(everything[labels.get_loc(name)]))
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            unknown.append(name)
    if unknown:
        raise unknown_names_error(unknown, labels)
    if not positions:
        raise ValueError("x and y must each name at least one column, or be left out.")
    return pd.unique(np.array(positions, dtype=np.intp))


def unknown_names_error(unknown: list[Any], labels: pd.Index) -> KeyError:
    by_spelling = {str(label).lower(): label for label in labels.tolist()}
    close = difflib.get_close_matches(str(unknown[0]).lower(), by_spelling)
    if separator := _separator_around(str(unknown[0]), labels):
        hint = (
            f"It is a part of the label {labels[0]!r}, which looks like a whole line of a file. "
            f"Read the file with sep={separator!r}."
        )
    elif close:
        hint = f"Near {unknown[0]!r}: {[by_spelling[spelling] for spelling in close]}."
    else:
        hint = f"The columns start with {labels[:8].tolist()}."
    if len(unknown) == 1:
        return KeyError(f"No column is labelled {unknown[0]!r}. {hint}")
    return KeyError(f"There are no such columns as {unknown[:8]}. {hint}")


def _separator_around(name: str, labels: pd.Index) -> str | None:
    """Find the separator by which the first label has this name as one of its fields."""
    header = str(labels[0]) if len(labels) else ""
    for separator in ";\t|,":
        if separator in header and name in [field.strip(' "') for field in header.split(separator)]:
            return separator
    return None
