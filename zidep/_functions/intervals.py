"""The estimator's bootstrap intervals, for the pairs of a table."""

import numpy as np

from zidep._core.resampling.intervals import UNDEFINED, Doubt
from zidep._input import Rows, fractional_weights_error
from zidep._pairwise import Comparison, listed_pairs
from zidep._scoring import Models, Ranks, scoring_for
from zidep._scoring.resampling import (
    Resampler,
    doubt_of_few_groups,
    doubt_of_levels,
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
    if not rows.counts_rows:
        raise fractional_weights_error("confidence_level")
    if rows.is_one_group:
        raise one_group_error()


def doubt_of_groups_in(rows: Rows) -> str | None:
    group = rows.resampled_groups
    return None if group is None else doubt_of_few_groups(group, rows.weights)


def table_of_intervals(
    comparison: Comparison, x: Array, y: Array, defined: Array, resampler: Resampler, latent: bool
) -> dict[str, Array]:
    """Give the columns "estimate_low", "estimate_high" and so on, for the pairs `x[k]`, `y[k]`."""
    rows = comparison.rows
    names = ["estimate", "normalized", "latent"] if latent else ["estimate", "normalized"]
    ends = np.full((len(names), 2, len(x)), np.nan)
    places = np.flatnonzero(defined)
    resample = scoring_for(rows).bootstrap_pairs
    doubts: dict[int, Doubt] = {}
    for pair, intervals, doubt in resample(comparison, x[places], y[places], resampler, latent):
        ends[..., places[pair]] = [intervals.get(name, UNDEFINED) for name in names]
        if doubt is not None:
            doubts[places[pair]] = doubt

    sentences = []
    if doubts:
        first = min(doubts)
        x_name = comparison.x.names[[x[first]]].tolist()[0]
        y_name = comparison.y.names[[y[first]]].tolist()[0]
        sentences.append(
            f"Intervals are NaN for {len(doubts):,} of {len(x):,} pairs, for want of shared rows. "
            f"{doubts[first].reason} That is about {x_name!r} with {y_name!r}."
        )
    if len(places) and (few_groups := doubt_of_groups_in(rows)):
        sentences.append(few_groups)
    if len(places) and rows.has_several_levels:
        (ratios,) = listed_pairs(comparison, x[places], y[places], "variance_ratio").values()
        if other_levels := doubt_of_levels(np.fmax.reduce(ratios)):
            sentences.append(other_levels)
    if sentences:
        warn(" ".join(sentences))

    columns: dict[str, Array] = {}
    for name, (low, high) in zip(names, ends, strict=True):
        columns |= {f"{name}_low": low, f"{name}_high": high}
    return columns
