"""Confidence intervals from resamples or from the jackknife, and when not to trust them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from zidep._results import ConfidenceInterval
from zidep._typing import Array

# Intervals cover too rarely with fewer rows where both columns are positive (docs/inference.md).
MIN_BOTH_POSITIVE = 5
MIN_BOTH_POSITIVE_IF_NESTED = 30
MIN_GROUPS = 30

UNDEFINED = ConfidenceInterval(np.nan, np.nan)


class IntervalWarning(NamedTuple):
    """Why a pair's intervals may miss their level. Rho's own may be sound all the same."""

    reason: str
    estimate_is_sound: bool


def few_positives_warning(patterns: Array) -> IntervalWarning | None:
    """Judge the rows of each zero pattern [a, b]."""
    (neither, y_only), (x_only, both) = patterns
    if both < MIN_BOTH_POSITIVE:
        rows = {0: "No row has", 1: "Only 1 row has"}.get(both, f"Only {both} rows have")
        reason = (
            f"{rows} both values positive. With fewer than {MIN_BOTH_POSITIVE}, "
            "bootstrap intervals cover less often than their level says."
        )
        return IntervalWarning(reason, estimate_is_sound=False)
    if both < MIN_BOTH_POSITIVE_IF_NESTED and neither > 0 and min(x_only, y_only) == 0:
        reason = (
            f"Only {both} rows have both values positive, and one column is never positive alone. "
            "No resample can differ in that, so normalized_interval is too narrow."
        )
        return IntervalWarning(reason, estimate_is_sound=True)
    return None


def few_groups_warning(n_groups: int, effective: float) -> str | None:
    if round(effective) >= MIN_GROUPS:
        return None
    return (
        f"There are only {n_groups:,} groups, whose effective number is {effective:.0f}. Below "
        f"about {MIN_GROUPS}, intervals can cover less often than their level says."
    )


def bca_interval(
    estimate: float, draws: Array, acceleration: float, level: float
) -> ConfidenceInterval:
    """Take two quantiles of the resamples, moved for bias and acceleration (Efron 1987)."""
    draws = draws[~np.isnan(draws)]
    if len(draws) == 0:
        return UNDEFINED
    tied = np.abs(draws - estimate) <= 1e-12 * np.abs(draws).max()
    share_below = np.where(tied, 0.5, draws < estimate).mean()
    least_share = 0.5 / len(draws)
    bias = special.ndtri(np.clip(share_below, least_share, 1 - least_share))
    z = bias + special.ndtri(np.array([1 - level, 1 + level]) / 2)
    # Past the pole of the formula, the quantile stays at the end of the distribution.
    tails = special.ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-12))
    return ConfidenceInterval(*np.quantile(draws, tails).tolist())


def acceleration_of(influence: Array, copies: Array) -> float:
    """Return a sixth of the skewness from each pattern's influence, or 0 if undefined."""
    influence = influence - np.average(influence, weights=copies)
    variance = (copies * influence**2).sum()
    return float((copies * influence**3).sum() / (6 * variance**1.5)) if variance > 0 else 0.0


def jackknife_interval(
    estimate: float, left_out: Array, copies: Array, effective: float, level: float
) -> ConfidenceInterval:
    """Use Student's t, given the estimate without one unit of each pattern."""
    n = copies.sum()
    mean = np.average(left_out, weights=copies)
    centre = estimate - (n - 1) * (mean - estimate)
    squares = (left_out - mean) ** 2
    variance = np.average(squares, weights=copies)
    # Where a few units carry most of the variance, that is less certain still (Satterthwaite).
    scatter = np.average((squares - variance) ** 2, weights=copies)
    df = min(effective - 1, 2 * n * variance**2 / scatter if scatter > 0 else np.inf)
    half_width = special.stdtrit(max(df, 1), (1 + level) / 2) * np.sqrt((n - 1) * variance)
    return ConfidenceInterval(*np.clip([centre - half_width, centre + half_width], -1, 1).tolist())


def covering(first: ConfidenceInterval, second: ConfidenceInterval) -> ConfidenceInterval:
    """Return the shortest interval that holds both, or the one that is defined."""
    low, high = np.fmin(first.low, second.low), np.fmax(first.high, second.high)
    return ConfidenceInterval(float(low), float(high))
