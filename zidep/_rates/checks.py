"""Columns that are not raw counts, and rows that cannot show a rate."""

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input import (
    Columns,
    Rows,
    fractional_weights_error,
    lacks_its_zeros,
    row_units,
    some_rows,
)
from zidep._rates.profiles import Profiles
from zidep._typing import Array
from zidep._warnings import list_some, warn

# A pattern in fewer values, or among fewer columns, could be chance.
_FEWEST_VALUES = _FEWEST_COLUMNS = 10
_FEWEST_ROWS = 25
_RAW = "Pass the raw counts, with each row's depth or duration as exposure."


def check_rows(rows: Rows) -> None:
    if not rows.has_frequency_weights:
        raise fractional_weights_error("The rate correlation")


def faults_of_type(columns: Columns, positions: Array) -> list[str]:
    """Say why each of some columns holds ranks in place of counts, or return "" for it."""

    def fault(position: int) -> str:
        if position in columns.categories:
            return "ordered text"
        if position not in columns.originals:
            return ""
        is_signed = (columns.originals[position] < 0).any()
        return "negative values" if is_signed else "values too large for counts"

    return [fault(position) for position in positions.tolist()]


def faults_of_values(counts: sparse.csr_array, copies: Array) -> list[str]:
    """Say why each line of a table is not raw counts, or return "" for it."""
    faults = []
    for start, stop in zip(counts.indptr[:-1], counts.indptr[1:], strict=True):
        values, mass = counts.data[start:stop], copies[counts.indices[start:stop]]
        is_present = ~np.isnan(values)
        faults.append(_fault(values[is_present], mass[is_present], stop - start < len(copies)))
    return faults


def _fault(values: Array, mass: Array, has_zeros: bool) -> str:
    if (values != np.rint(values)).any():
        return "values that are not whole, like amounts or normalized counts"
    if values.max(initial=0) >= 2**53:
        return "values too large for counts"
    if mass.sum() < _FEWEST_VALUES or (values.min() == values.max() and not has_zeros):
        return ""
    lowest = values.min()
    ones, twos = mass[values == lowest].sum(), mass[values == lowest + 1].sum()
    if not has_zeros and ones >= _FEWEST_VALUES and lacks_its_zeros(ones, twos):
        return "no zeros though their lowest count is common, as after adding a pseudocount"
    if lowest > 1 and len(values) >= _FEWEST_VALUES and np.gcd.reduce(values.astype(np.int64)) > 1:
        return "only multiples of one number, like scaled counts"
    return ""


def warn_of_faults(faults: pd.Series) -> None:
    """Take each column's fault by its name."""
    faults = faults[faults != ""]
    if faults.empty:
        return
    causes = [
        f"{list_some(dict.fromkeys(faults.index[faults == fault]))} have {fault}."
        for fault in faults.unique()
    ]
    warn(
        "The rate correlation needs raw counts, and is NaN for other columns. "
        f"{' '.join(causes)} {_RAW} For amounts, use the latent correlation."
    )


def warn_if_normalized(columns: Columns, profiles: Profiles) -> None:
    """Rounded counts per million are whole, and only show within the rows."""
    if columns.was_normalized or columns.n_columns < _FEWEST_COLUMNS:
        return
    entries = columns.entries(some_rows(np.sort(profiles.order)))
    if len(row_units(entries)):
        is_positive = np.bincount(entries.col, entries.data > 0, columns.n_columns) > 0
        warn(
            f"The columns {list_some(columns.names[is_positive])} look like normalized counts, "
            "such as rounded counts per million: within a row they are multiples of one unit, "
            "which is not 1. Their counting noise is then taken for a part of the rate, so the "
            f"rate correlation is wrong. {_RAW}"
        )


def warn_if_none_varies(names: pd.Index) -> None:
    warn(
        f"The rate correlation is NaN throughout: none of {list_some(names.unique())} varies "
        "clearly more than counting noise would. That takes more rows or larger counts, and a "
        "column of only 0 and 1 never does. Rho and the latent correlation still apply."
    )


def warn_of_small_strata(profiles: Profiles, names: pd.Index) -> None:
    sizes = profiles.strata.sum(profiles.mass)
    sizes = sizes[sizes > 1]
    if len(sizes) < 2 or (typical := sizes.mean()) >= _FEWEST_ROWS:
        return
    warn(
        "The strata are too small for the rate correlation, which can be too large in size by more "
        f"than 0.05 for rare counts. They have {typical:,.0f} rows on average, too few to show the "
        f"levels of {list_some(names.unique())} in each. Merge the strata, or replace them by a "
        "few covariates that say how they differ. Rho, its bounds and the p-value are not affected."
    )
