"""The quantities that follow from what a tile measures."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from zidep._core.measures.latent import without_half_step
from zidep._core.measures.results import PairResult
from zidep._core.tables.margins import ratio
from zidep._core.testing.autocovariance import extra_variance, extra_variances, widened
from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, z_score
from zidep._pairwise.tiles.protocol import (
    LOWER,
    NEITHER,
    UPPER,
    Needs,
    Places,
    Sums,
    Tile,
    has_too_few_rows,
    mask_of,
)
from zidep._typing import Array

# "classical" is the usual Spearman correlation, and "z" the statistic in the standard deviations
# of independent rows. "variance_ratio" says what resampling the combined groups would miss, and
# "design_effect" is the factor by which related rows raise the statistic's variance.
Quantity: TypeAlias = Literal[
    "n",
    "n_both",
    "expected_both",
    "estimate",
    "lower",
    "upper",
    "normalized",
    "pvalue",
    "log_pvalue",
    "z",
    "classical",
    "latent",
    "variance_ratio",
    "design_effect",
]

# Those that a `PairResult` gives.
ESTIMATES: tuple[Quantity, ...] = ("estimate", "lower", "upper", "normalized")


class Pairs:
    """Some pairs of a tile, or all of them."""

    def __init__(self, tile: Tile, places: Places | None) -> None:
        self.tile = tile
        self.places = places
        self.mask = mask_of(tile, places)

    def pick(self, values: Array | None) -> Array:
        """Take these pairs' values out of the tile's."""
        assert values is not None
        values = np.broadcast_to(values, self.mask.shape)
        return values if self.places is None else values[self.places]

    def result(self, sums: Sums, names: set[Quantity]) -> PairResult:
        """Ask the tile only for the bounds that these quantities need."""
        result = PairResult(sums.n if self.places is None else self.pick(sums.n))
        if sums.n_times_estimate is not None:
            result = replace(result, n_times_estimate=self.pick(sums.n_times_estimate))
        if names & {"lower", "upper", "normalized"} == {"normalized"}:
            assert sums.n_times_estimate is not None
            on_its_side = self._n_times_bound(np.where(sums.n_times_estimate < 0, LOWER, UPPER))
            return replace(result, n_times_lower=on_its_side, n_times_upper=on_its_side)
        if names & {"lower", "normalized"}:
            result = replace(result, n_times_lower=self._n_times_bound(LOWER))
        if names & {"upper", "normalized"}:
            result = replace(result, n_times_upper=self._n_times_bound(UPPER))
        return result

    def _n_times_bound(self, side: Array | np.int8) -> Array:
        return self.pick(self.tile.n_times_bound(np.where(self.mask, side, NEITHER)))

    def null(self) -> Cumulants:
        return Cumulants(*map(self.pick, self.tile.null(self.mask)))

    def log_pvalue(self, statistic: Array | None, n: Array) -> Array:
        """This is the one test that allows for related rows, for every entry point."""
        if not self.tile.rows.has_pvalues:
            return np.full(self.pick(n).shape, np.nan)
        null = self.null()
        if self.tile.rows.dependence is not None:
            null = widened(null, self._extra_variance(n))
        assert statistic is not None
        return log_pvalue(self.pick(self.tile.for_the_test(statistic)), null, self.pick(n))

    def tested_z(self, statistic: Array, n: Array, wanted: Array) -> Array:
        """Return the z that `log_pvalue` starts from, which is much cheaper than the p-value."""
        variance = self.pick(self.tile.variance(wanted))
        if self.tile.rows.dependence is not None:
            # Where there is no variance, a column is constant and there is no test.
            variance = np.where(variance > 0, variance + self._extra_variance(n), 0)
        statistic = self.tile.for_the_test(statistic)
        return z_score(self.pick(statistic), variance, n if self.places is None else self.pick(n))

    def variance_ratio(self, n: Array) -> Array:
        """Return the statistic's variance over what the combined groups alone would leave it."""
        variance = self.pick(self.tile.variance(self.mask))
        if self.tile.rows.dependence is None:
            return ratio(variance, variance)
        by_combined = self._extra_variance(n, combined_alone=True)
        return ratio(variance + self._extra_variance(n), variance + by_combined)

    def design_effect(self, n: Array) -> Array:
        extra = 0.0 if self.tile.rows.dependence is None else self._extra_variance(n)
        return 1 + ratio(extra, self.pick(self.tile.variance(self.mask)))

    def _extra_variance(self, n: Array, *, combined_alone: bool = False) -> Array:
        x, y = self.tile.autocovariances()
        if combined_alone:
            x, y = x.by_combined_alone(), y.by_combined_alone()
        if self.places is None:
            return extra_variances(x, y, n)
        i, j = self.places
        return extra_variance(x.take(i), y.take(j), self.pick(n))

    def latent(self, statistic: Array | None, row_mass: Array) -> Array:
        target = without_half_step(self.pick(statistic), self.null(), self.pick(row_mass))
        if self.places is not None:
            return self.tile.latent(self.places, target)
        # A column against itself needs no solving.
        latent = np.where(np.isnan(target), np.nan, 1.0)
        i, j = np.nonzero(np.triu(self.mask, 1) if self.tile.is_diagonal else self.mask)
        latent[i, j] = self.tile.latent((i, j), target[i, j])
        return latent


