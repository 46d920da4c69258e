"""Get NumPy arrays out of other libraries' columns, with every value and every gap intact."""

import sys
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.values.numbers import may_be_rounded
from zidep._input.values.times import from_ticks, without_zone
from zidep._typing import Array

_NOT_A_TIME = np.iinfo(np.int64).min


class Times(NamedTuple):
    """A Polars or Arrow column of times. `part` is "date" or "time" if it holds only that."""

    values: pd.Index
    part: Literal["date", "time"] | None = None


class Categories(NamedTuple):
    """A categorical column as `values[codes]`. The codes are floats, NaN where missing.

    Its categories come in an order that `is_declared`, except for a Polars Categorical.
    """

    codes: Array
    values: Array
    ordered: bool
    is_declared: bool = True


def from_column(column: Any) -> Array:
    """Read a pandas, Polars or Arrow column, with NaN or None for each missing value."""
    column = _unwrap_arrow(column)
    return _from_pandas(column) if isinstance(column, pd.Series) else _from_columnar(column)


def categories_of(column: Any) -> Categories | None:
    """Take a categorical column of any library apart. Other columns give None."""
    column = _unwrap_arrow(column)
    if isinstance(column, pd.Series):
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return None
        codes = np.where(column.isna(), np.nan, column.cat.codes)
        return Categories(codes, column.cat.categories.to_numpy(object), bool(column.cat.ordered))
    if is_instance(column, "polars", "Series"):
        if is_instance(column.dtype, "polars", "Categorical"):
            return encoded_text(column)
        if not is_instance(column.dtype, "polars", "Enum"):
            return None
        codes, values = from_column(column.to_physical()), from_column(column.dtype.categories)
        return Categories(codes, values, ordered=True)
    if not is_instance(column.type, "pyarrow", "DictionaryType"):
        return None
    return _categories_of_arrow(getattr(column, "chunks", [column]), column.type.ordered)


def _categories_of_arrow(chunks: list[Any], ordered: bool) -> Categories:
    """Each chunk has its own dictionary. Arrow cannot unite all of them, nor decode all types."""
    dictionaries = [from_column(chunk.dictionary) for chunk in chunks]
    places, values = pd.factorize(np.concatenate(dictionaries))
    places = np.where(places < 0, np.nan, places)  # A category may be null too.
    starts = np.cumsum([len(dictionary) for dictionary in dictionaries])
    codes = [
        np.append(own, np.nan)[np.asarray(chunk.indices.cast("int64").fill_null(-1))]
        for chunk, own in zip(chunks, np.split(places, starts[:-1]), strict=True)
    ]
    return Categories(np.concatenate(codes), values, ordered)


def encoded_text(column: Any) -> Categories | None:
    """Let Polars or Arrow number a column of text, which spares a Python object for each row."""
    column = _unwrap_arrow(column)
    if is_instance(column, "polars", "Series"):
        if not is_instance(column.dtype, "polars", "String", "Categorical", "Enum"):
            return None
        text = column.cast(str)
        distinct = text.unique().drop_nulls().sort()
        codes = text.cast(sys.modules["polars"].Enum(distinct)).to_physical()
        return Categories(from_column(codes), from_column(distinct), False, is_declared=False)
    if not is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        return None
    if str(column.type) in ("string", "large_string"):
        column = column.dictionary_encode()
    is_dictionary = is_instance(column.type, "pyarrow", "DictionaryType")
    return categories_of(column) if is_dictionary and "string" in str(column.type) else None


def as_labels(column: Any) -> Any:
    """Read a Polars or Arrow column as `from_column` does, but keep integers as integers."""
    values, column = from_column(column), _unwrap_arrow(column)
    if is_instance(column, "polars", "Series"):
        are_integers = column.dtype.is_integer()
    else:
        are_integers = sys.modules["pyarrow"].types.is_integer(column.type)
    if not are_integers or values.dtype != float:
        return values
    return pd.array(values, dtype="Int64") if np.isnan(values).any() else values.astype(np.int64)


def times_of(column: Any) -> Times | None:
    """Read Polars' or Arrow's times as integers with their unit. Other columns give None.

    Python's own objects would lose nanoseconds, years before 1, and the hour that a clock repeats.
    """
    column = _unwrap_arrow(column)
    if is_instance(column, "polars", "Series"):
        return _times_of_polars(column) if column.dtype.is_temporal() else None
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        return _times_of_arrow(column)
    return None


def _times_of_polars(column: Any) -> Times:
    dtype, polars = column.dtype, sys.modules["polars"]
    ticks = column.to_physical().cast(int).fill_null(_NOT_A_TIME).to_numpy()
    if dtype == polars.Date:
        return Times(from_ticks(ticks, "M", "D"), "date")
    if dtype == polars.Time:
        return Times(from_ticks(ticks, "m", "ns"), "time")
    if dtype == polars.Duration:
        return Times(from_ticks(ticks, "m", dtype.time_unit))
    return Times(from_ticks(ticks, "M", dtype.time_unit, dtype.time_zone))


