"""The estimator's bootstrap intervals, for the pairs of a table."""

import numpy as np

from zidep._checks import as_generator, reseed
from zidep._core.resampling.intervals import UNDEFINED, IntervalWarning
from zidep._input import Rows, fractional_weights_error
from zidep._options import TableOptions
from zidep._pairwise import Comparison, listed_pairs
from zidep._scoring import Models, Ranks, scoring_for
from zidep._scoring.resampling import (
    Resampler,
    coordinates_error,
    group_levels_warning,
    group_sizes_warning,
    one_group_error,
)
from zidep._typing import Array
from zidep._warnings import warn


def check_intervals(rows: Rows, n_pairs: int) -> None:
    if rows.has_coordinates:
        raise coordinates_error()
    if not rows.has_frequency_weights:
        raise fractional_weights_error("confidence_level")
    if rows.is_one_group:
        raise one_group_error()
    if n_pairs > scoring_for(rows).most_intervals:
        raise ValueError(
            f"confidence_level asks for the intervals of {n_pairs:,} pairs, and each needs a "
            f"bootstrap of its own. Pass top or fdr, so that at most {Ranks.most_intervals:,} "
            f"pairs are listed, or {Models.most_intervals:,} with covariates."
        )


def groups_warning(rows: Rows) -> str | None:
    group = rows.resampled_groups
    return None if group is None else group_sizes_warning(group, rows.weights)


def table_of_intervals(
    comparison: Comparison, table: dict[str, Array], listing: TableOptions, more: tuple[str, ...]
) -> dict[str, Array]:
    """Return the columns "estimate_low", "estimate_high" and so on, for a table's pairs."""
    assert listing.confidence_level is not None
    rng, method = as_generator(listing.random_state), comparison.settings.method
    resampler = Resampler(method, listing.n_resamples, listing.confidence_level, rng)
    reseed(rng)  # The resampler has a copy of it.

    rows, x, y, names = comparison.rows, table["x"], table["y"], ["estimate", "normalized", *more]
    ends = np.full((len(names), 2, len(x)), np.nan)
    places = np.flatnonzero(~np.isnan(table["normalized"]))
    resample = scoring_for(rows).bootstrap_pairs
    pair_warnings: dict[int, IntervalWarning] = {}
    for pair, intervals, warning in resample(comparison, x[places], y[places], resampler, more):
        ends[..., places[pair]] = [intervals.get(name, UNDEFINED) for name in names]
        if warning is not None:
            ends[1:, :, places[pair]] = np.nan  # At best the estimate's interval is sound.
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
