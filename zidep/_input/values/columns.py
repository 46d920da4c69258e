"""Checked columns: the one form in which data reach the mathematics."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._core.arrays import dense_row
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class Columns:
    """Non-negative numbers, exact in float64, with NaN for the missing ones.

    `values` is an array, or a CSR or CSC array with sorted indices and neither duplicates nor
    stored zeros. It may have a narrow dtype and may be the caller's own memory: cast it before
    any arithmetic, and never write to it. `originals` has the exact values of the columns that
    had to be replaced by ranks, and `categories` the names of those that hold ordered text. If
    the table `was_normalized`, the user has been told so.
    """

    values: Any
    labels: pd.Index | None = None
    has_missing: bool = False
    originals: dict[int, Array] = field(default_factory=dict)
    categories: dict[int, list[str]] = field(default_factory=dict)
    was_normalized: bool = False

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

    @property
    def are_whole(self) -> bool:
        """Whether all values are whole numbers, as raw counts are."""
        values = self.values.data if sparse.issparse(self.values) else self.values
        return values.dtype.kind != "f" or not (values % 1 > 0).any()

    def column(self, position: int) -> Array:
        if sparse.issparse(self.values) and self.values.format == "csr":
            return self.values[:, [position]].toarray().ravel()
        return dense_row(self.values.T, position)

    def entries(self, rows: Array) -> sparse.coo_array:
        """Return the values that are not zero in some rows, which are numbered anew."""
        values = self.values[rows]
        is_known_to_scipy = values.dtype.isnative and values.dtype != np.float16
        return sparse.coo_array(values if is_known_to_scipy else values.astype(float))

    def by_column(self) -> "Columns":
        """Make columns cheap to take. Taking one from a CSR array is a pass over all of it."""
        return replace(self, values=self.values.tocsc()) if sparse.issparse(self.values) else self

    def each_column(self) -> Iterator[Array]:
        """Return the columns in turn, each in one piece of memory."""
        source = self.by_column()
        return (np.ascontiguousarray(source.column(i)) for i in range(self.n_columns))

    def exact_values(self, position: int, values: Array) -> Array:
        """Map values taken from a column back to what the user gave."""
        originals = self.originals.get(position)
        return values if originals is None else originals[values.astype(np.intp)]

    def as_floats(self, position: int) -> Array:
        """Return a column where its sizes matter, and not only their order."""
        values = self.column(position).astype(float)
        present = ~np.isnan(values)
        values[present] = self.exact_values(position, values[present])
        return values

    def take(self, positions: Array) -> "Columns":
        """Return some columns, for their order alone."""
        return Columns(self.values[:, positions], self.names[positions], self.has_missing)
