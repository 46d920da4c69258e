"""Check every value of a table that is in memory."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.values.columns import Columns
from zidep._input.values.errors import (
    NotNumericError,
    bad_value_error,
    contradicting_order_error,
    reject_misread_csv,
)
from zidep._input.values.extraction import canonical, categories_of, from_column
from zidep._input.values.numbers import BadValue, Numbers, read_numbers
from zidep._input.values.source import VECTORS, Source
from zidep._typing import Array, NanPolicy, Sparse
from zidep._warnings import warn


def read_columns(
    source: Source, nan_policy: NanPolicy = "omit", *, allow_negative: bool = False
) -> Columns:
    """Check every value of a table."""

    def read(values: Array, locate: Callable[..., tuple[int, int]]) -> Numbers:
        try:
            numbers = read_numbers(values, allow_negative=allow_negative)
            if numbers.has_missing and nan_policy == "raise":
                first = tuple(np.argwhere(np.isnan(numbers.values))[0].tolist())
                raise BadValue("missing", first, np.nan)
        except BadValue as bad:
            raise bad_value_error(source, bad.cause, *locate(*bad.position), bad.value) from None
        return numbers

    reject_misread_csv(source)
    whole = source.as_one_array()
    if whole is None:
        return _read_frame(source, read)
    if sparse.issparse(whole):
        matrix = canonical(whole)
        numbers = read(matrix.data, lambda entry: _locate_entry(matrix, entry))
        values = type(matrix)((numbers.values, matrix.indices, matrix.indptr), shape=matrix.shape)
    else:
        numbers = read(whole, lambda row, column: (row, column))
        values = numbers.values
    ranked = numbers.originals
    originals = {} if ranked is None else dict.fromkeys(range(source.shape[1]), ranked)
    return Columns(
        values, labels=source.labels, has_missing=numbers.has_missing, originals=originals
    )


def numeric_positions(source: Source) -> list[int]:
    """Find the columns of a frame that hold numbers, whatever their dtype."""
    positions = []
    for position, column in enumerate(source.arrays()):
        try:
            read_numbers(column, allow_negative=True)
        except BadValue as bad:
            if bad.cause != "infinite":
                continue
        positions.append(position)
    try:
        reject_misread_csv(source)
    except NotNumericError:
        return [position for position in positions if position > 0]
    return positions


def _read_frame(source: Source, read: Callable[..., Numbers]) -> Columns:
    """Read column by column, so that no column is cast to another's dtype."""
    stay_sparse = source.has_sparse_columns
    if stay_sparse:
        _warn_of_lost_zeros(source)
    parts: list[Array] = []
    rows: list[Array] = []
    originals: dict[int, Array] = {}
    categories: dict[int, list[str]] = {}
    has_missing = False
    for position, column in enumerate(source.columns()):
        array, names = _follow_declared_order(source, position, column)
        if names is not None:
            categories[position] = names
        numbers = read(array, lambda row, position=position: (row, position))
        has_missing |= numbers.has_missing
        if numbers.originals is not None:
            originals[position] = numbers.originals
        if stay_sparse:
            entries = np.flatnonzero(numbers.values)
            rows.append(entries)
            parts.append(numbers.values[entries])
        else:
            parts.append(numbers.values)
    dtype = np.uint8 if all(part.dtype == np.uint8 for part in parts) else np.float64
    stacked = np.concatenate(parts, dtype=dtype)
    if stay_sparse:
        starts = np.cumsum([0, *map(len, rows)])
        values = sparse.csc_array((stacked, np.concatenate(rows), starts), shape=source.shape)
    else:
        values = stacked.reshape(source.shape, order="F")
    return Columns(
        values,
        labels=source.labels,
        has_missing=has_missing,
        originals=originals,
        categories=categories,
    )


def _follow_declared_order(
    source: Source, position: int, column: Any
) -> tuple[Array, list[str] | None]:
    """Return a column's values; for ordered text, its codes and their names."""
    categories = categories_of(column)
    if categories is None or not categories.ordered or source.name in VECTORS:
        return from_column(column), None
    try:
        numbers = read_numbers(categories.values, allow_negative=True).values.astype(float)
    except BadValue as bad:
        if bad.cause in ("text", "object"):
            return categories.codes, [str(value) for value in categories.values]
    else:
        if (np.diff(numbers[~np.isnan(numbers)]) < 0).any():
            raise contradicting_order_error(source, position, categories.values)
    return from_column(column), None


def _warn_of_lost_zeros(source: Source) -> None:
    """In pandas 3.0, `from_spmatrix` gives floats a NaN fill, which makes every zero missing."""
    suspects = [
        column.name
        for column in source.columns()
        if isinstance(column.dtype, pd.SparseDtype)
        and pd.isna(column.sparse.fill_value)
        and column.sparse.npoints < len(column)
        and not (column.sparse.sp_values == 0).any()
    ]
    if suspects:
        warn(
            f"The sparse columns {reprlib.repr(suspects)} have the fill value NaN and no zero at "
            "all, so every entry that is not stored is read as missing. If those are zeros, use "
            "df.fillna(0), or pass the SciPy sparse matrix itself."
        )


def _locate_entry(matrix: Sparse, entry: int) -> tuple[int, int]:
    """Return the row and the column of a sparse matrix's stored entry."""
    major = int(matrix.indptr.searchsorted(entry, "right")) - 1
    minor = int(matrix.indices[entry])
    return (major, minor) if matrix.format == "csr" else (minor, major)