def measure(
    quantities: Collection[Quantity], places: Places | None, tile: Tile
) -> dict[Quantity, Array]:
    """Return each quantity for some pairs, or for the whole tile."""
    pairs = Pairs(tile, places)
    found = _measure(quantities, pairs)
    wanted = pairs.mask
    better: dict[Quantity, Array] = {}
    is_refitted = np.zeros(wanted.shape, dtype=bool)
    for refitted in tile.refitted(wanted):
        is_refitted[refitted.places] = True
        refitted_pairs = Pairs(refitted.tile, refitted.new_places)
        for name, values in _measure(quantities, refitted_pairs).items():
            if name not in better:
                better[name] = np.zeros(wanted.shape)
            better[name][refitted.places] = values
    for name, values in better.items():
        found[name] = np.where(pairs.pick(is_refitted), pairs.pick(values), found[name])
    return found


def _measure(quantities: Collection[Quantity], pairs: Pairs) -> dict[Quantity, Array]:
    tile, names = pairs.tile, set(quantities)
    needs = Needs(
        statistic=bool(names & {"pvalue", "log_pvalue", "z", "classical", "latent"}),
        estimate=bool(names & {"estimate", "normalized"}),
        positives=bool(names & {"n_both", "expected_both"}),
    )
    sums = tile.sums(pairs.mask, needs)
    counts = sums
    if not tile.rows.has_frequency_weights:
        counts = tile.unweighted().sums(pairs.mask, Needs(positives=needs.positives))

    result = pairs.result(sums, names)
    found = {name: getattr(result, name) for name in names.intersection(ESTIMATES)}
    if "classical" in names:
        spread = np.sqrt(pairs.pick(tile.squares(pairs.mask)))
        found["classical"] = np.clip(ratio(pairs.pick(sums.statistic), spread), -1, 1)
    if "z" in names:
        variance = pairs.pick(tile.variance(pairs.mask))
        found["z"] = z_score(pairs.pick(sums.statistic), variance, pairs.pick(sums.n))
    if "variance_ratio" in names:
        found["variance_ratio"] = pairs.variance_ratio(sums.n)
    if "design_effect" in names:
        found["design_effect"] = pairs.design_effect(sums.n)
    if "latent" in names:
        found["latent"] = pairs.latent(sums.statistic, sums.n / np.maximum(counts.n, 1))
    if names & {"pvalue", "log_pvalue"}:
        found["log_pvalue"] = pairs.log_pvalue(sums.statistic, sums.n)
        found["pvalue"] = pvalue_from_log(found["log_pvalue"])

    too_few = has_too_few_rows(tile, counts.n)
    if too_few.any():
        for name, values in found.items():
            found[name] = np.where(pairs.pick(too_few), np.nan, values)
    found["n"] = pairs.pick(counts.n)
    if needs.positives:
        found["n_both"] = pairs.pick(counts.n_both)
        found["expected_both"] = pairs.pick(counts.expected_both)
    return {name: found[name] for name in quantities}
