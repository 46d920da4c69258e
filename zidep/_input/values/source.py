"""A table that has been taken out of its container, and whose values are still unread."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.values.extraction import canonical, from_column
from zidep._typing import Array

# The arguments that describe the rows and may have several columns, which may come as a list.
TABLES = ("strata", "groups", "covariates", "coordinates", "by")
# All that describe the rows, rather than hold the columns to compare.
VECTORS = ("y", "sample_weight", "exposure", "moderator", *TABLES)


@dataclass(frozen=True)
class Source:
    """A container's data, with the labels that belong to them.

    `data` is a two-dimensional array, a SciPy sparse matrix, a pandas frame, a list of Polars or
    Arrow columns, `OnDisk`, or the `PiecedTable` of a lazy frame. `labels` names its columns, and
    `index` its rows. `name` is the argument that it came as. `index_kind` says how far the index
    can be trusted to match another (see alignment.py).

    An AnnData also brings its `obs`, its `obsm` and the names of its other `layers`, and may record
    that it `was_logged`. A lazy frame brings the `descriptors` of its rows.
    """

    data: Any
    labels: pd.Index | None = None
    index: pd.Index | None = None
    name: str = "X"
    is_vector: bool = False
    index_kind: Literal["pandas", "anndata", "lazy"] = "pandas"
    obs: pd.DataFrame | None = None
    obsm: Mapping[str, Any] | None = None
    layers: tuple[str, ...] = ()
    was_logged: bool = False
    descriptors: "Source | None" = None
    is_of_features: bool = False

    def __post_init__(self) -> None:
        for labels, size in zip((self.index, self.labels), self.shape, strict=True):
            if labels is not None and len(labels) != size:
                raise ValueError(
                    f"{self.name} has data of shape {self.shape}, but {len(labels):,} labels "
                    "along one side. Load it into memory first."
                )

    @property
    def shape(self) -> tuple[int, int]:
        if not isinstance(self.data, list):
            return self.data.shape
        n_rows = len(self.data[0]) if self.data else 0
        return n_rows, len(self.data)

    @property
    def is_pandas(self) -> bool:
        return isinstance(self.data, pd.DataFrame)

    @property
    def is_frame(self) -> bool:
        return isinstance(self.data, pd.DataFrame | list)

    @property
    def has_sparse_columns(self) -> bool:
        return self.is_pandas and any(isinstance(d, pd.SparseDtype) for d in self.data.dtypes)

    def label(self, column: int) -> Any:
        """Return a column's label as a built-in value, or its position if it has none."""
        if self.labels is None:
            return int(column)
        return self.labels[[column]].tolist()[0]

    @property
    def names(self) -> pd.Index:
        """The labels, or the positions where there are none."""
        return pd.RangeIndex(self.shape[1]) if self.labels is None else self.labels

    def given_name(self, column: int) -> Any:
        """Return the name that the user gave a column, or None. pandas calls an unnamed one 0."""
        if self.labels is None:
            return None
        return self.label(column) or None

    def as_one_array(self) -> Any:
        """Return all values at once where they share one dtype, and None otherwise."""
        if not self.is_frame:
            return self.data
        if self.is_pandas:
            dtype, *others = set(self.data.dtypes)
            if isinstance(dtype, np.dtype) and dtype.kind in "biuf" and not others:
                return self.data.to_numpy()
        return None

    def columns(self) -> Iterator[Any]:
        """Return the columns, each in its own library's type. Sparse ones become dense."""
        if self.is_pandas:
            return (column for _, column in self.data.items())
        if self.is_frame:
            return iter(self.data)
        dense = self.data if isinstance(self.data, np.ndarray) else self.data.toarray()
        return iter(dense.T)

    def arrays(self) -> Iterator[Array]:
        """Return the columns as NumPy arrays."""
        return map(from_column, self.columns()) if self.is_frame else self.columns()

    def take_rows(self, rows: Array) -> "Source":
        if self.is_pandas:
            data = self.data.iloc[rows]
        elif self.is_frame:
            data = [c.take(rows) if hasattr(c, "take") else c.gather(rows) for c in self.data]
        else:
            data = self._indexable()[rows]
        index = None if self.index is None else self.index[rows]
        return replace(self, data=data, index=index, obs=None, obsm=None, descriptors=None)

    def take_columns(self, positions: Array) -> "Source":
        """Keep some columns. Without labels, they keep their old positions as labels."""
        if np.array_equal(positions, np.arange(self.shape[1])):
            return self
        if self.is_pandas:
            data = self.data.iloc[:, positions]
        elif self.is_frame:
            data = [self.data[position] for position in positions]
        else:
            data = self._indexable()[:, positions]
        labels = pd.Index(positions) if self.labels is None else self.labels[positions]
        return replace(self, data=data, labels=labels)

    def _indexable(self) -> Any:
        if sparse.issparse(self.data) and self.data.format not in ("csr", "csc"):
            return canonical(self.data)
        return self.data
