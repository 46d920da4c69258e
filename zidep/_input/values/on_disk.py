"""A matrix that stays in its file, or in Dask, until it is read slice by slice."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from zidep._batches import batches
from zidep._core.numerics.arrays import as_dense
from zidep._input.values.extraction import from_array_like, is_dask, is_instance
from zidep._typing import Array

# Dask does not say how full a sparse chunk is. Few sparse tables are fuller than this.
_ASSUMED_FILL = 0.4


def can_stay_on_disk(values: Any) -> bool:
    is_array = any(
        is_instance(values, *kind)
        for kind in (("h5py", "Dataset"), ("zarr", "Array"), ("dask.array", "Array"))
    )
    return _is_sparse_file(values) or (is_array and values.ndim == 2)


def _is_sparse_file(values: Any) -> bool:
    is_anndatas = type(values).__module__.startswith("anndata") and not sparse.issparse(values)
    return is_anndatas and getattr(values, "format", "") in ("csr", "csc")


@dataclass(frozen=True, eq=False)
class OnDisk:
    """The `rows` and `columns` of a `stored` matrix. Indexing it reads nothing."""

    stored: Any
    rows: Array
    columns: Array

    @classmethod
    def of(cls, stored: Any) -> Self:
        if np.isnan(stored.shape).any():
            stored = stored.copy().compute_chunk_sizes()
        return cls(stored, np.arange(stored.shape[0]), np.arange(stored.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __getitem__(self, key: Any) -> Self:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    @property
    def axis(self) -> int:
        """The axis along which the matrix is cheap to cut: 1 if it is stored by columns."""
        if _is_sparse_file(self.stored):
            return int(self.stored.format == "csc")
        n_rows, n_columns = (len(_chunk_lengths(self.stored, axis)) for axis in (0, 1))
        return int(n_rows == 1 and n_columns > 1)

    def slices(self) -> list[slice]:
        """Cut along that axis, and only where a chunk ends. Slices without a use are left out."""
        axis, stored = self.axis, self.stored
        if _is_sparse_file(stored):
            sizes = np.diff(np.asarray(stored.group["indptr"]))
            lengths = np.ones(len(sizes), np.intp)
        else:
            lengths = _chunk_lengths(stored, axis)
            is_sparse = sparse.issparse(getattr(stored, "_meta", None))
            sizes = lengths * stored.shape[1 - axis] * (_ASSUMED_FILL if is_sparse else 1)

        ends = np.append(0, lengths.cumsum())
        wanted = np.unique(self.columns if axis else self.rows)
        found = (ends[[part.start, part.stop]] for part in batches(len(sizes), 2 * sizes))
        return [slice(*each.tolist()) for each in found if np.ptp(wanted.searchsorted(each))]

    def read(self, part: slice) -> Any:
        """Read a whole slice, since picking rows by their numbers is some twenty times slower."""
        return self.stored[:, part] if self.axis else self.stored[part]

    def load(self) -> Any:
        """Return these rows and columns as one matrix."""
        along, across = (self.columns, self.rows) if self.axis else (self.rows, self.columns)
        slices, parts = self.slices(), []
        for part in map(self.read, slices):
            part = part.compute() if is_dask(part) else part
            part = part.T if self.axis else part
            parts.append((part.tocsr() if sparse.issparse(part) else part)[:, across])
        places = np.r_[tuple(slices)].searchsorted(along)
        if sparse.issparse(parts[0]):
            found = sparse.vstack(parts, format="csr")[places]
        else:
            found = from_array_like(np.ma.vstack(parts)[places], "X")
        return found.T if self.axis else found

    def toarray(self) -> Array:
        return as_dense(self.load())


def _chunk_lengths(stored: Any, axis: int) -> Array:
    """An array without chunks can be cut after any row."""
    size = stored.shape[axis]
    if is_dask(stored):
        return np.array(stored.chunks[axis])
    length = (stored.chunks or (1, size))[axis]
    return np.diff(np.append(np.arange(0, size, length), size))
