"""The bootstrap of one pair. A resample of the rows is a multinomial draw over occupied cells."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from zidep._core.bounds import method_bounds, normalize
from zidep._core.decomposition import decompose
from zidep._core.margins import scores
from zidep._core.table import BATCH_CELLS, Table
from zidep._results import BootstrapResult, ConfidenceInterval
from zidep._typing import Array, Method

# Intervals cover too rarely with fewer rows where both columns are positive (docs/inference.md).
MIN_BOTH_POSITIVE = 10
# The jackknife costs as much as one resample for each cell.
_MAX_JACKKNIFE_CELLS = 1000


def bootstrap(
    table: Table, method: Method, n_resamples: int, level: float, rng: np.random.Generator
) -> BootstrapResult:
    rhos, shares = [], []
    for batch in resamples(table, n_resamples, rng):
        rhos.append(decompose(batch, method).rho)
        shares.append(normalize(rhos[-1], *method_bounds(batch.x_margin, batch.y_margin, method)))
    rho, normalized = np.concatenate(rhos), np.concatenate(shares)
    tails = np.array([1 - level, 1 + level]) / 2
    return BootstrapResult(
        standard_error=float(rho.std(ddof=1)),
        confidence_interval=_interval(rho, _bca_tails(table, method, rho, tails)),
        normalized_interval=_interval(normalized[~np.isnan(normalized)], tails),
        bootstrap_distribution=rho,
    )


def resamples(table: Table, n_resamples: int, rng: np.random.Generator) -> Iterator[Table]:
    """Draw tables of as many rows, in batches of bounded size."""
    for batch in _split(n_resamples, table):
        counts = rng.multinomial(int(table.total), table.mass / table.total, size=len(batch))
        yield table.with_mass(counts.astype(float))


def _split(n_tables: int, table: Table) -> list[Array]:
    size = max(1, BATCH_CELLS // len(table.mass))
    return np.split(np.arange(n_tables), range(size, n_tables, size))


def _interval(distribution: Array, tails: Array) -> ConfidenceInterval:
    if len(distribution) == 0:
        return ConfidenceInterval(np.nan, np.nan)
    return ConfidenceInterval(*np.quantile(distribution, tails).tolist())


def _bca_tails(table: Table, method: Method, distribution: Array, tails: Array) -> Array:
    """Move the two quantiles for bias and acceleration (Efron 1987)."""
    difference = distribution - decompose(table, method).rho
    tied = np.abs(difference) <= 1e-12 * np.abs(distribution).max()
    below = np.where(tied, 0.5, difference < 0).mean()
    least = 0.5 / len(distribution)
    bias = special.ndtri(np.clip(below, least, 1 - least))
    z = bias + special.ndtri(tails)
    # Past the pole of the formula, the quantile stays at the end of the distribution.
    return special.ndtr(bias + z / np.maximum(1 - _acceleration(table, method) * z, 1e-12))


def _acceleration(table: Table, method: Method) -> float:
    if table.total < 2:
        return 0.0
    few_cells = len(table.mass) <= _MAX_JACKKNIFE_CELLS
    influence = _jackknife_influence(table, method) if few_cells else _plugin_influence(table)
    influence -= np.average(influence, weights=table.mass)
    variance = (table.mass * influence**2).sum()
    return float((table.mass * influence**3).sum() / (6 * variance**1.5)) if variance else 0.0


def _jackknife_influence(table: Table, method: Method) -> Array:
    """Give each cell's influence, up to a constant, by leaving out one of its rows."""
    left_out = []
    for cells in _split(len(table.mass), table):
        mass = np.tile(table.mass, (len(cells), 1))
        mass[np.arange(len(cells)), cells] -= 1
        left_out.append(decompose(table.with_mass(mass), method).rho)
    return -np.concatenate(left_out)


def _plugin_influence(table: Table) -> Array:
    """Give each cell's influence on the plug-in rho, up to a constant, in linear time.

    It serves both methods: with this many cells, ties among positives are what little parts them.
    """
    u, v = scores(table.x_margin)[table.x], scores(table.y_margin)[table.y]
    through_x = scores(table.with_mass(table.mass * v).x_margin)[table.x]
    through_y = scores(table.with_mass(table.mass * u).y_margin)[table.y]
    return (u * v - through_x - through_y) / table.total**2
