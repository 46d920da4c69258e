"""The bootstrap of one pair. A resample is a multinomial draw over the kinds of unit."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from zidep._core.bounds import normalize
from zidep._core.margins import pool
from zidep._core.measures import Measure
from zidep._core.spearman import plugin_rho
from zidep._core.table import BATCH_CELLS, Table
from zidep._core.units import Units
from zidep._results import BootstrapResult, ConfidenceInterval
from zidep._typing import Array

# Intervals cover too rarely with fewer rows where both columns are positive (docs/inference.md).
MIN_BOTH_POSITIVE = 5
MIN_BOTH_POSITIVE_IF_NESTED = 30
MIN_GROUPS = 10
# The jackknife costs as much as one resample for each kind of unit.
_MAX_JACKKNIFE_KINDS = 1000


def bootstrap(
    table: Table,
    units: Units,
    measure: Measure,
    n_resamples: int,
    level: float,
    rng: np.random.Generator,
) -> BootstrapResult:
    estimates = _estimates([table.with_mass(table.mass[np.newaxis])], measure)[:, 0]
    draws = _estimates(resamples(table, units, n_resamples, rng), measure)
    if table.strata.count > 1:
        # Strata shrink an estimate, and a resample shrinks it once more. BCa would take that for
        # a bias to undo, and the interval would leave the estimate behind.
        shifts = estimates - pool(draws, np.ones(n_resamples))
        draws = np.clip(draws + shifts[:, np.newaxis], -1, 1)
    interval, normalized_interval = (
        _bca_interval(*parts, level)
        for parts in zip(estimates, draws, _accelerations(table, units, measure), strict=True)
    )
    return BootstrapResult(float(draws[0].std(ddof=1)), interval, normalized_interval, draws[0])


def reason_for_doubt(patterns: Array, n_groups: int | None) -> str | None:
    """Say why an interval may miss its level, given the rows of each zero pattern [a, b]."""
    (neither, y_only), (x_only, both) = patterns
    if both < MIN_BOTH_POSITIVE:
        rows = {0: "No row has", 1: "Only 1 row has"}.get(both, f"Only {both} rows have")
        return (
            f"{rows} both values positive. With fewer than {MIN_BOTH_POSITIVE}, "
            "bootstrap intervals cover less often than their level says."
        )
    if both < MIN_BOTH_POSITIVE_IF_NESTED and neither > 0 and min(x_only, y_only) == 0:
        return (
            f"Only {both} rows have both values positive, and one column is never positive alone. "
            "No resample can differ in that, so normalized_interval is too narrow."
        )
    if n_groups is not None and n_groups < MIN_GROUPS:
        return (
            f"There are only {n_groups} groups. With fewer than {MIN_GROUPS}, bootstrap intervals "
            "are much too narrow."
        )
    return None


def resamples(
    table: Table, units: Units, n_resamples: int, rng: np.random.Generator
) -> Iterator[Table]:
    """Draw tables of as many units, in batches of bounded size."""
    n = units.copies.sum()
    for batch in _split(n_resamples, units):
        yield _filled(table, units, rng.multinomial(int(n), units.copies / n, size=len(batch)))


def _filled(table: Table, units: Units, counts: Array) -> Table:
    return table.with_mass(np.ascontiguousarray(counts.astype(float) @ units.members))


def _split(n_tables: int, units: Units) -> list[Array]:
    size = max(1, BATCH_CELLS // max(units.members.shape))
    return np.split(np.arange(n_tables), range(size, n_tables, size))


def _estimates(batches: Iterable[Table], measure: Measure) -> Array:
    """Give two rows: each table's estimate, and its share of that table's own bound."""
    parts = []
    for batch in batches:
        per_stratum = [measure.estimate(batch), *measure.bounds(batch.x_margin, batch.y_margin)]
        estimate, lower, upper = pool(np.array(per_stratum), batch.total)
        parts.append([estimate, normalize(estimate, lower, upper)])
    return np.hstack(parts)


def _bca_interval(
    estimate: float, draws: Array, acceleration: float, level: float
) -> ConfidenceInterval:
    """Take two quantiles, moved for bias and acceleration (Efron 1987)."""
    draws = draws[~np.isnan(draws)]
    if len(draws) == 0:
        return ConfidenceInterval(np.nan, np.nan)
    tied = np.abs(draws - estimate) <= 1e-12 * np.abs(draws).max()
    below, least = np.where(tied, 0.5, draws < estimate).mean(), 0.5 / len(draws)
    bias = special.ndtri(np.clip(below, least, 1 - least))
    z = bias + special.ndtri(np.array([1 - level, 1 + level]) / 2)
    # Past the pole of the formula, the quantile stays at the end of the distribution.
    tails = special.ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-12))
    return ConfidenceInterval(*np.quantile(draws, tails).tolist())


def _accelerations(table: Table, units: Units, measure: Measure) -> list[float]:
    """Give the accelerations of the estimate and of the normalized value."""
    count = units.copies
    if len(count) > _MAX_JACKKNIFE_KINDS:
        # The bounds have kinks, so there is no such shortcut for the normalized value.
        return [_acceleration(units.members @ _plugin_influence(table), count), 0.0]
    left_out = (
        _filled(table, units, count - (kinds[:, np.newaxis] == np.arange(len(count))))
        for kinds in _split(len(count), units)
    )
    return [_acceleration(-values, count) for values in _estimates(left_out, measure)]


def _acceleration(influence: Array, count: Array) -> float:
    """Give a sixth of the estimate's skewness from each kind's influence, or 0 if undefined."""
    influence = influence - np.average(influence, weights=count)
    variance = (count * influence**2).sum()
    return float((count * influence**3).sum() / (6 * variance**1.5)) if variance > 0 else 0.0


def _plugin_influence(table: Table) -> Array:
    """Give a row's influence on the plug-in rho in each cell, up to a factor, in linear time.

    It serves every method, since only its skewness is used.
    """
    x, y, strata = table.x.level, table.y.level, table.strata
    u, v, rho = table.x_margin.scores[x], table.y_margin.scores[y], plugin_rho(table)
    through_x = table.with_mass(table.mass * v).x_margin.scores[x]
    through_y = table.with_mass(table.mass * u).y_margin.scores[y]
    within = 3 * (u * v - through_x - through_y) / strata.spread(table.total) ** 2
    return within - 2 * strata.spread(rho) - pool(rho, table.total)
