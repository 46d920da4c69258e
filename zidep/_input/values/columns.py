"""Checked columns: the one form in which data reach the mathematics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import cached_batches
from zidep._core.numerics.arrays import dense_row
from zidep._typing import Array, Matrix
from zidep._workers.storage import IN_MEMORY, Storage


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedTable(ABC):
    """Non-negative numbers, exact in float64, with NaN for the missing ones, wherever they lie.

    `originals` has the exact values of the columns that had to be replaced by ranks, and
    `categories` the names of those that hold ordered text. What an engine makes of the table
    belongs in its `storage`.
    """

    labels: pd.Index | None = None
    has_missing: bool = False
    originals: dict[int, Array] = field(default_factory=dict)
    categories: dict[int, list[str]] = field(default_factory=dict)
    storage: Storage = IN_MEMORY

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def n_stored(self) -> int:
        """The number of values that are stored: all of them, or those that are not zero."""

    @property
    @abstractmethod
    def are_whole(self) -> bool:
        """Whether all values are whole numbers, as raw counts are."""

    @abstractmethod
    def entry_counts(self) -> Array:
        """Return how many of each column's values are not zero."""

    @abstractmethod
    def take(self, positions: Array) -> Self:
        """Return some columns."""

    @abstractmethod
    def take_rows(self, rows: Array) -> Self: ...

    @abstractmethod
    def load(self) -> "Columns":
        """Bring the values into memory."""

    @abstractmethod
    def later(self) -> Any:
        """Return an argument for a task, which then sees `Columns`."""

    @property
    def n_rows(self) -> int:
        return self.shape[0]

    @property
    def n_columns(self) -> int:
        return self.shape[1]

    @property
    def names(self) -> pd.Index:
        """The labels, or the positions where there are none."""
        return pd.RangeIndex(self.n_columns) if self.labels is None else self.labels

    def by_column(self) -> Self:
        """Make columns cheap to take."""
        return self

    def by_row(self) -> Self:
        """Make rows cheap to take."""
        return self

    def spread_by_density(self, count: int) -> Array:
        """Return the positions of a few columns, from the sparsest to the densest."""
        by_density = self.entry_counts().argsort(kind="stable")
        places = np.linspace(0, self.n_columns - 1, count).round().astype(np.intp)
        return by_density[np.unique(places)]

    def _described(self, positions: Array) -> dict[str, Any]:
        """Return the fields that describe some columns."""

        def renumbered(known: dict[int, Any]) -> dict[int, Any]:
            if not known:
                return {}
            places = np.flatnonzero(np.isin(positions, list(known)))
            return {int(k): known[positions[k]] for k in places}

        return {
            "labels": self.names[positions],
            "originals": renumbered(self.originals),
            "categories": renumbered(self.categories),
        }


@dataclass(frozen=True, eq=False)
class Columns(CheckedTable):
    """A table in memory.

    `values` is an array, or a CSR or CSC array with sorted indices and neither duplicates nor
    stored zeros. It may have a narrow dtype and may be the caller's own memory: cast it before
    any arithmetic, and never write to it.
    """

    values: Any

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def n_stored(self) -> int:
        return self.values.size

    @property
    def layout(self) -> str:
        """One of "dense", "csr" and "csc"."""
        return getattr(self.values, "format", "dense")

    @property
    def feature_names(self) -> Array | None:
        """The labels as scikit-learn records them: only if all are text."""
        if self.labels is None or not all(isinstance(label, str) for label in self.labels):
            return None
        return np.array(self.labels.tolist(), dtype=object)

    @property
    def are_whole(self) -> bool:
        values = self.values if self.layout == "dense" else self.values.data
        if values.dtype.kind != "f":
            return True
        parts = (values[part] for part in cached_batches(len(values), values[:1].size))
        return not any((np.floor(part) < part).any() for part in parts)

    @property
    def largest_small_count(self) -> int | None:
        """The largest value of a sparse table, if all are counts below 256."""
        if self.layout == "dense" or self.values.dtype != np.uint8:
            return None
        return int(self.values.data.max(initial=0))

    def entry_counts(self) -> Array:
        if self.layout == "dense":
            return np.count_nonzero(self.values, axis=0)
        if self.layout == "csc":
            return np.diff(self.values.indptr).astype(np.int64)
        return np.bincount(self.values.indices, minlength=self.n_columns)

    def matrix(self) -> Any:
        """Return the values as they are stored, for code that has a way for each layout."""
        return self.values

    def column(self, position: int) -> Array:
        if self.layout == "csr":
            return self.values[:, [position]].toarray().ravel()
        return dense_row(self.values.T, position)

    def entries(self, rows: Array | None = None) -> sparse.coo_array:
        """Return the values that are not zero, in all rows or in some that are numbered anew."""
        values = self.values if rows is None else self.values[rows]
        if self.layout == "dense":
            return as_sparse(values, "csr").tocoo()
        return sparse.coo_array(values, copy=rows is None)

    def complete_rows(self) -> Array:
        """Return the mask of the rows without a missing value."""
        is_complete = np.ones(self.n_rows, dtype=bool)
        if self.has_missing:
            entries = self.entries()
            is_complete[entries.row[np.isnan(entries.data)]] = False
        return is_complete

    def by_column(self) -> Self:
        return replace(self, values=self.values.tocsc()) if self.layout == "csr" else self

    def by_row(self) -> Self:
        return replace(self, values=self.values.tocsr()) if self.layout == "csc" else self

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
        if position in self.originals:
            present = ~np.isnan(values)
            values[present] = self.exact_values(position, values[present])
        return values

    def take(self, positions: Array) -> Self:
        return replace(self, values=self.values[:, positions], **self._described(positions))

    def take_rows(self, rows: Array) -> Self:
        values = self.values[rows]
        if self.layout == "csc":
            values.sort_indices()
        return replace(self, values=values)

    def load(self) -> "Columns":
        return self

    def later(self) -> Any:
        return self


def as_sparse(values: Matrix, layout: str) -> Any:
    """Return a CSR or CSC array. From a dense array, SciPy's own way is several times slower."""
    if not isinstance(values, np.ndarray):
        return values.asformat(layout)
    if layout == "csc":
        return as_sparse(values.T, "csr").T
    if values.flags.f_contiguous and not values.flags.c_contiguous:
        return as_sparse(values.T, "csr").T.tocsr()
    if not values.dtype.isnative or values.dtype == np.float16:  # SciPy does not know these.
        values = values.astype(float)

    n_rows, n_columns = values.shape
    places = np.flatnonzero(values != 0)
    starts = places.searchsorted(n_columns * np.arange(n_rows + 1))
    columns = places - (n_columns * np.arange(n_rows)).repeat(np.diff(starts))
    index_type = np.int32 if max(len(places), n_rows, n_columns) < 2**31 else np.int64
    parts = values.ravel()[places], columns.astype(index_type), starts.astype(index_type)
    return sparse.csr_array(parts, shape=values.shape)
