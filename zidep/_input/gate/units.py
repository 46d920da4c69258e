"""Tell counts that were divided by each row's depth. A row's unit is what one count became.

Each test takes a sample of the rows. It returns the unit of each row that shows one, and else NaN.
"""

import itertools

import numpy as np
from scipy import sparse

from zidep._input.gate.recovery import FEWEST_ROWS, INVERSES
from zidep._typing import Array

# With fewer columns, whole numbers look like multiples of a unit by chance.
_FEWEST_COLUMNS = 10
_ROUNDING = 1e-4
# Ratios of printed values tie within this much of their logarithm.
_TIED = 2e-3
# The commonest ratio of two columns of small counts has at least this share of their shared rows.
_LEAST_TIED = 0.05


def units_by_multiples(sample: sparse.csr_array) -> Array:
    """In counts per million, several values of a row are one unit, and the next higher is two."""
    units = np.full(sample.shape[0], np.nan)
    lengths = np.diff(sample.indptr)
    rows = np.flatnonzero(lengths)
    starts, values = sample.indptr[rows], np.where(sample.data > 0, sample.data, np.inf)
    if len(rows) == 0:
        return units
    lowest = np.minimum.reduceat(values, starts)
    is_lowest = values == lowest.repeat(lengths[rows])
    n_lowest = np.add.reduceat(is_lowest, starts)
    second = np.minimum.reduceat(np.where(is_lowest, np.inf, values), starts)

    with np.errstate(all="ignore"):
        is_doubled = np.any(
            [np.abs(undo(second) / undo(lowest) - 2) < _ROUNDING for undo in INVERSES], axis=0
        )
        is_whole = (lowest % 1 == 0) & (second % 1 == 0)
        was_rounded = (lowest >= 3) & (np.abs(second - 2 * lowest) <= 1)
        # Raw counts often go from 2 to 4 by chance, but then they are seldom all even.
        are_multiples = np.add.reduceat(sample.data % lowest.repeat(lengths[rows]), starts) == 0
    is_clear = (n_lowest > 2) & (sample.shape[1] >= _FEWEST_COLUMNS)
    shows_unit = np.where(
        is_whole,
        is_clear & (was_rounded | (is_doubled & are_multiples)),
        is_doubled & (n_lowest > 1),
    )
    units[rows[shows_unit]] = lowest[shows_unit]
    return units


def units_by_ratios(sample: Array) -> Array:
    """Each column may have a factor of its own too, such as a gene's length.

    Then the ratio of two columns still ties between rows, while their values do not. It is
    commonest where both counts are 1, and is often twice or half of that.
    """
    units = np.full(len(sample), np.nan)
    for undo in INVERSES[:3]:
        with np.errstate(all="ignore"):
            logs = np.log(undo(sample))
        tied = [_rows_of_tied_ratio(x, y) for x, y in itertools.pairwise(logs.T)]
        if 2 * sum(len(rows) > 0 for rows in tied) >= max(len(tied), 1):
            for column, rows in enumerate(tied):
                if len(rows):
                    units[rows] = np.exp(logs[rows, column] - np.median(logs[rows, column]))
            break
    return units


def _rows_of_tied_ratio(x: Array, y: Array) -> Array:
    """Take the logarithms of two columns."""
    shared = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    if len(shared) < 2 * FEWEST_ROWS:
        return shared[:0]
    ratios = x[shared] - y[shared]
    rising = np.sort(ratios)
    commonest = rising[(rising.searchsorted(rising + _TIED) - np.arange(len(rising))).argmax()]
    once, twice, half = (
        shared[np.abs(ratios - commonest - np.log(factor)) <= _TIED] for factor in (1, 2, 0.5)
    )
    is_tied = len(once) >= max(FEWEST_ROWS, _LEAST_TIED * len(shared))
    has_multiples = min(len(twice), len(half)) >= max(2, len(once) / 20)
    values_differ = len(np.unique(x[once])) > len(once) / 2
    return once if is_tied and has_multiples and values_differ else shared[:0]


def units_by_totals(sample: sparse.csr_array) -> Array:
    """Percentages add up to one total, however they were rounded. Their lowest is about a unit."""
    totals = sample.sum(axis=1)
    typical = np.median(totals)
    has_total = (np.abs(totals - typical) <= 0.005 * typical) & (np.diff(sample.indptr) > 2)
    has_zeros = sample.nnz < sample.shape[0] * sample.shape[1]
    units = np.full(len(totals), np.nan)
    if has_zeros and has_total.mean() > 0.8:
        rows = sample[has_total]
        units[has_total] = np.minimum.reduceat(rows.data, rows.indptr[:-1])
    return units
