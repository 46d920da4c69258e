"""How large a stratum's T is for one strength of association, given the columns' margins.

Rho is smaller where columns are rarer or read less deeply. So a moderator that changes the means
would seem to change every association, unless T is set against f_x f_y. Each column's f is taken
in three ways, since no one of them suits all kinds of data. Scores run from -1 to 1.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats

from zidep._core.numerics.arrays import positions_by_key
from zidep._input import Verdict
from zidep._replicates.scores import ColumnLevels, Residuals, Strata
from zidep._typing import Array

N_SCALES = 3

_LEAST_VARIANCE, _MOST_VARIANCE = 0.1, 9
_MOST_PRESENT = 0.8


def scales_of(
    entries: sparse.coo_array,
    levels: ColumnLevels,
    residuals: Residuals,
    strata: Strata,
    exposure: Array | None,
    verdicts: Sequence[Verdict],
) -> Array:
    """Return f as ranks, as readings and as presence, each as strata by columns.

    - As ranks, f is the root of the squared residuals, so T / (f_x f_y) is the classical rho.
    - As readings, X is Poisson with a log-normal rate of the standard deviation sigma. Stein's
      identities give f = sigma E[X (u(X) - u(X - 1))] sqrt(m - q).
    - As presence, a hurdle that a share pi of the rows passes has f = phi(Phi^-1(pi)) sqrt(m - q).
    """
    shape, m = residuals.squares.shape, strata.mass[:, np.newaxis]
    is_count = np.array([verdict.is_count for verdict in verdicts])
    levels = _with_counts(levels, verdicts)
    present = levels.add_up(levels.value != 0, shape) / m

    counts = levels._replace(value=np.where(is_count[levels.margin % shape[1]], levels.value, 0))
    of_counts = _slope(counts, strata, shape) * _sigma(counts, entries, strata, exposure, shape)
    # Amounts get sigma = 1, and the slope of a geometric count with their share of zeros.
    readings = np.where(is_count, of_counts, present / (1 + present))
    presence = stats.norm.pdf(stats.norm.ppf(present.clip(1e-9, _MOST_PRESENT)))

    root_df = np.sqrt(strata.df)[:, np.newaxis]
    return np.array([np.sqrt(residuals.squares), readings.clip(1e-6) * root_df, presence * root_df])


def _with_counts(levels: ColumnLevels, verdicts: Sequence[Verdict]) -> ColumnLevels:
    values, column = levels.value.astype(float), levels.margin % len(verdicts)
    if any(verdict.recovery for verdict in verdicts):
        for own in positions_by_key(column):
            if (recovery := verdicts[column[own[0]]].recovery) is not None:
                values[own] = recovery.counts(values[own])
    return levels._replace(value=values)


def _slope(counts: ColumnLevels, strata: Strata, shape: tuple[int, int]) -> Array:
    """Return E[X (u(X) - u(X - 1))]. Large counts seldom tie, so they take a wider step."""
    distinct, code = np.unique(counts.value, return_inverse=True)
    keys = counts.margin * (len(distinct) + 1) + code
    reached = np.append(0, counts.mass.cumsum())
    zeros = (strata.mass[:, np.newaxis] - counts.add_up(np.ones(1), shape)).ravel()[counts.margin]

    def twice_the_rank(value: Array) -> Array:
        """But for a constant of each margin."""
        ends = (keys - code + distinct.searchsorted(value, side) for side in ("left", "right"))  # type: ignore[call-overload]
        return sum(reached[keys.searchsorted(end)] for end in ends) + zeros * (value > 0)

    step = np.maximum(np.round(counts.value / 4), 1)
    upper = counts.value + (step - 1) // 2
    own_row = np.where(step > 2, 2, 1)
    gap = twice_the_rank(upper) - twice_the_rank(upper - step) - own_row
    m = strata.mass[:, np.newaxis]
    return counts.add_up(counts.value / step * gap, shape) / (m * (m - 1))


def _sigma(
    counts: ColumnLevels,
    entries: sparse.coo_array,
    strata: Strata,
    exposure: Array | None,
    shape: tuple[int, int],
) -> Array:
    """sigma^2 is the logarithm of the second factorial moment over the squared mean."""
    per_exposure, total_exposure = counts, strata.mass
    if exposure is not None:
        weights = strata.weights / np.where(exposure > 0, exposure, np.inf)
        mass = np.bincount(counts.of_entry, weights[entries.row], len(counts.mass))
        per_exposure = counts._replace(mass=mass)
        total_exposure = strata.segments.sum(strata.weights * exposure)
    second = per_exposure.add_up(counts.value * (counts.value - 1), shape)
    first = counts.add_up(counts.value, shape)
    ratio = second * total_exposure[:, np.newaxis] / np.maximum(first, 1) ** 2
    return np.sqrt(np.log(np.maximum(ratio, 1)).clip(_LEAST_VARIANCE, _MOST_VARIANCE))
