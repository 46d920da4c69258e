"""Scores against each row's own fitted distribution. Even one pair then needs its rows."""

from collections.abc import Iterator

import numpy as np

from zidep._core.numerics.segments import Segments
from zidep._core.resampling.bootstrap import Resampled
from zidep._input import CheckedTable, Operands, Rows
from zidep._options import Settings
from zidep._pairwise import (
    ESTIMATES,
    BlockedColumns,
    Comparison,
    ModelComparison,
    Quantity,
    ResampledModels,
    measure_parts,
)
from zidep._results import Bounds
from zidep._scoring.diagnostics import (
    warn_of_failed_fits,
    warn_of_misfit,
    warn_of_shared_cycle,
    warn_of_unlike_cycles,
)
from zidep._scoring.one_pair import ONE_PAIR, ONLY_PAIR, measure_pair, sides_of_pair, variance_ratio
from zidep._scoring.protocol import PairFit
from zidep._scoring.resampling import (
    PairIntervals,
    Resampler,
    both_positive_warning,
    listed_columns,
)
from zidep._scoring.sample import Sample
from zidep._typing import Array


class Models:
    """`Scoring` describes the methods."""

    most_intervals = 1000  # Each resample needs new fits.

    def compare(
        self,
        x: CheckedTable,
        y: CheckedTable | None,
        rows: Rows,
        settings: Settings,
        operands: Operands | None,
    ) -> Comparison:
        y_side = None if y is None else BlockedColumns(y)
        if y_side is not None and operands is not None:
            overlap = operands.with_equal_columns_shared().overlap
            y_side.places_in_x = dict(zip(overlap.y.tolist(), overlap.x.tolist(), strict=True))
        comparison = ModelComparison(x, y_side, rows, settings)
        warn_of_failed_fits(comparison)
        warn_of_misfit(comparison)
        warn_of_shared_cycle(comparison)
        warn_of_unlike_cycles(comparison)
        return comparison

    def bootstrap_pairs(
        self,
        comparison: Comparison,
        x: Array,
        y: Array,
        resampler: Resampler,
        more: tuple[str, ...],
    ) -> Iterator[PairIntervals]:
        """The pairs share their columns' resampled fits, so they are resampled together."""
        assert isinstance(comparison, ModelComparison)
        x_columns, x_of = listed_columns(comparison.x.load(), x)
        y_columns, y_of = listed_columns(comparison.y.load(), y)
        plain_rows = Rows(comparison.rows.kept, comparison.rows.weights)
        pair_warnings = [
            both_positive_warning(Sample.of(x_columns, i, y_columns, j, plain_rows))
            for i, j in zip(x_of, y_of, strict=True)
        ]
        sound = [
            pair
            for pair, warning in enumerate(pair_warnings)
            if warning is None or warning.estimate_is_sound
        ]
        intervals = {}
        if sound:
            _, found = resampler.run(ResampledModels(comparison, x[sound], y[sound]), more)
            intervals = dict(zip(sound, found, strict=True))
        for pair, warning in enumerate(pair_warnings):
            yield pair, intervals.get(pair, {}), warning

    def fit_pair(self, sample: Sample, method: str) -> PairFit:
        settings = ONE_PAIR._replace(method=method)
        comparison = self.compare(*sides_of_pair(sample.columns), sample.rows, settings, None)
        found = measure_pair(comparison, *ESTIMATES, "pvalue", "latent")
        bounds = Bounds(found["lower"], found["upper"])
        return PairFit(**found, sharp_bounds=bounds, variance_ratio=variance_ratio(comparison))

    def by_stratum(self, sample: Sample, method: str, parts: Segments) -> dict[str, Array]:
        """There are no bands, so each part is one stratum. All use the models of all rows."""
        assert sample.columns is not None
        is_complete = sample.columns.complete_rows()
        strata = np.zeros(len(is_complete), np.intp)
        if sample.rows.strata is not None:
            strata = sample.rows.strata.codes
        masks = (strata == stratum for stratum in np.unique(strata[is_complete]))
        names: list[Quantity] = [*ESTIMATES, "pvalue"]
        found = list(measure_parts(_fitted_again(sample), masks, names))
        return {name: np.concatenate([part[name] for part in found]) for name in names}

    def resampled(self, sample: Sample, method: str) -> Resampled:
        return ResampledModels(_fitted_again(sample), *ONLY_PAIR)


def _fitted_again(sample: Sample) -> ModelComparison:
    return ModelComparison(*sides_of_pair(sample.columns), sample.rows, ONE_PAIR)
