"""Tell raw counts from counts that were transformed, and recover them where that can be done."""

from typing import Any

import numpy as np
from scipy import sparse

from zidep._typing import Array

# These undo log1p, its like in the bases 2 and 10, a square root, and cytometry's arcsinh.
_INVERSES = (
    np.expm1,
    lambda values: np.exp2(values) - 1,
    lambda values: np.power(10.0, values) - 1,
    np.square,
    np.sinh,
)
# What single precision may take from a count, and what a logarithm with two decimals may.
_ROUNDING, _COARSE_ROUNDING = 2e-6, 0.006
# Beyond the first of these, single precision cannot show that a count is whole.
_LARGEST_CHECKED, _LARGEST_RECOVERED = 1e4, 1e9
# A pattern in fewer positive values could be chance.
_FEWEST_VALUES = 10
# Zeros must be missing where the lowest two counts predict so many.
_FEWEST_MISSING_ZEROS = 8
# Normalized rows show in so many rows, of which this share has twice its lowest value next.
_JUDGED_ROWS, _LEAST_DOUBLED = 500, 0.4


def recover_counts(
    entries: sparse.coo_array, copies: Array, has_units: Array
) -> tuple[sparse.csc_array, Array]:
    """Return a table with the counts behind its columns, and the mask of the columns of counts.

    The other columns, which are amounts, stay as they are.
    """
    table = sparse.csc_array(entries, dtype=float)
    is_count = np.zeros(table.shape[1], dtype=bool)
    for column in np.flatnonzero(has_units):
        own = slice(*table.indptr[column : column + 2])
        values, level = np.unique(table.data[own], return_inverse=True)
        mass = np.bincount(level, copies[table.indices[own]])
        counts = _as_counts(values, mass, has_zeros=len(level) < table.shape[0])
        if counts is not None:
            table.data[own], is_count[column] = counts[level], True
    table.eliminate_zeros()
    return table, is_count


def lacks_its_zeros(lowest: Array | float, second: Array | float) -> Any:
    """Say if a column without zeros has a pseudocount, from the rows of its two lowest values.

    Mixed Poisson counts with f1 ones and f2 twos have at least f1^2 / (2 f2) zeros (Chao 1984).
    """
    return lowest * (lowest - 1) / (2 * (second + 1)) >= _FEWEST_MISSING_ZEROS


def some_rows(rows: Array) -> Array:
    """Return as many rows as `row_units` needs, spread evenly."""
    return rows[:: max(len(rows) // _JUDGED_ROWS, 1)]


def row_units(table: Any) -> Array:
    """Return some rows' units if each holds counts in a unit of its own, and otherwise none.

    In counts per million, a row's lowest positive value is mostly one unit, and the next is two.
    """
    entries = sparse.coo_array(table)
    is_positive = entries.data > 0
    row, value = entries.row[is_positive], entries.data[is_positive].astype(float)
    lowest, second = np.full((2, table.shape[0]), np.inf)
    np.minimum.at(lowest, row, value)
    np.minimum.at(second, row, np.where(value > lowest[row], value, np.inf))
    lowest, second = lowest[second < np.inf], second[second < np.inf]

    was_rounded = (lowest >= 3) & (lowest % 1 == 0) & (second % 1 == 0)
    is_doubled = np.abs(second - 2 * lowest) <= np.where(was_rounded, 1, 1e-4 * second)
    with np.errstate(over="ignore", invalid="ignore"):
        for inverse in _INVERSES:
            is_doubled |= np.abs(inverse(second) / inverse(lowest) - 2) < 1e-4
    units = lowest[is_doubled & (lowest != 1)]
    return units if len(units) >= max(_LEAST_DOUBLED * len(lowest), _FEWEST_VALUES) else units[:0]


def _as_counts(values: Array, mass: Array, has_zeros: bool) -> Array | None:
    """Return the count behind each distinct positive value of a column, or None for amounts."""
    is_tied = mass.sum() >= max(2 * len(values), _FEWEST_VALUES)
    counts = _as_whole_numbers(values, mass, is_tied)
    if counts is None or len(counts) < 2:
        return counts
    if not has_zeros and lacks_its_zeros(*mass[:2]):
        counts = counts - counts[0]
    if mass[counts > 0].sum() >= _FEWEST_VALUES and counts[-1] < 2**53:
        counts = counts / np.gcd.reduce(counts.astype(np.int64))
    return counts


def _as_whole_numbers(values: Array, mass: Array, is_tied: bool) -> Array | None:
    is_fraction = values % 1 > 0
    if not is_fraction.any():
        return values
    with np.errstate(over="ignore"):
        undone = [values, *(inverse(values) for inverse in _INVERSES)]
    undone = [counts for counts in undone if counts[-1] < _LARGEST_RECOVERED]
    for counts in undone:
        checked = counts[is_fraction & (counts < _LARGEST_CHECKED)]
        is_telling = counts[0] > 0.5 and 2 * len(checked) >= np.count_nonzero(is_fraction)
        if is_telling and _are_whole(checked, _ROUNDING * (checked + 1)):
            return np.rint(counts)

    # A few ones are needed from here on, or prices and rounded amounts would pass for counts.
    for counts in undone if is_tied and len(values) > 1 else []:
        # A multiple, a fractional pseudocount or a background leaves equal steps.
        steps = (counts - counts[0]) / (counts[1] - counts[0])
        starts_low = counts[0] < 1.001 * (counts[1] - counts[0]) and mass[0] >= _FEWEST_VALUES / 2
        is_dense = steps[-1] < _LARGEST_CHECKED and steps[:3].sum() < 3.5
        if starts_low and is_dense and _are_whole(steps, 10 * _ROUNDING * (steps + 1)):
            return np.rint(steps) + 1
        if np.rint(counts[:2]).tolist() == [1, 2] and _are_whole(
            counts, _COARSE_ROUNDING * (counts + 1)
        ):
            return np.rint(counts)

    # Shared reads, or a background that differs between rows, leave most values nearly whole.
    rounded = np.maximum(np.rint(values), 1)
    distance = np.abs(values - rounded)
    is_mostly_whole = np.average(distance == 0, weights=mass) > 0.5
    is_nearly_whole = np.average(distance < 0.25, weights=mass) > 0.9
    ones, twos = mass[rounded == 1].sum(), mass[rounded == 2].sum()
    if is_mostly_whole or (is_nearly_whole and min(ones, twos) >= _FEWEST_VALUES):
        return rounded
    return None


def _are_whole(values: Array, tolerance: Array) -> bool:
    return bool((np.abs(values - np.rint(values)) <= tolerance).all())
