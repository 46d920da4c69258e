"""One reader for each kind of container. It gives the data and their labels together."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._compat.anndata import owner_of, whole_of
from zidep._input.values.extraction import from_array_like, is_instance
from zidep._input.values.on_disk import OnDisk, can_stay_on_disk
from zidep._input.values.source import VECTORS, Source
from zidep._input.values.times import in_plain_unit


def unwrap(
    container: Any,
    name: str = "X",
    *,
    allow_vector: bool = False,
    layer: str | None = None,
    stays_on_disk: bool = False,
) -> Source:
    """Open any supported container, without looking at the values. A vector becomes one column.

    Only an AnnData has a `layer`. What `stays_on_disk`, and can, gives data that are `OnDisk`.
    """
    if is_anndata(container):
        source = _read_anndata(container, name, layer, stays_on_disk)
    elif stays_on_disk and can_stay_on_disk(container):
        source = Source(OnDisk.of(container), name=name)
    else:
        source = _read(container, name)
    n_rows, n_columns = source.shape
    if source.is_vector and not allow_vector:
        advice = " Reshape your data to (n_rows, n_columns)."
        raise _shape_error(name, f"an array of shape {(n_rows,)}", advice)
    if n_rows == 0:
        advice = "" if source.labels is None else " In a groupby, observed=True skips empty groups."
        raise ValueError(f"{name} has no rows (shape={source.shape}).{advice}")
    if n_columns == 0:
        raise ValueError(
            f"{name} has no columns: 0 feature(s) (shape={source.shape}) while a minimum of 1 is "
            "required."
        )
    return source


def check_layer(layer: str | None, *containers: Any) -> None:
    if layer is not None and not any(map(is_anndata, containers)):
        kind = type(containers[0]).__name__
        raise ValueError(f"layer={layer!r} names a layer of an AnnData, but X is a {kind}.")


def is_anndata(container: Any) -> bool:
    return is_instance(container, "anndata", "AnnData")


def _read(container: Any, name: str) -> Source:
    if isinstance(container, Source):
        return replace(container, name=name)
    if isinstance(container, pd.DataFrame):
        return Source(container, container.columns, container.index, name)
    if isinstance(container, pd.Series):
        return replace(_read(container.to_frame(), name), is_vector=True)
    if isinstance(container, pd.MultiIndex):
        frame = container.to_frame(index=False, allow_duplicates=True)
        return replace(_read(frame, name), index=None)
    if isinstance(container, pd.Index | pd.api.extensions.ExtensionArray):
        return replace(_read(pd.Series(container), name), index=None)
    if isinstance(container, list | tuple | np.ndarray):
        return _read_array(in_plain_unit(from_array_like(container, name)), name)
    if sparse.issparse(container):
        return _read_array(container, name)
    if is_instance(container, "polars", "DataFrame", "Series", "LazyFrame"):
        return _read_polars(container, name)
    if is_instance(container, "pyarrow", "Table", "RecordBatch"):
        return Source(list(container.columns), pd.Index(container.schema.names), name=name)
    if is_instance(container, "pyarrow", "Array", "ChunkedArray"):
        return Source([container], name=name, is_vector=True)
    if is_instance(container, "anndata", "Raw"):
        return _read_raw(container, name)
    if is_instance(container, "xarray", "DataArray", "Dataset"):
        return _read_xarray(container, name)
    if hasattr(type(container), "__dask_graph__"):
        return _read_dask(container, name)
    if type(container).__module__.startswith("anndata") and hasattr(container, "to_memory"):
        return _read(container.to_memory(), name)  # A sparse matrix on disk stays sparse.
    return _read_unknown(container, name)


def _read_array(array: Any, name: str) -> Source:
    if array.ndim == 1:
        return Source(array.reshape((array.shape[0], 1)), name=name, is_vector=True)
    if array.ndim != 2:
        raise _shape_error(name, f"an array of shape {array.shape}")
    return Source(array, name=name)


def _read_polars(container: Any, name: str) -> Source:
    if is_instance(container, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a LazyFrame. Call .collect() on it first.")
    if is_instance(container, "polars", "Series"):
        return Source([container], pd.Index([container.name]), name=name, is_vector=True)
    return Source(container.get_columns(), pd.Index(container.columns), name=name)


def _read_anndata(adata: Any, name: str, layer: str | None, stays_on_disk: bool) -> Source:
    layers = [key for key in adata.layers if key is not None]
    if layer is not None and layer not in layers:
        raise KeyError(f"{name} has no layer {layer!r}. Its layers are {layers}.")
    whole, rows, columns = whole_of(adata)
    if stays_on_disk and can_stay_on_disk(stored := _values_of(whole, layer)):
        data = OnDisk.of(stored)[rows, columns]
    elif (values := _values_of(adata, layer)) is not None:
        data = _read(values, name).data
    else:
        raise ValueError(f"{name} is an AnnData without X. Pass one of {layers} as layer.")
    obs = _read(adata.obs, name).data
    was_logged = "log1p" in adata.uns
    return Source(
        data,
        adata.var_names,
        obs.index,
        name,
        index_kind="anndata",
        obs=obs,
        obsm=adata.obsm,
        was_logged=was_logged,
    )


def _values_of(adata: Any, layer: str | None) -> Any:
    return adata.X if layer is None else adata.layers[layer]


def _read_raw(raw: Any, name: str) -> Source:
    owner = owner_of(raw)
    if owner.isbacked:
        # On disk, `X` has all the file's columns, whichever of them were chosen.
        whole = replace(_read(owner.raw.X, name), labels=owner.raw.var_names)
        data = whole.take_columns(_positions_on_disk(raw.var_names, owner.raw.var_names, name)).data
    else:
        data = _read(raw.X, name).data
    was_logged = "log1p" in owner.uns
    return Source(
        data, raw.var_names, raw.obs_names, name, index_kind="anndata", was_logged=was_logged
    )


def _positions_on_disk(chosen: pd.Index, stored: pd.Index, name: str) -> Any:
    if chosen.equals(stored):
        return np.arange(len(stored))
    unambiguous = np.flatnonzero(~stored.duplicated(keep=False))
    found = stored[unambiguous].get_indexer(chosen)
    if (found < 0).any():
        raise ValueError(
            f"{name} has some columns of a backed raw, and the file does not have exactly one "
            f"column named {chosen[found < 0][0]!r}. Call .to_memory() on the AnnData first."
        )
    return unambiguous[found]


def _read_xarray(array: Any, name: str) -> Source:
    if is_instance(array, "xarray", "Dataset"):
        raise ValueError(f"{name} is an xarray Dataset. Pass one variable, or .to_dataframe().")
    if array.ndim not in (1, 2):
        raise _shape_error(name, f"an array of shape {array.shape}")
    array = array.compute()
    index = array.indexes.get(array.dims[0])
    if array.ndim == 1:
        series = array.to_series()
        if isinstance(array.dtype, pd.CategoricalDtype):  # to_series gives only the values.
            series = series.astype(array.dtype)
        return replace(_read(series, name), index=index)
    return replace(_read(array.data, name), labels=array.indexes.get(array.dims[1]), index=index)


def _read_dask(collection: Any, name: str) -> Source:
    computed = collection.compute()
    if type(computed) is type(collection):
        return _read_unknown(computed, name)
    return replace(_read(computed, name), index_kind="lazy")


def _read_unknown(container: Any, name: str) -> Source:
    kind = type(container)
    refusal = f"{name} is a {kind.__name__}, which zidep cannot read. Convert it first"
    has_columns = hasattr(kind, "columns")
    if has_columns and not hasattr(kind, "__array__"):
        ways = [way for way in ("df", "to_pandas", "toPandas") if hasattr(kind, way)]
        raise ValueError(f"{refusal}, with .{ways[0]}()." if ways else f"{refusal} to a frame.")
    try:
        values = from_array_like(np.asanyarray(container), name)
    except Exception as error:  # Another library's conversion can raise anything.
        raise ValueError(f"{refusal} to a NumPy array, a sparse matrix or a frame.") from error
    if values.ndim == 0:
        raise _shape_error(name, kind.__name__)
    source = _read_array(values, name)
    if has_columns and not source.is_vector:
        source = replace(source, labels=pd.Index(list(container.columns)))
    if isinstance(getattr(container, "index", None), pd.Index):
        source = replace(source, index=container.index, index_kind="lazy")
    return source


def _shape_error(name: str, got: str, advice: str = "") -> ValueError:
    wanted = "a vector" if name in VECTORS else "a table with rows and columns"
    return ValueError(f"{name} must be {wanted}; got {got}.{advice}")
