"""The bootstrap of one pair. A resample of the rows is a multinomial draw over occupied cells."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from zidep._core.bounds import method_bounds, normalize
from zidep._core.decomposition import decompose
from zidep._core.margins import scores
from zidep._core.table import BATCH_CELLS, Table
from zidep._results import BootstrapResult, ConfidenceInterval
from zidep._typing import Array, Method

# Intervals cover too rarely with fewer rows where both columns are positive (docs/inference.md).
MIN_BOTH_POSITIVE = 5
MIN_BOTH_POSITIVE_IF_NESTED = 30
# The jackknife costs as much as one resample for each cell.
_MAX_JACKKNIFE_CELLS = 1000


def bootstrap(
    table: Table, method: Method, n_resamples: int, level: float, rng: np.random.Generator
) -> BootstrapResult:
    estimate = _estimates([table.with_mass(table.mass[np.newaxis])], method)[:, 0]
    draws = _estimates(resamples(table, n_resamples, rng), method)
    rho_interval, normalized_interval = (
        _bca_interval(*parts, level)
        for parts in zip(estimate, draws, _accelerations(table, method), strict=True)
    )
    return BootstrapResult(float(draws[0].std(ddof=1)), rho_interval, normalized_interval, draws[0])


def reason_for_doubt(patterns: Array) -> str | None:
    """Say why an interval may miss its level, given the rows of each zero pattern [a, b]."""
    (neither, y_only), (x_only, both) = patterns
    if both < MIN_BOTH_POSITIVE:
        return (
            f"Only {both} rows have both values positive. With fewer than {MIN_BOTH_POSITIVE}, "
            "bootstrap intervals cover less often than their level says."
        )
    if both < MIN_BOTH_POSITIVE_IF_NESTED and neither > 0 and min(x_only, y_only) == 0:
        return (
            f"Only {both} rows have both values positive, and one column is never positive alone. "
            "No resample can differ in that, so normalized_interval is too narrow."
        )
    return None


def resamples(table: Table, n_resamples: int, rng: np.random.Generator) -> Iterator[Table]:
    """Draw tables of as many rows, in batches of bounded size."""
    for batch in _split(n_resamples, table):
        counts = rng.multinomial(int(table.total), table.mass / table.total, size=len(batch))
        yield table.with_mass(counts.astype(float))


def _split(n_tables: int, table: Table) -> list[Array]:
    size = max(1, BATCH_CELLS // len(table.mass))
    return np.split(np.arange(n_tables), range(size, n_tables, size))


def _estimates(batches: Iterable[Table], method: Method) -> Array:
    """Give two rows: rho in each table, and its normalized value under that table's own bounds."""
    parts = []
    for batch in batches:
        rho = decompose(batch, method).rho
        parts.append([rho, normalize(rho, *method_bounds(batch.x_margin, batch.y_margin, method))])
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


def _accelerations(table: Table, method: Method) -> list[float]:
    """Give the accelerations of rho and of the normalized value."""
    if len(table.mass) > _MAX_JACKKNIFE_CELLS:
        # The bounds have kinks, so there is no such shortcut for the normalized value.
        return [_acceleration(_plugin_influence(table), table.mass), 0.0]
    left_out = (
        table.with_mass(table.mass - (cells[:, np.newaxis] == np.arange(len(table.mass))))
        for cells in _split(len(table.mass), table)
    )
    return [_acceleration(-values, table.mass) for values in _estimates(left_out, method)]


def _acceleration(influence: Array, mass: Array) -> float:
    """Give a sixth of the estimate's skewness from each cell's influence, or 0 if undefined."""
    influence = influence - np.average(influence, weights=mass)
    variance = (mass * influence**2).sum()
    return float((mass * influence**3).sum() / (6 * variance**1.5)) if variance > 0 else 0.0


def _plugin_influence(table: Table) -> Array:
    """Give each cell's influence on the plug-in rho, up to a constant, in linear time.

    It serves both methods: they differ only through ties among positives, and many cells mean few.
    """
    u, v = scores(table.x_margin)[table.x], scores(table.y_margin)[table.y]
    through_x = scores(table.with_mass(table.mass * v).x_margin)[table.x]
    through_y = scores(table.with_mass(table.mass * u).y_margin)[table.y]
    return (u * v - through_x - through_y) / table.total**2
