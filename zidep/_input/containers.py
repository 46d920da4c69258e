"""Take a container apart into its shape, labels and data, without looking at the values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.extraction import from_array_like, from_column, is_instance
from zidep._typing import Array

# The arguments that describe the rows, rather than hold the columns to compare.
VECTORS = ("y", "sample_weight", "exposure", "strata", "groups")


@dataclass(frozen=True)
class Source:
    """A table whose shape and labels are known and whose values are still unread.

    `data` is a two-dimensional array, a SciPy sparse matrix, a pandas frame, or a list of Polars
    or Arrow columns. `index` has the row labels that other arguments are aligned on.
    """

    data: Any
    shape: tuple[int, int]
    labels: pd.Index | None
    name: str
    index: pd.Index | None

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
        return int(column) if self.labels is None else self.labels[column : column + 1].tolist()[0]

    def as_one_array(self) -> Any:
        """Give all values at once where they share one dtype, and None otherwise."""
        if self.is_pandas:
            dtype, *others = set(self.data.dtypes)
            plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
            return self.data.to_numpy() if plain and not others else None
        return None if self.is_frame else self.data

    def columns(self) -> Iterator[Any]:
        """Give the columns of a frame, each in its own library's type."""
        return (column for _, column in self.data.items()) if self.is_pandas else iter(self.data)

    def arrays(self) -> Iterator[Array]:
        """Give the columns of any container as dense arrays."""
        if self.is_frame:
            return map(from_column, self.columns())
        return iter((self.data.toarray() if sparse.issparse(self.data) else self.data).T)

    def take(self, rows: Array) -> "Source":
        if self.is_pandas:
            data = self.data.iloc[rows]
        elif self.is_frame:
            data = [c.take(rows) if hasattr(c, "take") else c.gather(rows) for c in self.data]
        else:
            data = (self.data.tocsr() if sparse.issparse(self.data) else self.data)[rows]
        index = None if self.index is None else self.index[rows]
        return replace(self, data=data, shape=(len(rows), self.shape[1]), index=index)


def unwrap(container: Any, name: str = "X", *, allow_vector: bool = False) -> Source:
    """Find the shape and labels of any supported container. A vector becomes one column."""
    data, labels, shape = _open(container, name)
    if len(shape) == 1 and allow_vector:
        shape = (shape[0], 1)
        data = data.reshape(shape) if labels is None and not isinstance(data, list) else data
    if len(shape) != 2:
        got = f"an array of shape {shape}" if shape else type(container).__name__
        advice = " Reshape your data to (n_rows, n_columns)." if len(shape) == 1 else ""
        wanted = "a vector" if name in VECTORS else "a table with rows and columns"
        if name in VECTORS and isinstance(container, str):
            advice = f" Pass the values themselves, as in {name}=df[{container!r}]."
        raise ValueError(f"{name} must be {wanted}; got {got}.{advice}")
    if shape[0] == 0:
        advice = " In a groupby, observed=True skips empty groups." if labels is not None else ""
        raise ValueError(f"{name} has no rows (shape={shape}).{advice}")
    if shape[1] == 0:
        raise ValueError(
            f"{name} has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    index = container.index if isinstance(container, pd.DataFrame | pd.Series) else None
    if is_anndata(container):
        index = container.obs_names
    return Source(data, (shape[0], shape[1]), labels, name, index)


def is_anndata(container: Any) -> bool:
    return is_instance(container, "anndata", "AnnData", "Raw")


def _open(container: Any, name: str) -> tuple[Any, pd.Index | None, tuple[int, ...]]:
    if isinstance(container, pd.MultiIndex):
        container = container.to_frame(index=False, allow_duplicates=True)
    if isinstance(container, pd.DataFrame):
        return container, container.columns, container.shape
    if isinstance(container, pd.Index | pd.api.extensions.ExtensionArray):
        container = pd.Series(container)
    if isinstance(container, pd.Series):
        frame = container.to_frame()
        return frame, frame.columns, container.shape
    if is_instance(container, "polars", "DataFrame"):
        return container.get_columns(), pd.Index(container.columns), container.shape
    if is_instance(container, "polars", "Series"):
        return [container], pd.Index([container.name]), container.shape
    if is_instance(container, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a LazyFrame. Call .collect() on it first.")
    if is_instance(container, "pyarrow", "Table", "RecordBatch"):
        shape = (container.num_rows, container.num_columns)
        return list(container.columns), pd.Index(container.schema.names), shape
    if is_instance(container, "pyarrow", "Array", "ChunkedArray"):
        return [container], None, (len(container),)
    if is_anndata(container):
        if (values := container.X) is None:
            raise ValueError(f"{name} is an AnnData without X. Put a layer in its place.")
        return _open(values, name)[0], container.var_names, container.shape
    if sparse.issparse(container):
        return container, None, container.shape
    if isinstance(container, list | tuple | np.ndarray):
        values = from_array_like(container, name)
        return values, None, values.shape
    return _open_unknown(container, name)


def _open_unknown(container: Any, name: str) -> tuple[Any, pd.Index | None, tuple[int, ...]]:
    kind = type(container)
    if hasattr(kind, "__dask_graph__"):
        return _open(container.compute(), name)
    if kind.__module__.startswith("anndata") and hasattr(kind, "to_memory"):
        return _open(container.to_memory(), name)  # A sparse matrix on disk, which stays sparse.
    refusal = f"{name} is a {kind.__name__}, which zidep cannot read. Convert it first"
    has_columns = hasattr(kind, "columns")
    if has_columns and not hasattr(kind, "__array__"):
        ways = [way for way in ("df", "to_pandas", "toPandas") if hasattr(kind, way)]
        raise ValueError(f"{refusal}, with .{ways[0]}()." if ways else f"{refusal} to a frame.")
    try:
        values = from_array_like(np.asanyarray(container), name)
    except Exception as error:  # Another library's conversion can raise anything.
        raise ValueError(f"{refusal} to a NumPy array, a sparse matrix or a frame.") from error
    labelled = has_columns and values.ndim == 2
    return values, pd.Index(list(container.columns)) if labelled else None, values.shape
