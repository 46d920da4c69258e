"""Prepare a table that is handed on to scikit-learn, so that it holds the numbers zidep reads."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.values.errors import capital, describe_column
from zidep._input.values.extraction import categories_of, is_instance
from zidep._input.values.labels import factorize
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source
from zidep._typing import Array
from zidep._warnings import list_some


def as_plain_numbers(source: Source, positions: Array, categories: dict[int, list[str]]) -> Any:
    """Return some columns as an array or a CSR matrix. Plain numbers keep their dtype.

    The columns that have `categories` get the codes of those.
    """
    data = source.data
    if sparse.issparse(data):
        return data.tocsr()[:, positions]
    if len(positions) == 0:
        return np.empty((source.shape[0], 0))
    fitted = {k: categories[at] for k, at in enumerate(positions.tolist()) if at in categories}
    source = _with_codes(source.take_columns(positions), fitted)
    data = source.data

    columns = read_columns(source, allow_negative=True)
    if sparse.issparse(columns.values):
        if all(isinstance(dtype, pd.SparseDtype) for dtype in data.dtypes):
            dtypes = [dtype.subtype for dtype in data.dtypes]
            dtype = float if columns.has_missing else np.result_type(*dtypes)
            matrix = columns.values.tocsr()
            # Built from its parts, a matrix gets the 32-bit indices that liblinear needs.
            parts = matrix.data, matrix.indices, matrix.indptr
            return sparse.csr_matrix(parts, matrix.shape, dtype)
        columns = replace(columns, values=columns.values.toarray())
    if not source.is_frame and data.dtype.kind in "biuf":
        return data
    if source.is_frame and not columns.categories:
        natives = [_native(column) for column in source.columns()]
        if all(native is not None for native in natives):
            return np.column_stack(natives)
    return np.column_stack([columns.as_floats(position) for position in range(len(positions))])


def _with_codes(source: Source, categories: dict[int, list[str]]) -> Source:
    """Replace text by its place among the fitted categories. Numbers are taken for such codes."""
    if not categories:
        return source
    columns = [pd.Series(c) if isinstance(c, np.ndarray) else c for c in source.columns()]
    for position, names in categories.items():
        codes, labels = factorize(columns[position])
        places = pd.Index(names).get_indexer(labels.map(str))
        if (places >= 0).all():
            columns[position] = pd.Series(np.append(places, np.nan)[codes])
        elif not all(isinstance(label, Real) for label in labels):
            raise ValueError(
                f"{capital(describe_column(source, position))} has the value "
                f"{labels[places < 0].tolist()[0]!r}, which is not among the fitted categories "
                f"{list_some(names)}. Make it missing, or fit again with all the categories."
            )
    return replace(source, data=columns)


def _native(column: Any) -> Any:
    """Return a column in its own NumPy dtype, or None if it has none that holds it."""
    if (categories := categories_of(column)) is not None and np.isnan(categories.codes).any():
        return None
    if isinstance(column, pd.Series):
        if not isinstance(column.dtype, np.dtype) and column.hasnans:
            return None
    elif is_instance(column, "polars", "Series") and "128" in str(column.dtype):
        return None
    values = np.asarray(column)
    return values if values.dtype.kind in "biuf" else None
