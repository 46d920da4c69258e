"""The estimator's bootstrap intervals, for the pairs of a table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from zidep._core.resampling.intervals import UNDEFINED, Doubt
from zidep._estimators.resampling import (
    Resampler,
    as_resampled,
    doubt_of_few_groups,
    doubt_of_levels,
    doubt_of_shared_rows,
    one_group_error,
)
from zidep._estimators.sample import Sample
from zidep._input import Columns, Rows, fractional_weights_error
from zidep._pairwise import Comparison, ResampledModels, listed_pairs
from zidep._pairwise.schedule import Task
from zidep._results import ConfidenceInterval
from zidep._typing import Array
from zidep._warnings import warn

# A pair takes some hundredths of a second, or longer if each resample needs new fits.
_MOST_PAIRS, _MOST_MODELLED_PAIRS = 10_000, 1000


class PairIntervals(NamedTuple):
    """One pair's number, the intervals that are sound, and why any others are not."""

    pair: int
    intervals: dict[str, ConfidenceInterval]
    doubt: Doubt | None

    @classmethod
    def of(cls, pair: int, intervals: dict[str, ConfidenceInterval], doubt: Doubt | None) -> Self:
        if doubt is not None:
            intervals = {"estimate": intervals["estimate"]} if doubt.spares_estimate else {}
        return cls(pair, intervals, doubt)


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
    resample = _from_tables if rows.covariates is None else _from_models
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


def _listed(columns: Columns, positions: Array) -> tuple[Columns, Array]:
    """Give the columns that occur, in a form that is cheap to take from, and each one's place."""
    used, places = np.unique(positions, return_inverse=True)
    return columns.take(used).by_column(), places


def _from_tables(
    comparison: Comparison, x: Array, y: Array, resampler: Resampler, latent: bool
) -> Iterator[PairIntervals]:
    """Each pair has a table of its own, and is one task."""
    (x_columns, x_of), (y_columns, y_of) = _listed(comparison.x, x), _listed(comparison.y, y)
    tasks = (
        Task((x_columns, y_columns, comparison.rows), (i, j, pair, resampler, latent))
        for pair, (i, j) in enumerate(zip(x_of, y_of, strict=True))
    )
    with comparison.progress.stage("resampling", len(x), "pair") as advance:
        for found in comparison.scheduler.run(_resample_table, tasks):
            yield found
            advance()


def _resample_table(
    x: Columns,
    y: Columns,
    rows: Rows,
    i: int,
    j: int,
    pair: int,
    resampler: Resampler,
    latent: bool,
) -> PairIntervals:
    sample = Sample.of(x, i, y, j, rows)
    doubt = doubt_of_shared_rows(sample)
    intervals: dict[str, ConfidenceInterval] = {}
    if doubt is None or doubt.spares_estimate:
        (found,) = resampler.run(as_resampled(sample, resampler.method), latent and doubt is None)
        intervals = found.intervals
    return PairIntervals.of(pair, intervals, doubt)


def _from_models(
    comparison: Comparison, x: Array, y: Array, resampler: Resampler, latent: bool
) -> Iterator[PairIntervals]:
    """The pairs share their columns' resampled fits, so they are resampled together."""
    (x_columns, x_of), (y_columns, y_of) = _listed(comparison.x, x), _listed(comparison.y, y)
    rows = replace(comparison.rows, covariates=None, strata=None, groups=None, relations=None)
    doubts = [
        doubt_of_shared_rows(Sample.of(x_columns, i, y_columns, j, rows))
        for i, j in zip(x_of, y_of, strict=True)
    ]
    sound = [pair for pair, doubt in enumerate(doubts) if doubt is None or doubt.spares_estimate]
    found = resampler.run(ResampledModels(comparison, x[sound], y[sound]), latent) if sound else []
    intervals = {pair: own.intervals for pair, own in zip(sound, found, strict=True)}
    for pair, doubt in enumerate(doubts):
        yield PairIntervals.of(pair, intervals.get(pair, {}), doubt)
