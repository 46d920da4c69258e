"""Prepare a table that is handed on to scikit-learn, so that it holds the numbers zidep reads."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.values.columns import read_columns
from zidep._input.values.extraction import is_instance
from zidep._input.values.source import Source
from zidep._typing import Array


def as_plain_numbers(source: Source, positions: Array) -> Any:
    """Return some columns as an array or a CSR matrix. Plain numbers keep their dtype."""
    data = source.data
    if sparse.issparse(data):
        return data.tocsr()[:, positions]
    if len(positions) == 0:
        return np.empty((source.shape[0], 0))
    source = source.take_columns(positions)
    data = source.data

    columns = read_columns(source, allow_negative=True)
    if sparse.issparse(columns.values):
        if all(isinstance(dtype, pd.SparseDtype) for dtype in data.dtypes):
            dtypes = [dtype.subtype for dtype in data.dtypes]
            dtype = float if columns.has_missing else np.result_type(*dtypes)
            return sparse.csr_matrix(columns.values, dtype=dtype)
        columns = replace(columns, values=columns.values.toarray())
    if not source.is_frame and data.dtype.kind in "biuf":
        return data
    if source.is_frame and not columns.categories:
        natives = [_native(column) for column in source.columns()]
        if all(native is not None for native in natives):
            return np.column_stack(natives)
    return np.column_stack([columns.as_floats(position) for position in range(len(positions))])


def _native(column: Any) -> Any:
    """Return a column in its own NumPy dtype, or None if it has none that holds it."""
    if isinstance(column, pd.Series):
        if not isinstance(column.dtype, np.dtype) and column.hasnans:
            return None
    elif is_instance(column, "polars", "Series") and "128" in str(column.dtype):
        return None
    values = np.asarray(column)
    return values if values.dtype.kind in "biuf" else None
