"""Replicates, and values, that cannot be combined or that hardly anyone would mean."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from zidep._input import (
    Columns,
    Rows,
    fractional_weights_error,
    look_like_ids,
    row_units,
    some_rows,
)
from zidep._replicates.adjustment import FEWEST_ROWS, ROWS_PER_COLUMN
from zidep._typing import Array
from zidep._warnings import warn

_MOST_LOST = 0.1
# So many fractional labels are taken for a measurement, and so many units for the rows' depths.
_MANY_LABELS = _MANY_UNITS = 10
_IF_TINY = (
    "For many tiny replicates, use zi_corr_pairs, with their labels as strata or as groups instead."
)


def check_replicates(rows: Rows) -> None:
    assert rows.condition is not None
    if not rows.has_frequency_weights:
        raise fractional_weights_error("zi_corr_meta")
    labels = rows.condition.values
    n = len(rows.condition.codes) if rows.weights is None else rows.weights.sum()
    if len(labels) == 1:
        raise ValueError(
            f"by has only one replicate, {labels.tolist()[0]!r}, so nothing can repeat. Pass the "
            "rows of several donors, sites or years. For one alone, use zi_corr_pairs."
        )
    if_continuous = (
        "by names each row's replicate, such as its donor or site. To adjust for a continuous "
        "variable, pass it as covariates."
    )
    if look_like_ids(len(labels), n):
        raise ValueError(
            f"by has {len(labels):,} distinct values in {n:,.0f} rows: too many to be replicates. "
            f"{if_continuous} {_IF_TINY}"
        )
    if labels.dtype.kind == "f" and np.count_nonzero(labels.to_numpy(float) % 1) > _MANY_LABELS:
        warn(
            f"by looks continuous, and each of its {len(labels):,} values is read as a replicate. "
            f"{if_continuous} If these are labels, convert them to text."
        )


def check_used_rows(used: Array, n: float) -> None:
    """Take the rows that each replicate could use, and those that all were given."""
    n_replicates, lost = np.count_nonzero(used), n - used.sum()
    message = (
        f"Rows are left out, {lost:,.0f} of {n:,.0f}: with an exposure or covariates, each stratum "
        f"of a replicate needs {FEWEST_ROWS} rows, and {ROWS_PER_COLUMN} for each fitted column. "
        f"That leaves {n_replicates:,} of {len(used):,} replicates. Merge the strata, or use fewer "
        f"covariates. {_IF_TINY}"
    )
    if n_replicates < 2:
        raise ValueError(message)
    if lost > _MOST_LOST * n:
        warn(message)
    if n_replicates == 2:
        warn(
            "by leaves only two replicates, for which the test has almost no power. For an answer "
            "about these two alone, use zi_corr_pairs with them as strata."
        )


def without_absent_columns(table: Columns, label: Any) -> Columns:
    """Turn the columns that one replicate lacks throughout into zeros, so that they sit it out."""
    if not table.has_missing:
        return table
    entries = table.entries(np.arange(table.n_rows))
    is_missing = np.isnan(entries.data)
    n_missing = np.bincount(entries.col[is_missing], minlength=table.n_columns)
    if len(in_part := np.flatnonzero(n_missing % table.n_rows)):
        raise ValueError(
            f"Column {table.names[in_part].tolist()[0]!r} is missing in "
            f"{n_missing[in_part[0]]:,} of the {table.n_rows:,} rows of the replicate {label!r}. "
            "zi_corr_meta takes a column that a replicate has whole, or lacks whole. Drop those "
            "rows first, or make the column missing throughout that replicate."
        )
    places = entries.row[~is_missing], entries.col[~is_missing]
    values = sparse.csr_array((entries.data[~is_missing], places), entries.shape)
    return replace(table, values=values, has_missing=False)


def warn_if_normalized(sides: list[Any], first_rows: list[Columns]) -> None:
    """One unit for all rows changes no rank, so only units that differ count."""
    for side, table in zip(sides, first_rows, strict=True):
        if isinstance(side, Columns) and side.was_normalized:
            return
        is_logged = not isinstance(side, Columns) and side.was_logged and not table.are_whole
        units = row_units(table.entries(some_rows(np.arange(table.n_rows))))
        if is_logged or len(np.unique(units)) > _MANY_UNITS:
            warn(
                "The values look like normalized counts, such as counts per million or their "
                "logarithms. Values that were divided by each row's depth look associated through "
                "that depth, in every replicate alike. Pass the raw counts, as with "
                "layer='counts', and the depth as exposure."
            )
            return
