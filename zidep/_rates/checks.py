"""Counts and strata that cannot show a rate."""

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input import Rows, fractional_weights_error
from zidep._rates.profiles import Profiles
from zidep._typing import Array
from zidep._warnings import list_some, warn

# Strata are too small with fewer rows on average, or with fewer other events beside an event.
_FEWEST_ROWS, _FEWEST_EVENTS = 25, 8
# With fewer events in all, that bias is lost in the noise.
_FEWEST_IN_ALL = 200
_LARGEST_CHECKED, _CLEAR_EXCESS = 20, 1.5
# The root of a Poisson count has the standard deviation 1/2.
_THREE_DEVIATIONS = 1.5


def check_rows(rows: Rows) -> None:
    if not rows.has_frequency_weights:
        raise fractional_weights_error("The rate correlation")


def are_not_poisson(counts: sparse.csr_array, profiles: Profiles) -> Array:
    """Mark the columns that are clearly no mixture of Poisson counts. Each is a row of `counts`.

    If f_k rows have the count k, every such mixture has k f_k^2 <= (k + 1) f_(k-1) f_(k+1).
    """
    stored, width = sparse.coo_array(counts), _LARGEST_CHECKED + 2
    level = np.fmin(stored.data, width - 1).astype(np.intp)  # The last also takes the missing.
    cells = stored.row.astype(np.intp) * width + level
    f = np.bincount(cells, profiles.copies[stored.col], counts.shape[0] * width).reshape(-1, width)
    f = np.column_stack([profiles.copies.sum() - f.sum(axis=1), f[:, 1:-1]])

    least = np.maximum(np.sqrt(f) - _THREE_DEVIATIONS, 0) ** 2
    most = (np.sqrt(f) + _THREE_DEVIATIONS) ** 2
    k = np.arange(1, _LARGEST_CHECKED)
    allowed = (k + 1) / k * most[:, k - 1] * most[:, k + 1]
    return np.any(least[:, k] ** 2 > _CLEAR_EXCESS * allowed, axis=1)


def have_small_strata(counts: sparse.csr_array, profiles: Profiles) -> Array:
    """Mark the columns whose strata's levels are mostly noise."""
    sizes = profiles.strata.sum(profiles.mass)
    sizes = sizes[sizes > 1]
    if len(sizes) < 2 or sizes.mean() < _FEWEST_ROWS:
        return np.full(counts.shape[0], len(sizes) >= 2)

    stratum = profiles.strata.owner[profiles.profile]
    members = sparse.csr_array((profiles.copies, (np.arange(profiles.n_rows), stratum)))
    parts = np.nan_to_num(counts.data), counts.indices, counts.indptr
    events = sparse.csr_array(parts, shape=counts.shape) @ members
    total = events.sum(axis=1)
    others = (events * events).sum(axis=1) / np.maximum(total, 1) - 1
    return (others < _FEWEST_EVENTS) & (total >= _FEWEST_IN_ALL)


def warn_of_columns(report: pd.DataFrame) -> None:
    """Take each column's kind and marks, by its name."""
    _warn_of_other_kinds(report["kind"][report["kind"] != "counts"])
    counts, varying = report[report["kind"] == "counts"], report[report["varies"]]
    if varying.empty and not counts.empty:
        warn(
            f"The rate correlation is NaN throughout: none of {list_some(counts.index.unique())} "
            "varies clearly more than counting noise would. That takes more rows or larger counts, "
            "and a column of only 0 and 1 never does. Rho and the latent correlation still apply."
        )
    if len(names := varying.index[varying["is_not_poisson"]].unique()):
        warn(
            f"The counts of {list_some(names)} are clearly not Poisson, whatever their rates: some "
            "count is far commoner than its neighbours allow. That happens if events are counted "
            "twice, small counts were dropped, or the counts have a ceiling. Their rate "
            "correlation can be far off. Count each event once, or use the latent correlation."
        )
    if len(names := varying.index[varying["has_small_strata"]].unique()):
        warn(
            "The strata are too small for the rate correlation, which can be too large in size by "
            "more than 0.05 for rare counts. They have too few rows or events to show the levels "
            f"of {list_some(names)} in each. Merge the strata, or replace them by a few covariates "
            "that say how they differ. Rho, its bounds and the p-value are not affected."
        )


def _warn_of_other_kinds(kinds: pd.Series) -> None:
    if kinds.empty:
        return
    causes = [
        f"{list_some(kinds.index[kinds == kind].unique())} hold {kind}." for kind in kinds.unique()
    ]
    warn(
        "The rate correlation needs raw counts, and is NaN for other columns. "
        f"{' '.join(causes)} Pass the raw counts, with each row's depth or duration as exposure. "
        "For amounts, use the latent correlation."
    )
