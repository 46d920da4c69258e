"""Checked columns: the one form in which data reach the mathematics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.containers import Source
from zidep._input.errors import NotNumericError, bad_value_error, reject_misread_csv
from zidep._input.numbers import BadValue, Numbers, read_numbers
from zidep._typing import Array, NanPolicy


@dataclass(frozen=True)
class Columns:
    """Non-negative numbers, exact in float64, with NaN for the missing ones.

    `values` is an array, or a CSR or CSC array with sorted indices and neither duplicates nor
    stored zeros. It may have a narrow dtype and may be the caller's own memory: cast it before
    any arithmetic, and never write to it. `originals` has the exact values of the columns that
    had to be replaced by ranks.
    """

    values: Any
    labels: pd.Index | None = None
    has_missing: bool = False
    originals: dict[int, Array] = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    @property
    def n_columns(self) -> int:
        return self.values.shape[1]

    @property
    def names(self) -> pd.Index:
        """The labels, or the positions where there are none."""
        return pd.RangeIndex(self.n_columns) if self.labels is None else self.labels

    @property
    def feature_names(self) -> Array | None:
        """The labels as scikit-learn records them: only if all are text."""
        if self.labels is None or not all(isinstance(label, str) for label in self.labels):
            return None
        return np.array(self.labels.tolist(), dtype=object)

    def column(self, position: int) -> Array:
        if sparse.issparse(self.values):
            return self.values[:, [position]].toarray().ravel()
        return self.values[:, position]

    def each_column(self) -> Iterator[Array]:
        """Give the columns in turn, each in one piece of memory."""
        # Taking a column of a CSR array is a pass over all of it.
        source = replace(self, values=self.values.tocsc()) if sparse.issparse(self.values) else self
        return (np.ascontiguousarray(source.column(i)) for i in range(self.n_columns))

    def exact_values(self, position: int, values: Array) -> Array:
        """Map values taken from a column back to what the user gave."""
        originals = self.originals.get(position)
        return values if originals is None else originals[values.astype(np.intp)]

    def take_rows(self, keep: Array) -> "Columns":
        return self if keep.all() else replace(self, values=self.values[np.flatnonzero(keep)])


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
        matrix = _canonical(whole)
        numbers = read(matrix.data, lambda entry: _locate_entry(matrix, entry))
        values = type(matrix)((numbers.values, matrix.indices, matrix.indptr), shape=matrix.shape)
    else:
        numbers = read(whole, lambda row, column: (row, column))
        values = numbers.values
    ranked = numbers.originals
    originals = {} if ranked is None else dict.fromkeys(range(source.shape[1]), ranked)
    return Columns(values, source.labels, numbers.has_missing, originals)


def numeric_positions(source: Source) -> list[int]:
    """Find the columns of a frame that hold numbers, whatever their dtype."""
    positions = []
    for position, column in enumerate(source.columns()):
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
    parts, rows, originals, has_missing = [], [], {}, False
    for position, column in enumerate(source.columns()):
        numbers = read(column, lambda row, position=position: (row, position))
        has_missing |= numbers.has_missing
        if numbers.originals is not None:
            originals[position] = numbers.originals
        if stay_sparse:
            rows.append(np.flatnonzero(numbers.values))
        parts.append(numbers.values[rows[-1]] if stay_sparse else numbers.values)
    dtype = np.uint8 if all(part.dtype == np.uint8 for part in parts) else np.float64
    stacked = np.concatenate(parts, dtype=dtype)
    if stay_sparse:
        starts = np.cumsum([0, *map(len, rows)])
        values = sparse.csc_array((stacked, np.concatenate(rows), starts), shape=source.shape)
    else:
        values = stacked.reshape(source.shape, order="F")
    return Columns(values, source.labels, has_missing, originals)


def _canonical(matrix: Any) -> Any:
    """Give a CSR or CSC array without duplicates or stored zeros, leaving `matrix` untouched."""
    kind = matrix.dtype.kind
    # Duplicates are added up, which must not wrap around in a narrow dtype.
    wide = {"i": np.int64, "u": np.uint64, "f": np.promote_types(matrix.dtype, float)}.get(kind)
    if matrix.format in ("csr", "csc"):
        build = sparse.csr_array if matrix.format == "csr" else sparse.csc_array
        # A new wrapper around the same memory: the flags cached on `matrix` may be stale.
        view = build((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if view.has_canonical_format and view.data.all():
            return view
        parts = (view.data.astype(wide or view.dtype), view.indices.copy(), view.indptr.copy())
        result = build(parts, shape=matrix.shape)
    else:
        entries = matrix.tocoo()
        data = entries.data.astype(wide or entries.dtype)
        result = sparse.csr_array((data, (entries.row, entries.col)), shape=matrix.shape)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def _locate_entry(matrix: Any, entry: int) -> tuple[int, int]:
    major, minor = int(matrix.indptr.searchsorted(entry, "right")) - 1, int(matrix.indices[entry])
    return (major, minor) if matrix.format == "csr" else (minor, major)
