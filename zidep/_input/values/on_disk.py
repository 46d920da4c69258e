"""A table that stays in its file, or in Dask, until some of its rows are asked for."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from zidep._input.values.extraction import is_instance
from zidep._typing import Array

# Values that are read at a time. The first slice tells how many of them a row has.
_SLICE_VALUES, _PROBED_ROWS = 2**21, 256


def can_stay_on_disk(values: Any) -> bool:
    """A CSC matrix cannot be read by rows."""
    is_csr = (
        type(values).__module__.startswith("anndata") and getattr(values, "format", "") == "csr"
    )
    is_array = is_instance(values, "h5py", "Dataset") or is_instance(values, "dask.array", "Array")
    return (is_csr and not sparse.issparse(values)) or (is_array and values.ndim == 2)


@dataclass(frozen=True, eq=False)
class OnDisk:
    """The `rows` and `columns` of a `stored` table. Indexing it reads nothing."""

    stored: Any
    rows: Array
    columns: Array

    @classmethod
    def of(cls, stored: Any) -> Self:
        return cls(stored, np.arange(stored.shape[0]), np.arange(stored.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __getitem__(self, key: Any) -> Self:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def values_per_row(self) -> float:
        """Estimate how many values a row has in all the stored columns."""
        first = self._slice(0, min(_PROBED_ROWS, self.stored.shape[0]))
        return max(first.size / first.shape[0], 1)

    def read(self, row_sets: list[Array]) -> Iterator[Any]:
        """Yield each set of rows as a matrix, after one scan for all of them.

        Slices are read whole, since picking rows by their numbers is some twenty times slower.
        """
        wanted = [self.rows[rows] for rows in row_sets]
        in_order = [np.sort(rows) for rows in wanted]
        pieces: list[list[Any]] = [[] for _ in wanted]
        has_all_columns = np.array_equal(self.columns, np.arange(self.stored.shape[1]))
        for start, stop in itertools.pairwise(self._cuts()):
            inside = [rows[slice(*rows.searchsorted([start, stop]))] - start for rows in in_order]
            if not any(map(len, inside)):
                continue
            part = self._slice(start, stop)
            for own, rows in zip(pieces, inside, strict=True):
                if len(rows):
                    own.append(part[rows] if has_all_columns else part[rows][:, self.columns])
        for rows, ordered, own in zip(wanted, in_order, pieces, strict=True):
            matrix = sparse.vstack(own, format="csr") if sparse.issparse(own[0]) else np.vstack(own)
            own.clear()
            yield matrix if np.array_equal(rows, ordered) else matrix[ordered.searchsorted(rows)]

    def toarray(self) -> Array:
        (matrix,) = self.read([np.arange(len(self.rows))])
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    def _cuts(self) -> Array:
        """Dask computes whole chunks, so a slice ends where one of those does."""
        n_rows = self.stored.shape[0]
        cuts = np.arange(0, n_rows, max(int(_SLICE_VALUES / self.values_per_row()), 1))
        if is_instance(self.stored, "dask.array", "Array"):
            ends = np.cumsum([0, *self.stored.chunks[0]])
            cuts = ends[ends.searchsorted(cuts)]
        return np.union1d(cuts, [n_rows])

    def _slice(self, start: int, stop: int) -> Any:
        part = self.stored[int(start) : int(stop)]
        if is_instance(part, "dask.array", "Array"):
            part = part.compute()
        return sparse.csr_array(part) if sparse.issparse(part) else np.asarray(part)
