"""Put the rows into cells, inside which the two conditions are compared."""

import numpy as np

from zidep._input import Rows, exposure_bands
from zidep._typing import Array
from zidep._warnings import warn

# A cell needs so many rows in each condition.
_FEWEST_ROWS = 2
# The shares that may be left out without a warning: of all rows by the strata, and of a condition.
_MOST_LOST_TO_STRATA, _MOST_LOST = 0.1, 1 / 3
_LEAST_TIED = 0.02


def find_cells(rows: Rows, stratum: Array, copies: Array) -> Array:
    """Return each row's cell: its stratum, crossed with its band of exposure. -1 leaves it out."""
    assert rows.condition is not None
    condition, cell = rows.condition.codes, stratum
    if rows.exposure is not None:
        cell = _with_bands(stratum, rows.exposure, condition, copies)
    in_shared_stratum = cell_weights(_sizes(stratum, condition, copies))[stratum] > 0
    is_compared = cell_weights(_sizes(cell, condition, copies))[cell] > 0
    _check_lost_rows(rows, copies, in_shared_stratum, is_compared)
    return np.where(is_compared, cell, -1)


def cell_weights(sizes: Array) -> Array:
    """Return (m_a - 1)(m_b - 1) / (m_a + m_b - 2) for cells with m_a and m_b rows, or 0."""
    a, b = np.maximum(sizes - 1, 0)
    return a * b / np.maximum(a + b, 1)


def _sizes(cell: Array, condition: Array, copies: Array) -> Array:
    return np.bincount(2 * cell + condition, copies, 2 * cell.max() + 2).reshape(-1, 2).T


def _with_bands(stratum: Array, exposure: Array, condition: Array, copies: Array) -> Array:
    """Line the conditions' exposures up in the way that leaves most to compare.

    Dividing by each condition's geometric mean suits depths, but parts equal durations.
    """
    best, weight_to_beat = stratum, -np.inf
    for unit in _units(exposure, condition, copies):
        band = exposure_bands(exposure / unit[condition], copies, copies).codes
        cells, cell = np.unique(stratum * (band.max() + 1) + band, return_inverse=True)
        weight = cell_weights(_sizes(cell, condition, copies)).sum()
        if weight > weight_to_beat:
            # Where the bands' edges fall moves the weight too, so a later way must clearly win.
            best, weight_to_beat = cell, weight + min(2 * np.sqrt(len(cells)), weight / 4)
    return best


def _units(exposure: Array, condition: Array, copies: Array) -> list[Array]:
    """Return what to divide each condition's exposure by: its geometric mean, 1, or its median."""
    if _share_tied_values(exposure, condition, copies):
        return [np.ones(2)]
    means, medians = np.ones((2, 2))
    for c in (0, 1):
        chosen = np.flatnonzero((condition == c) & (exposure > 0))
        if len(chosen):
            chosen = chosen[exposure[chosen].argsort()]
            values, reached = exposure[chosen], copies[chosen].cumsum()
            means[c] = np.exp(np.average(np.log(values), weights=copies[chosen]))
            medians[c] = values[reached.searchsorted(reached[-1] / 2)]
    return [means, np.ones(2), medians]


def _share_tied_values(exposure: Array, condition: Array, copies: Array) -> bool:
    """Tell durations: two rows often have the very same one, and both conditions have most."""
    _, value = np.unique(exposure, return_inverse=True)
    a, b = _sizes(value, condition, copies * (exposure > 0))
    are_shared = a[b > 0].sum() > a.sum() / 2 and b[a > 0].sum() > b.sum() / 2
    return bool(are_shared and a @ b > _LEAST_TIED * a.sum() * b.sum())


def _check_lost_rows(
    rows: Rows, copies: Array, in_shared_stratum: Array, is_compared: Array
) -> None:
    assert rows.condition is not None
    if not in_shared_stratum.any() and rows.strata is None:
        raise ValueError(f"Each condition needs at least {_FEWEST_ROWS} rows, but one has only 1.")
    for_strata = (
        "Conditions are compared only within a stratum. Merge the strata, or cut a continuous "
        "variable into five classes or more. If each stratum belongs to one condition, as a donor "
        "or a batch may, pass them as groups instead."
    )
    if not in_shared_stratum.any():
        raise ValueError(
            f"No stratum has both conditions, with {_FEWEST_ROWS} rows of each. {for_strata}"
        )

    condition, labels = rows.condition.codes, rows.condition.values.tolist()
    n = np.bincount(condition, copies)
    to_strata = np.bincount(condition, copies * ~in_shared_stratum)
    lost = np.bincount(condition, copies * ~is_compared)
    worst = int(np.argmax(lost / n))
    loses_much = lost[worst] > _MOST_LOST * n[worst]
    in_worst = f"The condition {labels[worst]!r} loses {lost[worst]:,.0f} of {n[worst]:,.0f}."
    if not is_compared.any() or (loses_much and 2 * to_strata[worst] < lost[worst]):
        message = (
            f"Rows are left out, {lost.sum():,.0f} of {n.sum():,.0f}: their band of exposure lacks "
            f"{_FEWEST_ROWS} rows of each condition. {in_worst} Use fewer strata, or cut the "
            "exposure into a few classes that both conditions have, and pass those as strata."
        )
        if not is_compared.any():
            raise ValueError(message)
        warn(message)
    elif loses_much or to_strata.sum() > _MOST_LOST_TO_STRATA * n.sum():
        warn(
            f"Rows are left out, {to_strata.sum():,.0f} of {n.sum():,.0f}: their stratum has only "
            f"one condition, or only one row of the other. {in_worst} {for_strata}"
        )
