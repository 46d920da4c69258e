"""The estimator's bootstrap intervals, for the pairs of a table."""

import numpy as np

from zidep._core.resampling.intervals import UNDEFINED, IntervalWarning
from zidep._input import Rows, fractional_weights_error
from zidep._pairwise import Comparison, listed_pairs
from zidep._scoring import Models, Ranks, scoring_for
from zidep._scoring.resampling import (
    Resampler,
    group_levels_warning,
    group_sizes_warning,
    one_group_error,
)
from zidep._typing import Array
from zidep._warnings import warn


def check_number_of_intervals(n_pairs: int, rows: Rows) -> None:
    if n_pairs > scoring_for(rows).most_intervals:
        raise ValueError(
            f"confidence_level asks for the intervals of {n_pairs:,} pairs, and each needs a "
            f"bootstrap of its own. Pass top or fdr, so that at most {Ranks.most_intervals:,} "
            f"pairs are listed, or {Models.most_intervals:,} with covariates."
        )


def check_rows_for_intervals(rows: Rows) -> None:
    if not rows.has_frequency_weights:
        raise fractional_weights_error("confidence_level")
    if rows.is_one_group:
        raise one_group_error()


def groups_warning(rows: Rows) -> str | None:
    group = rows.resampled_groups
    return None if group is None else group_sizes_warning(group, rows.weights)


def table_of_intervals(
    comparison: Comparison, x: Array, y: Array, defined: Array, resampler: Resampler, latent: bool
) -> dict[str, Array]:
    """Return the columns "estimate_low", "estimate_high" and so on, for pairs `x[k]`, `y[k]`."""
    rows = comparison.rows
    names = ["estimate", "normalized", "latent"] if latent else ["estimate", "normalized"]
    ends = np.full((len(names), 2, len(x)), np.nan)
    places = np.flatnonzero(defined)
    resample = scoring_for(rows).bootstrap_pairs
    pair_warnings: dict[int, IntervalWarning] = {}
    for pair, intervals, warning in resample(comparison, x[places], y[places], resampler, latent):
        ends[..., places[pair]] = [intervals.get(name, UNDEFINED) for name in names]
        if warning is not None:
            pair_warnings[places[pair]] = warning

    sentences = []
    if pair_warnings:
        first = min(pair_warnings)
        x_name = comparison.x.names[[x[first]]].tolist()[0]
        y_name = comparison.y.names[[y[first]]].tolist()[0]
        sentences.append(
            f"Intervals are NaN for {len(pair_warnings):,} of {len(x):,} pairs, which have too few "
            f"rows with both values positive. {pair_warnings[first].reason} "
            f"That is about {x_name!r} with {y_name!r}."
        )
    if len(places) and (few_groups := groups_warning(rows)):
        sentences.append(few_groups)
    if len(places) and rows.has_several_levels:
        (ratios,) = listed_pairs(comparison, x[places], y[places], "variance_ratio").values()
        if other_levels := group_levels_warning(np.fmax.reduce(ratios)):
            sentences.append(other_levels)
    if sentences:
        warn(" ".join(sentences))

    columns: dict[str, Array] = {}
    for name, (low, high) in zip(names, ends, strict=True):
        columns |= {f"{name}_low": low, f"{name}_high": high}
    return columns
