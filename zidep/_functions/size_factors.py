"""`size_factors`: each row's size, for counts that are parts of a whole."""

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import batches
from zidep._input import Columns, check_layer, read_columns, unwrap, warn_if_logged
from zidep._typing import Array, TableLike
from zidep._warnings import warn

# Proportions that were rounded for print still add up to within this share of their total.
_ROUNDING = 0.03
# Fewer rows than this give no discoveries, false or true.
_FEWEST_JUDGED = 10


def size_factors(X: TableLike, *, layer: str | None = None) -> pd.Series | Array:
    """Return each row's size factor, to pass as `exposure` for compositional counts.

    When one taxon blooms, all the others fall together at the same depth, and look associated. The
    size factor follows those others: it is the geometric mean of a row's counts, each plus one
    half. It assumes that most columns are not associated with each other, and warns if there
    are fewer than 2 sqrt(n) of them for n rows, which is 200 for 10,000 rows.

    Parameters
    ----------
    X : table of shape (n_rows, n_columns)
        Raw counts, in any container that `zi_corr_matrix` takes. Sparse input stays sparse, and
        missing values are skipped. Proportions are refused.
    layer : str, optional
        The layer of an AnnData to read.

    Returns
    -------
    Series or ndarray of shape (n_rows,)
        A Series if the rows have labels. NaN for a row without any value.

    See Also
    --------
    zi_corr_pairs : Takes the size factors as its `exposure`.

    Examples
    --------
    >>> import zidep
    >>> zidep.size_factors([[0, 4], [4, 12], [40, 40]])
    array([ 1.5,  7.5, 40.5])
    """
    check_layer(layer, X)
    source = unwrap(X, layer=layer)
    columns = read_columns(source)
    warn_if_logged(source, columns)
    if columns.categories:
        name = source.label(min(columns.categories))
        raise ValueError(f"Column {name!r} holds ordered text, but size factors need counts.")
    logs, totals, n_present = _add_up_rows(columns)
    _refuse_proportions(columns, totals)
    _warn_of_few_columns(columns)
    sizes = np.exp(logs / np.where(n_present > 0, n_present, np.nan)) / 2
    return sizes if source.index is None else pd.Series(sizes, source.index, name="size factor")


def _add_up_rows(columns: Columns) -> tuple[Array, Array, Array]:
    """Return each row's sum of log(1 + 2 x), which is 0 for a zero, its total, and its values."""
    values = columns.by_row().matrix()
    if columns.originals:
        values = np.column_stack([columns.as_floats(i) for i in range(columns.n_columns)])

    sums = np.empty((3, columns.n_rows))
    for rows in batches(columns.n_rows, values.size / columns.n_rows):
        part = values[rows].astype(float)
        entries = part.data if sparse.issparse(part) else part
        missing = np.isnan(entries)
        counts = np.where(missing, 0, entries)
        for total, terms in zip(sums, (np.log1p(2 * counts), counts, missing), strict=True):
            entries[...] = terms
            total[rows] = part.sum(axis=1)
    logs, totals, n_missing = sums
    return logs, totals, columns.n_columns - n_missing


def _warn_of_few_columns(columns: Columns) -> None:
    """A column is part of its own size factor, which shifts z by about sqrt(rows) / columns."""
    needed = 2 * np.sqrt(columns.n_rows)
    if columns.n_columns < needed and columns.n_rows >= _FEWEST_JUDGED:
        warn(
            f"Size factors from {columns.n_columns:,} columns are too few for {columns.n_rows:,} "
            f"rows, which need about {needed:,.0f}. Each column is part of its own size factor, so "
            "at equal sizes unrelated columns look negatively associated. Take the size factors "
            "from the whole table before you choose columns, or use a measured depth as exposure."
        )


def _refuse_proportions(columns: Columns, totals: Array) -> None:
    totals = totals[totals > 0]
    if columns.are_whole:
        return
    are_equal = len(totals) > 1 and np.quantile(totals, 0.5) >= (1 - _ROUNDING) * totals.max()
    if are_equal or totals.max() <= 1 + _ROUNDING:
        raise ValueError(
            "X looks like proportions: its values are not whole numbers, and its rows add up to "
            f"at most {totals.max():.4g}, or to just that. A size factor adds one half to each "
            "count, which is no small number beside a proportion, and the rows' sizes are gone. "
            "Pass the raw counts."
        )