def _times_of_arrow(column: Any) -> Times | None:
    types, dtype = sys.modules["pyarrow"].types, column.type
    if types.is_dictionary(dtype):
        dtype = dtype.value_type
    if not types.is_temporal(dtype) or types.is_interval(dtype):
        return None
    integers = column.cast(dtype).cast(f"int{dtype.bit_width}").cast("int64")
    ticks = np.asarray(integers.fill_null(_NOT_A_TIME))
    if types.is_date(dtype):
        return Times(from_ticks(ticks, "M", "D" if types.is_date32(dtype) else "ms"), "date")
    if types.is_timestamp(dtype):
        return Times(from_ticks(ticks, "M", dtype.unit, dtype.tz))
    return Times(from_ticks(ticks, "m", dtype.unit), "time" if types.is_time(dtype) else None)


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Test for a type of an optional library without importing it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def is_dask(value: Any) -> bool:
    """Tell Dask's own collections. An xarray has the same method, whatever it holds."""
    return type(value).__module__.startswith("dask") and hasattr(value, "__dask_graph__")


def _exactly(fast: Array, as_objects: Callable[[], Any]) -> Array:
    """Take NumPy's view of some values, unless a cast to float may have merged large integers."""
    return np.array(as_objects(), dtype=object) if may_be_rounded(fast) else fast


def from_array_like(container: Any, name: str) -> Array:
    if np.ma.isMaskedArray(container):
        missing, values = np.ma.getmaskarray(container), np.asarray(container.data)
        if values.dtype.kind in "Mm":
            return np.where(missing, np.array("NaT", values.dtype), values)
        if values.dtype.kind in "cV":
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
        return from_array_like(np.ma.stack(container), name)
    if values.dtype.kind in "US":  # NumPy would spell NaN and True as text.
        return np.array(container, dtype=object)
    return _exactly(values, lambda: container)


def canonical(matrix: Any) -> Any:
    """Return a CSR or CSC array without duplicates or stored zeros, leaving `matrix` untouched."""
    # Duplicates are added up, which must not wrap around in a narrow dtype.
    wide_dtypes = {"i": np.int64, "u": np.uint64, "f": np.promote_types(matrix.dtype, float)}
    wide = wide_dtypes.get(matrix.dtype.kind, matrix.dtype)
    if matrix.format in ("csr", "csc"):
        build = sparse.csr_array if matrix.format == "csr" else sparse.csc_array
        # A new wrapper around the same memory: the flags cached on `matrix` may be stale.
        view = build((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if view.has_canonical_format and view.data.all():
            return view
        parts = (view.data.astype(wide), view.indices.copy(), view.indptr.copy())
        result = build(parts, shape=matrix.shape)
    else:
        entries = matrix.tocoo()
        places = (entries.row, entries.col)
        result = sparse.csr_array((entries.data.astype(wide), places), shape=matrix.shape)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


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
        array: Any = column.array
        stored, fill = array.sp_values, array.fill_value
        fill = np.nan if pd.isna(fill) else fill

        def spread(dtype: Any) -> Array:
            dense = np.full(len(column), fill, dtype=dtype)
            dense[array.sp_index.indices] = stored
            return dense

        if stored.dtype.kind not in "biuf":
            return spread(object)
        return _exactly(spread(float), lambda: spread(object))
    if column.dtype.kind not in "biuf":
        return column.to_numpy(dtype=object)
    return _exactly(column.to_numpy(dtype=float, na_value=np.nan), column.tolist)


def _unwrap_arrow(column: Any) -> Any:
    """Return the Arrow column inside a pandas one: pandas cannot convert all of Arrow's types."""
    backed = isinstance(column, pd.Series) and isinstance(column.dtype, pd.ArrowDtype)
    return column.array.__arrow_array__() if backed else column


def _from_columnar(column: Any) -> Array:
    times = times_of(column)
    if times is not None and times.part != "time":  # A time of day must not pass for a duration.
        return without_zone(times.values)
    if is_instance(column, "polars", "Series"):
        if column.dtype.is_integer() or column.dtype.is_float():
            return _exactly(column.cast(float).to_numpy(), column.to_list)
        objects = column.to_list()
    else:
        types = sys.modules["pyarrow"].types
        if types.is_integer(column.type) or types.is_floating(column.type):
            return _exactly(np.asarray(column), column.to_pylist)
        objects = column.to_pylist()
    return np.fromiter(objects, dtype=object, count=len(objects))
