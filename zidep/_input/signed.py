"""Columns with negative values, which are read by their ranks."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from zidep._input.rows.record import Rows
from zidep._input.values.columns import Columns
from zidep._typing import Array


def rank_signed_columns(columns: Columns, rows: Rows) -> Columns:
    """Replace each column that has a negative value by its ranks. The others stay as they are."""
    signed = signed_positions(columns)
    if len(signed) == 0:
        return columns
    source = columns.by_column()
    ranks = np.empty((columns.n_rows, len(signed)))
    originals = dict(columns.originals)
    for k, position in enumerate(signed):
        ranks[:, k], by_rank = as_ranks(source.column(position), rows, lowest_is_zero=False)
        originals[position] = columns.exact_values(position, by_rank)

    if sparse.issparse(columns.values):
        order = np.arange(columns.n_columns)
        order[signed] = columns.n_columns + np.arange(len(signed))
        both = sparse.hstack([source.values, sparse.csc_array(ranks)], format="csc")
        values = sparse.csc_array(both[:, order])
    else:
        values = columns.values.astype(float)
        values[:, signed] = ranks
    return replace(columns, values=values, originals=originals)


def as_ranks(values: Array, rows: Rows, *, lowest_is_zero: bool) -> tuple[Array, Array]:
    """Rank a column on the rows that count. Also return the value that each rank stands for.

    The ranks start at 1, so that none is a zero, unless the lowest value is one. But two values are
    a no and a yes, whatever they are.
    """
    counted = rows.pick(values)
    distinct = np.unique(counted[~np.isnan(counted)])
    starts_at_zero = len(distinct) == 2 or (lowest_is_zero and distinct[0] == 0)
    ranks = distinct.searchsorted(values).clip(max=max(len(distinct) - 1, 0))
    if not starts_at_zero:
        ranks += 1
        distinct = np.append(distinct[0] if len(distinct) else [0, 0], distinct)
    return np.where(np.isnan(values), np.nan, ranks), distinct


def signed_positions(columns: Columns) -> Array:
    is_signed = np.asarray((columns.values < 0).sum(axis=0)) > 0
    return np.flatnonzero(is_signed)
