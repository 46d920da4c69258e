"""Scores that are ranks within strata. One pair then needs little more than its joint table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zidep._core.measures.bounds import relaxed_bounds, sharp_bounds
from zidep._core.measures.methods import MEASURES
from zidep._core.measures.results import PairResult
from zidep._core.numerics.arrays import positions_by_key
from zidep._core.numerics.segments import Segments
from zidep._core.resampling.bootstrap import Resampled
from zidep._core.resampling.resampled import ResampledTable
from zidep._core.tables.joint import JointTable
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._input import CheckedTable, Columns, Operands, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison, RankComparison
from zidep._results import Bounds
from zidep._scoring.diagnostics import (
    drifting,
    drifting_on_both_sides,
    warn_of_drift,
    warn_of_shared_cycle,
)
from zidep._scoring.one_pair import ONE_PAIR, measure_pair, sides_of_pair, variance_ratio
from zidep._scoring.protocol import PairFit
from zidep._scoring.resampling import (
    PairIntervals,
    Resampler,
    both_positive_warning,
    listed_columns,
)
from zidep._scoring.sample import Sample
from zidep._typing import Array
from zidep._workers.schedule import Task


class Ranks:
    """`Scoring` describes the methods."""

    most_intervals = 10_000  # A pair takes some hundredths of a second.

    def compare(
        self,
        x: CheckedTable,
        y: CheckedTable | None,
        rows: Rows,
        settings: Settings,
        operands: Operands | None,
    ) -> Comparison:
        comparison = RankComparison(x, y, rows, settings)
        if rows.has_bands:
            warn_of_drift(drifting_on_both_sides(comparison))
        warn_of_shared_cycle(comparison)
        return comparison

    def bootstrap_pairs(
        self,
        comparison: Comparison,
        x: Array,
        y: Array,
        resampler: Resampler,
        more: tuple[str, ...],
    ) -> Iterator[PairIntervals]:
        """Each pair has a table of its own, and is one task."""
        x_table, x_of = listed_columns(comparison.x, x)
        y_table, y_of = listed_columns(comparison.y, y)

        def task(pair: int) -> Task:
            x_column = x_table.take(x_of[pair : pair + 1]).later()
            y_column = y_table.take(y_of[pair : pair + 1]).later()
            return Task((comparison.rows,), (x_column, y_column, pair, resampler, more))

        tasks = map(task, range(len(x)))
        results = comparison.scheduler.run(_resample_table, tasks)
        return comparison.progress.track(results, "resampling", len(x), "pair")

    def fit_pair(self, sample: Sample, method: str) -> PairFit:
        table, rows, measure = sample.whole_table(), sample.rows, MEASURES[method]
        pvalue, ratio = np.nan, 1.0
        if rows.structure is not None:
            comparison = self.compare(*sides_of_pair(sample.columns), rows, ONE_PAIR, None)
            pvalue, ratio = measure_pair(comparison, "pvalue")["pvalue"], variance_ratio(comparison)
        elif sample.has_frequency_weights:
            (pvalue,) = _pvalues(table, Segments.of_lengths([table.strata.count])).tolist()
        if rows.structure is None and rows.has_bands:
            assert sample.columns is not None
            warn_of_drift(drifting(sample.columns, rows, ONE_PAIR))

        in_strata = PairResult.in_strata(table, measure)
        found = {name: value.item() for name, value in in_strata.pooled().as_dict().items()}
        sharp = Bounds(found["lower"], found["upper"])
        if measure.bounds is relaxed_bounds:
            sharp = _sharpen(table, in_strata)
        return PairFit(**found, pvalue=pvalue, sharp_bounds=sharp, variance_ratio=ratio)

    def by_stratum(self, sample: Sample, method: str, parts: Segments) -> dict[str, Array]:
        table = sample.whole_table()
        pvalues = np.full(parts.count, np.nan)
        if sample.has_frequency_weights and sample.rows.structure is None:
            pvalues = _pvalues(table, parts)
        elif sample.has_frequency_weights:
            pvalues = _pvalues_of_related(sample, parts)
        result = PairResult.in_strata(table, MEASURES[method]).pooled(parts)
        return result.as_dict() | {"pvalue": pvalues}

    def resampled(self, sample: Sample, method: str) -> Resampled:
        return ResampledTable(sample.table, sample.groups, MEASURES[method])


def _pvalues(table: JointTable, parts: Segments) -> Array:
    null = Cumulants(*map(parts.sum, null_cumulants(table)))
    return pvalue_from_log(log_pvalue(parts.sum(statistic_of(table)), null, parts.sum(table.total)))


def _pvalues_of_related(sample: Sample, parts: Segments) -> Array:
    """Test each part's rows alone. One with a single group or place has no p-value."""
    assert sample.columns is not None
    assert sample.rows.strata is not None
    part = parts.owner[sample.rows.strata.codes]
    pvalues = np.full(parts.count, np.nan)
    for members in positions_by_key(part):
        # Any strata within a part are bands of exposure.
        rows = replace(sample.rows.take(members), kept=None, has_bands=True)
        if rows.has_pvalues:
            sides = sides_of_pair(sample.columns.take_rows(members))
            comparison = RankComparison(*sides, rows, ONE_PAIR)
            pvalues[part[members[0]]] = measure_pair(comparison, "pvalue")["pvalue"]
    return pvalues


def _sharpen(table: JointTable, relaxed: PairResult) -> Bounds:
    """The relaxed bounds are sharp too, unless both columns' positive values vary."""
    x, y = table.x_margin, table.y_margin
    differ = x.positives_vary & y.positives_vary
    bounds = np.array([relaxed.n_times_lower, relaxed.n_times_upper])
    if differ.any():
        bounds[:, differ] = relaxed.n[differ] * sharp_bounds(x.where(differ), y.where(differ))
    sharp = replace(relaxed, n_times_lower=bounds[0], n_times_upper=bounds[1]).pooled()
    return Bounds(sharp.lower.item(), sharp.upper.item())


def _resample_table(
    rows: Rows, x: Columns, y: Columns, pair: int, resampler: Resampler, more: tuple[str, ...]
) -> PairIntervals:
    sample = Sample.of(x, 0, y, 0, rows)
    warning = both_positive_warning(sample)
    if warning is not None and not warning.estimate_is_sound:
        return pair, {}, warning
    resampled = Ranks().resampled(sample, resampler.method)
    _, (intervals,) = resampler.run(resampled, more if warning is None else ())
    return pair, intervals, warning
