"""Say when the strata are too small for the latent correlation, of many pairs or of one."""

import numpy as np

from zidep._core.measures.small_strata import small_strata_warning
from zidep._core.tables.joint import encode
from zidep._input import CheckedTable, Rows
from zidep._pairwise import Comparison
from zidep._scoring.sample import Sample
from zidep._typing import Array
from zidep._warnings import warn

_MOST_JUDGED = 9


def check_latent(comparison: Comparison) -> None:
    """Warn if the strata are too small for the latent correlation."""
    rows = comparison.rows
    sizes = rows.finest_sizes()
    if len(sizes) < 2:
        return
    x = _some_margins(comparison.x, rows)
    y = x if comparison.is_symmetric else _some_margins(comparison.y, rows)
    if warning := small_strata_warning(x, y, sizes):
        warn(warning)


def _some_margins(columns: CheckedTable, rows: Rows) -> list[Array]:
    """Return the masses of the levels of a few columns, from the sparsest to the densest."""
    margins = []
    for column in columns.take(columns.spread_by_density(_MOST_JUDGED)).load().each_column():
        values = rows.pick(column)
        present = ~np.isnan(values)
        weights = None if rows.weights is None else rows.weights[present]
        margins.append(np.bincount(encode(values[present]).codes.astype(np.intp), weights))
    return margins


def latent_warning(sample: Sample) -> str | None:
    table = sample.table
    sizes = max(sample.rows.finest_sizes(), sample.sizes, key=np.count_nonzero)
    if len(sizes) < 2:
        return None
    x, y = (
        np.bincount(np.unique(axis.values, return_inverse=True)[1][axis.level], table.mass)
        for axis in (table.x, table.y)
    )
    return small_strata_warning([x], [y], sizes)
