"""Every kind of table. Each function takes the counts, the rows' own columns and a folder.

It returns the table, and any options that it needs. A table that holds the rows' columns gets the
options by name, and any other as arrays.
"""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from scipy import sparse

ARRAYS, FRAMES = {}, {}


def array(function):
    ARRAYS[function.__name__] = function
    return function


def frame(function):
    FRAMES[function.__name__] = function
    return function


@array
def numpy(counts, obs, folder):
    return counts.to_numpy()


@array
def masked(counts, obs, folder):
    return np.ma.array(counts.fillna(7).to_numpy(), mask=counts.isna().to_numpy())


@array
def csr(counts, obs, folder):
    return sparse.csr_array(counts.to_numpy())


@array
def csc(counts, obs, folder):
    return sparse.csc_matrix(counts.to_numpy())


def in_chunks(values):
    return pytest.importorskip("dask.array").from_array(values, chunks=(250, 7), asarray=False)


@array
def dask_array(counts, obs, folder):
    return in_chunks(counts.to_numpy())


@array
def dask_masked(counts, obs, folder):
    return in_chunks(masked(counts, obs, folder))


@array
def dask_coo(counts, obs, folder):
    return in_chunks(counts.to_numpy()).map_blocks(sparse.coo_matrix)


@array
def dask_of_unknown_length(counts, obs, folder):
    values = in_chunks(counts.to_numpy())
    return values[in_chunks(np.ones(counts.shape))[:, 0] > 0]


@frame
def pandas(counts, obs, folder):
    return counts.join(obs)


@frame
def pandas_nullable(counts, obs, folder):
    return counts.join(obs).convert_dtypes()


@frame
def polars(counts, obs, folder):
    return pl.from_pandas(counts.join(obs))


@frame
def arrow(counts, obs, folder):
    """Each chunk has a dictionary of its own."""
    rows = counts.join(obs)
    parts = [pa.Table.from_pandas(part, preserve_index=False) for part in (rows[:300], rows[300:])]
    if "donor" in rows:
        place = rows.columns.get_loc("donor")
        parts = [p.set_column(place, "donor", p["donor"].dictionary_encode()) for p in parts]
    return pa.concat_tables(parts)


def parquet(counts, obs, folder):
    for k, start in enumerate(range(0, len(counts), 350)):
        counts.join(obs)[start : start + 350].to_parquet(folder / f"{k}.parquet", index=False)
    return sorted(map(str, folder.glob("*.parquet")))


@frame
def polars_lazy(*given):
    return pl.scan_parquet(parquet(*given))


@frame
def arrow_dataset(*given):
    return pyarrow.dataset.dataset(parquet(*given))


@frame
def duckdb(*given):
    return pytest.importorskip("duckdb").connect().read_parquet(parquet(*given))


@frame
def dask_frame(*given):
    return pytest.importorskip("dask.dataframe").read_parquet(parquet(*given))


def cells(counts, obs, folder, how="memory", store=sparse.csr_matrix, layer=None):
    anndata = pytest.importorskip("anndata")
    if how in ("lazy", "zarr") and not hasattr(anndata.experimental, "read_lazy"):
        pytest.skip("This anndata cannot read lazily.")
    genes = pd.DataFrame(index=counts.columns)
    found = anndata.AnnData(store(counts.to_numpy()), obs.rename(index=str), genes)
    if layer == "raw":
        found.raw = found
        found = found[:, :3].copy()
    elif layer is not None:
        found.layers[layer], found.X = found.X, found.X * 0

    if how == "zarr":
        found.write_zarr(folder / "cells.zarr")
        found = anndata.experimental.read_lazy(folder / "cells.zarr")
    elif how != "memory":
        found.write_h5ad(folder / "cells.h5ad")
        read = anndata.experimental.read_lazy if how == "lazy" else anndata.read_h5ad
        found = read(folder / "cells.h5ad", **({} if how == "lazy" else {"backed": "r"}))
    return found, {"layer": layer}


FRAMES |= {
    "anndata": cells,
    "anndata_raw": partial(cells, layer="raw"),
    "backed": partial(cells, how="backed"),
    "backed_dense": partial(cells, how="backed", store=np.asarray),
    "backed_csc": partial(cells, how="backed", store=sparse.csc_matrix),
    "backed_raw": partial(cells, how="backed", layer="raw"),
    "lazy_layer": partial(cells, how="lazy", layer="counts"),
    "lazy_raw_csc": partial(cells, how="lazy", store=sparse.csc_matrix, layer="raw"),
    "zarr": partial(cells, how="zarr"),
}
