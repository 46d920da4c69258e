"""One reader for each kind of container. It gives the data and their labels together."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._compat.anndata import owner_of, whole_of
from zidep._input.values.extraction import from_array_like, is_dask, is_instance
from zidep._input.values.lazy_frames import LazyFrame, as_lazy_frame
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
    elif is_instance(container, "anndata", "Raw"):
        source = _read_raw(container, name, stays_on_disk)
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


def open_slice(container: Any, name: str) -> Source:
    """Open a part of a table. It may have no columns."""
    return _read(container, name)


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
    if _holds_anndata(container):
        raise ValueError(
            f"{name} holds several AnnData, and zidep takes one. Join them with "
            "anndata.concat(parts, label='sample'), and pass 'sample' as by or as strata. For "
            "files that do not fit in memory, use anndata.experimental.concat_on_disk."
        )
    if isinstance(container, list | tuple | np.ndarray):
        return _read_array(in_plain_unit(from_array_like(container, name)), name)
    if sparse.issparse(container):
        return _read_array(container, name)
    if not is_dask(container) and (lazy := as_lazy_frame(container)):
        return _read_lazy_frame(lazy, name)
    if is_instance(container, "polars", "DataFrame", "Series"):
        return _read_polars(container, name)
    if is_instance(container, "pyarrow", "Table", "RecordBatch"):
        return Source(list(container.columns), pd.Index(container.schema.names), name=name)
    if is_instance(container, "pyarrow", "Array", "ChunkedArray"):
        return Source([container], name=name, is_vector=True)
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
    if is_instance(container, "polars", "Series"):
        return Source([container], pd.Index([container.name]), name=name, is_vector=True)
    return Source(container.get_columns(), pd.Index(container.columns), name=name)


def _holds_anndata(container: Any) -> bool:
    """NumPy would index each of their values, one by one."""
    if isinstance(container, list | tuple | dict):
        items = container.values() if isinstance(container, dict) else container
        return is_anndata(next(iter(items), None))
    return type(container).__name__ in ("AnnCollection", "AnnCollectionView", "MuData")


def _read_lazy_frame(frame: LazyFrame, name: str) -> Source:
    if name in VECTORS:
        raise ValueError(
            f"{name} is a query of its own, and two queries need not give their rows in one order. "
            f"Keep its columns in X, and pass their names as {name}."
        )
    slices = [part for part in frame.slices() if len(part)]
    if not slices:
        raise ValueError(f"{name} has no rows (shape={(0, len(frame.labels))}).")
    return _read(frame.join(slices), name)


def _read_anndata(adata: Any, name: str, layer: str | None, stays_on_disk: bool) -> Source:
    layers = _layers_of(adata)
    if layer is not None and layer not in layers:
        raise KeyError(f"{name} has no layer {layer!r}. Its layers are {layers}.")

    whole, rows, columns = whole_of(adata)
    labels = adata.var_names
    is_raw = layer == "raw" and "raw" not in adata.layers
    if is_raw:  # It keeps its own columns, whichever the AnnData has.
        stored, labels, columns = whole.raw.X, whole.raw.var_names, slice(None)
    else:
        stored = _values_of(whole, layer)
    if stored is None:
        raise ValueError(f"{name} is an AnnData without X. Pass one of {layers} as layer.")

    if stays_on_disk and can_stay_on_disk(stored):
        data = OnDisk.of(stored)[rows, columns]
    elif is_raw:
        source = _read(stored, name)
        data = (source.take_rows(np.arange(whole.n_obs)[rows]) if adata.is_view else source).data
    else:
        data = _read(_values_of(adata, layer), name).data
    return _with_annotations(Source(data, labels, name=name), adata, layer)


def _layers_of(adata: Any) -> list[str]:
    layers = [key for key in adata.layers if key is not None]
    return layers if adata.raw is None or "raw" in layers else [*layers, "raw"]


def _values_of(adata: Any, layer: str | None) -> Any:
    if layer is not None:
        return adata.layers[layer]
    try:
        return adata.X
    except KeyError:  # A backed file need not have one.
        return None


def _with_annotations(source: Source, adata: Any, layer: str | None) -> Source:
    obs = _read(adata.obs, source.name).data
    return replace(
        source,
        index=obs.index,
        index_kind="anndata",
        obs=obs,
        obsm=adata.obsm,
        layers=tuple(other for other in _layers_of(adata) if other != layer),
        was_logged="log1p" in adata.uns,
    )


def _read_raw(raw: Any, name: str, stays_on_disk: bool) -> Source:
    owner = owner_of(raw)
    if not owner.isbacked:
        source = unwrap(raw.X, name, stays_on_disk=stays_on_disk)
    else:  # On disk, `X` has all the file's columns, whichever of them were chosen.
        source = _read_anndata(owner, name, "raw", stays_on_disk)
        source = source.take_columns(_positions_on_disk(raw.var_names, source.names, name))
    source = replace(source, labels=raw.var_names)
    if source.shape[0] == owner.n_obs:
        return replace(_with_annotations(source, owner, "raw"), layers=())
    return replace(source, index=raw.obs_names, index_kind="anndata")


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
