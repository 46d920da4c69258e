"""The estimator's bootstrap intervals, for the pairs of a table."""

from typing import NamedTuple

import numpy as np

from zidep._core.resampling.intervals import UNDEFINED, Doubt
from zidep._estimators.resampling import (
    Resampler,
    doubt_of_few_groups,
    doubt_of_shared_rows,
    one_group_error,
)
from zidep._estimators.sample import Sample
from zidep._input import Columns, Rows, fractional_weights_error
from zidep._pairwise import Comparison
from zidep._pairwise.progress import progress_bar
from zidep._pairwise.schedule import Task
from zidep._results import ConfidenceInterval
from zidep._typing import Array
from zidep._warnings import warn

# A pair takes some hundredths of a second, or some seconds if each resample needs two fits.
_MOST_PAIRS, _MOST_MODELLED_PAIRS = 10_000, 1000


class PairIntervals(NamedTuple):
    """One pair's place in the table, the intervals that are sound, and why any others are not."""

    place: int
    intervals: dict[str, ConfidenceInterval]
    doubt: Doubt | None


def check_number_of_intervals(n_pairs: int, has_covariates: bool) -> None:
    most = _MOST_MODELLED_PAIRS if has_covariates else _MOST_PAIRS
    if n_pairs > most:
        raise ValueError(
            f"confidence_level asks for the intervals of {n_pairs:,} pairs, and each needs a "
            f"bootstrap of its own. Pass top or fdr, so that at most {most:,} pairs are listed."
        )


def check_rows_for_intervals(rows: Rows) -> None:
    if not rows.counts_rows:
        raise fractional_weights_error("confidence_level")
    if rows.is_one_group:
        raise one_group_error()


def doubt_of_groups_in(rows: Rows) -> str | None:
    group = rows.tested_groups
    return None if group is None else doubt_of_few_groups(group, rows.weights)


def table_of_intervals(
    comparison: Comparison, x: Array, y: Array, defined: Array, resampler: Resampler, latent: bool
) -> dict[str, Array]:
    """Give the columns "estimate_low", "estimate_high" and so on, for the pairs `x[k]`, `y[k]`."""
    rows = comparison.rows
    names = ["estimate", "normalized", "latent"] if latent else ["estimate", "normalized"]
    ends = np.full((len(names), 2, len(x)), np.nan)
    places = np.flatnonzero(defined)
    x_columns, x_of = _listed(comparison.x, x[places])
    y_columns, y_of = _listed(comparison.y, y[places])
    tasks = (
        Task((x_columns, y_columns, rows), (i, j, place, resampler, latent))
        for place, i, j in zip(places, x_of, y_of, strict=True)
    )
    doubts: dict[int, Doubt] = {}
    with progress_bar(comparison.settings.progress, "resampling", len(places), "pair") as advance:
        for place, intervals, doubt in comparison.scheduler.run(_resample, tasks):
            ends[..., place] = [intervals.get(name, UNDEFINED) for name in names]
            if doubt is not None:
                doubts[place] = doubt
            advance()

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
    if sentences:
        warn(" ".join(sentences))

    columns: dict[str, Array] = {}
    for name, (low, high) in zip(names, ends, strict=True):
        columns |= {f"{name}_low": low, f"{name}_high": high}
    return columns


def _listed(columns: Columns, positions: Array) -> tuple[Columns, Array]:
    """Give the columns that occur, in a form that is cheap to take from, and each one's place."""
    used, places = np.unique(positions, return_inverse=True)
    return columns.take(used).by_column(), places


def _resample(
    x: Columns,
    y: Columns,
    rows: Rows,
    i: int,
    j: int,
    place: int,
    resampler: Resampler,
    latent: bool,
) -> PairIntervals:
    sample = Sample.of(x, i, y, j, rows)
    doubt = doubt_of_shared_rows(sample)
    if doubt is None:
        return PairIntervals(place, resampler.run(sample, latent).intervals, None)
    if doubt.spares_estimate:
        interval = resampler.run(sample, with_latent=False).intervals["estimate"]
        return PairIntervals(place, {"estimate": interval}, doubt)
    return PairIntervals(place, {}, doubt)
