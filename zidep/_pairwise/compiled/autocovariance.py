"""How a block's scores covary between related rows, at the cost of its entries alone."""

import numpy as np
from scipy import sparse

from zidep._core.testing.autocovariance import Autocovariance, Scores, autocovariance
from zidep._pairwise.compiled.kernels.arrays import Entries, Masses
from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array, Sparse


def block_autocovariance(entries: Entries, masses: Masses, rows: SortedRows) -> Autocovariance:
    assert rows.dependence is not None
    n_columns = len(masses.missing)
    zero_levels = entries.first_level[:-1]
    column_starts = entries.first_entry[entries.first_level[entries.first_margin]]

    def by_row(per_level: Array) -> Sparse:
        """Return a value of each entry's level, as a matrix of columns by rows."""
        values = per_level.repeat(np.diff(entries.first_entry))
        parts = values, entries.rows.view(np.int32), column_starts.astype(np.int32)
        return sparse.csr_array(parts, shape=(n_columns, rows.n_rows))

    # A score is a shifted score less its margin's mean. A missing row gets that mean as its shifted
    # score.
    n = np.maximum(masses.cumulative[entries.first_level[1:] - 1], 1)
    means = masses.mean_shifted / n
    shifted = masses.shifted * np.where(means > 0, 1 / n, 0).repeat(np.diff(entries.first_level))
    shifted[zero_levels] = means
    scaled_means = means * np.sqrt(rows.totals[entries.stratum])
    parts = scaled_means, entries.stratum.astype(np.int32), entries.first_margin.astype(np.int32)

    missing = sparse.csr_array((n_columns, rows.n_rows))
    if masses.missing.any():
        is_missing = np.zeros(len(shifted))
        is_missing[zero_levels] = 1
        missing = by_row(is_missing).copy()  # The rows are the block's own.
        missing.eliminate_zeros()

    scores = Scores(
        shifted=by_row(shifted),
        means=sparse.csr_array(parts, shape=(n_columns, rows.n_strata)),
        missing=missing,
        squares=np.bincount(entries.column, masses.moments.squares, n_columns),
        n=rows.dependence.n - masses.missing,
    )
    return autocovariance(scores, rows.dependence)
