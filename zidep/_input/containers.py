"""Take a container apart into labels and NumPy arrays, without looking at what the values mean."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.numbers import may_be_rounded
from zidep._typing import Array

# The arguments that are one vector rather than a table.
VECTORS = ("y", "sample_weight")


@dataclass(frozen=True)
class Source:
    """A table whose shape and labels are known and whose values are still unread.

    `data` is a two-dimensional array, a SciPy sparse matrix, a pandas frame, or a list of Polars
    or Arrow columns.
    """

    data: Any
    shape: tuple[int, int]
    labels: pd.Index | None
    name: str

    @property
    def index(self) -> pd.Index | None:
        return self.data.index if isinstance(self.data, pd.DataFrame) else None

    @property
    def has_sparse_columns(self) -> bool:
        return isinstance(self.data, pd.DataFrame) and any(
            isinstance(dtype, pd.SparseDtype) for dtype in self.data.dtypes
        )

    def label(self, column: int) -> Any:
        return int(column) if self.labels is None else self.labels[column : column + 1].tolist()[0]

    def as_one_array(self) -> Any:
        """Give all values at once where they share one dtype, and None otherwise."""
        if isinstance(self.data, pd.DataFrame):
            dtype, *others = set(self.data.dtypes)
            plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
            return self.data.to_numpy() if plain and not others else None
        return None if isinstance(self.data, list) else self.data

    def columns(self) -> Iterator[Array]:
        """Give the columns of a frame one by one, with NaN or None for each missing value."""
        if isinstance(self.data, pd.DataFrame):
            return (_from_pandas(column) for _, column in self.data.items())
        return (_from_columnar(column) for column in self.data)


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
        raise ValueError(f"{name} must be {wanted}; got {got}.{advice}")
    if shape[0] == 0:
        raise ValueError(f"{name} has no rows (shape={shape}).")
    if shape[1] == 0:
        raise ValueError(
            f"{name} has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    return Source(data, (shape[0], shape[1]), labels, name)


def category_codes(source: Source) -> Array | None:
    """Give the codes of a single column of ordered categories, NaN where missing, or None."""
    if isinstance(source.data, pd.DataFrame):
        column = source.data.iloc[:, 0]
        if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            return np.where(column.isna(), np.nan, column.cat.codes)
    elif isinstance(source.data, list):
        column = source.data[0]
        if _is(column, "polars", "Series"):
            if _is(column.dtype, "polars", "Enum"):
                return column.to_physical().to_numpy()
        elif getattr(column.type, "ordered", False):
            whole = column.combine_chunks() if hasattr(column, "chunks") else column
            return whole.indices.to_numpy(zero_copy_only=False)
    return None


def has_awkward_labels(container: Any) -> bool:
    """Tell whether this is a pandas frame with labels that scikit-learn refuses."""
    if not isinstance(container, pd.DataFrame):
        return False
    labels = container.columns
    return labels.has_duplicates or len({type(label) is str for label in labels}) > 1


def is_polars_frame(container: Any) -> bool:
    return _is(container, "polars", "DataFrame")


def _open(container: Any, name: str) -> tuple[Any, pd.Index | None, tuple[int, ...]]:
    if isinstance(container, pd.DataFrame):
        return container, container.columns, container.shape
    if isinstance(container, pd.Index | pd.api.extensions.ExtensionArray):
        container = pd.Series(container)
    if isinstance(container, pd.Series):
        frame = container.to_frame()
        return frame, frame.columns, container.shape
    if is_polars_frame(container):
        return container.get_columns(), pd.Index(container.columns), container.shape
    if _is(container, "polars", "Series"):
        return [container], pd.Index([container.name]), container.shape
    if _is(container, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a LazyFrame. Call .collect() on it first.")
    if _is(container, "pyarrow", "Table", "RecordBatch"):
        shape = (container.num_rows, container.num_columns)
        return list(container.columns), pd.Index(container.schema.names), shape
    if _is(container, "pyarrow", "Array", "ChunkedArray"):
        return [container], None, (len(container),)
    if not sparse.issparse(container):
        container = _from_array_like(container, name)
    return container, None, container.shape


def _is(value: Any, module: str, *classes: str) -> bool:
    """Test for a type of an optional library without importing it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def _exactly(fast: Array, as_objects: Callable[[], Any]) -> Array:
    """Take NumPy's view of some values, unless a cast to float may have merged large integers."""
    return np.array(as_objects(), dtype=object) if may_be_rounded(fast) else fast


def _from_array_like(container: Any, name: str) -> Array:
    if np.ma.isMaskedArray(container):
        missing, values = np.ma.getmaskarray(container), np.asarray(container.data)
        if values.dtype.kind in "cMmV":
            return values  # Refused later, whatever the mask.
        if values.dtype.kind not in "biuf":
            return np.where(missing, np.array(None), values.astype(object))
        with_nan = np.where(missing, np.float64("nan"), values)
        return _exactly(with_nan, lambda: np.where(missing, np.array(None), values.astype(object)))
    if not isinstance(container, list | tuple):
        return np.asarray(container)
    try:
        values = np.asarray(container)
    except ValueError:
        lengths = sorted({len(row) if hasattr(row, "__len__") else 1 for row in container})
        raise ValueError(f"{name} has rows of unequal lengths: {lengths}.") from None
    if any(map(np.ma.isMaskedArray, container)):
        return _from_array_like(np.ma.stack(container), name)
    if values.dtype.kind in "US":  # NumPy would spell NaN and True as text.
        return np.array(container, dtype=object)
    return _exactly(values, lambda: container)


def _from_pandas(column: pd.Series) -> Array:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = _from_pandas(column.cat.categories.to_series())
        if categories.dtype.kind not in "biuf" or may_be_rounded(categories.astype(float)):
            categories = column.cat.categories.to_numpy(dtype=object)
        # Code -1 is a missing value.
        return np.append(categories, np.float64("nan"))[column.cat.codes.to_numpy()]
    if isinstance(column.dtype, pd.SparseDtype):
        stored, fill = column.sparse.sp_values, column.sparse.fill_value
        fill = np.nan if pd.isna(fill) else fill

        def spread(dtype: Any) -> Array:
            dense = np.full(len(column), fill, dtype=dtype)
            dense[column.array.sp_index.indices] = stored
            return dense

        if stored.dtype.kind not in "biuf":
            return spread(object)
        return _exactly(spread(float), lambda: spread(object))
    if column.dtype.kind not in "biuf":
        return column.to_numpy(dtype=object)
    return _exactly(column.to_numpy(dtype=float, na_value=np.nan), column.tolist)


def _from_columnar(column: Any) -> Array:
    if _is(column, "polars", "Series"):
        if column.dtype.is_integer() or column.dtype.is_float():
            return _exactly(column.cast(float).to_numpy(), column.to_list)
        objects = column.to_list()
    else:
        types = sys.modules["pyarrow"].types
        if types.is_integer(column.type) or types.is_floating(column.type):
            return _exactly(np.asarray(column), column.to_pylist)
        objects = column.to_pylist()
    return np.fromiter(objects, dtype=object, count=len(objects))
