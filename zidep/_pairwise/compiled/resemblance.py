"""How a block's rows resemble each other within their groups, at the cost of its entries alone.

The twin, for one column on all its rows, is `_core.testing.related.resemblance`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from zidep._core.testing.related import Resemblance, resemblance_from_sums
from zidep._pairwise.compiled.kernels.arrays import Entries, Masses
from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array


def block_resemblance(entries: Entries, masses: Masses, rows: SortedRows) -> Resemblance:
    assert rows.grouping is not None
    n_columns = len(masses.missing)
    zero_levels = entries.first_level[:-1]
    n_levels = np.diff(entries.first_level)
    column_starts = entries.first_entry[entries.first_level[entries.first_margin]]

    group, sizes = rows.grouping.group, rows.grouping.sizes
    weights = rows.masses
    starts = np.arange(rows.n_rows + 1, dtype=np.int32)
    members = sparse.csr_array((weights, group.astype(np.int32), starts), (rows.n_rows, len(sizes)))
    parts = np.ones(rows.n_rows), starts[:-1], rows.first_row
    in_strata = sparse.csr_array(parts, (rows.n_strata, rows.n_rows)) @ members

    def by_group(per_level: Array) -> Any:
        """Add up a value of each entry's level, for each column and group."""
        values = per_level.repeat(np.diff(entries.first_entry))
        parts = values, entries.rows.view(np.int32), column_starts.astype(np.int32)
        return sparse.csr_array(parts, shape=(n_columns, rows.n_rows)) @ members

    # A score is a lift less its margin's mean. A missing row gets that mean as its lift.
    n = np.maximum(masses.cumulative[entries.first_level[1:] - 1], 1)
    means = masses.mean_lift / n
    lifts = masses.lift * np.where(means > 0, 1 / n, 0).repeat(n_levels)
    lifts[zero_levels] = means
    parts = means, entries.stratum, entries.first_margin
    by_stratum = sparse.csr_array(parts, shape=(n_columns, rows.n_strata))
    squared_sums = _squared_differences(by_group(lifts), by_stratum, in_strata)

    squared_sizes = np.full(n_columns, sizes @ sizes)
    if masses.missing.any():
        is_missing = np.zeros(len(lifts))
        is_missing[zero_levels] = 1
        lost = by_group(is_missing)
        squared_sizes += (lost * lost).sum(axis=1) - 2 * (lost @ sizes)

    squared_scores = np.bincount(entries.column, masses.shapes.squares, n_columns)
    n_present = sizes.sum() - masses.missing
    return resemblance_from_sums(
        squared_sums, squared_scores, squared_sizes, n_present, rows.grouping
    )


def _squared_differences(lifts: Any, means: Any, counts: Any) -> Array:
    """Add up the squares in each row of `lifts - means @ counts`, which itself would be dense."""
    n_strata, n_groups = counts.shape
    if n_strata > n_groups:
        differences = lifts - means @ counts
        return (differences * differences).sum(axis=1)
    crossed = (lifts @ counts.T) * means
    of_means = (means @ (counts @ counts.T)) * means
    squares = sparse.csr_array((lifts.data**2, lifts.indices, lifts.indptr), shape=lifts.shape)
    return squares.sum(axis=1) - 2 * crossed.sum(axis=1) + of_means.sum(axis=1)
