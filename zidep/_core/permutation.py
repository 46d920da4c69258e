"""The permutation test of one pair. Only the two margins enter the null distribution."""

import numpy as np

from zidep._core.decomposition import plugin_rho
from zidep._core.margins import n_occupied, scores
from zidep._core.significance import MIN_ROWS
from zidep._core.table import BATCH_CELLS, Table
from zidep._results import PermutationTestResult
from zidep._typing import Alternative, Array

# NumPy's hypergeometric sampler takes populations below this.
MAX_ROWS = 10**9
# Drawing one cell of a table costs about as much as placing this many rows.
_ROWS_PER_CELL = 3


def permutation_test(
    table: Table, n_resamples: int, alternative: Alternative, rng: np.random.Generator
) -> PermutationTestResult:
    x, y = (margin[margin > 0] for margin in (table.x_margin, table.y_margin))
    if x.max() < y.max():
        x, y = y, x
    by_cell = _ROWS_PER_CELL * (len(x) - 1) * len(y) <= table.total - x.max() + 100
    draw = _draw_tables if by_cell else _draw_rows
    null = 3 * draw(x, y, n_resamples, rng) / table.total**3

    observed = float(plugin_rho(table))
    tolerance = 1e-12 * np.abs(null).max(initial=abs(observed))
    less = (np.count_nonzero(null <= observed + tolerance) + 1) / (n_resamples + 1)
    greater = (np.count_nonzero(null >= observed - tolerance) + 1) / (n_resamples + 1)
    pvalues = {"less": less, "greater": greater, "two-sided": min(2 * less, 2 * greater, 1.0)}
    testable = table.total >= MIN_ROWS and min(n_occupied(x), n_occupied(y)) > 1
    return PermutationTestResult(
        observed, float(pvalues[alternative] if testable else np.nan), null
    )


def _offsets(margin: Array) -> tuple[Array, Array]:
    """Give the masses of all levels but the commonest, and their scores relative to its score.

    The other column's scores add up to 0, so the commonest level need not be drawn at all.
    """
    commonest, u = margin.argmax(), scores(margin)
    return np.delete(margin, commonest).astype(np.int64), np.delete(u - u[commonest], commonest)


def _draw_tables(x: Array, y: Array, n_resamples: int, rng: np.random.Generator) -> Array:
    """Sum the score products of random tables with these margins, drawn cell by cell.

    `scipy.stats.random_table` draws the same law, but its time and memory grow with the rows.
    """
    counts, u = _offsets(x)
    v = scores(y)
    sums = np.zeros(n_resamples)
    for batch in np.array_split(sums, 1 + n_resamples * len(y) // (8 * BATCH_CELLS)):
        unpaired = np.repeat(y.astype(np.int64)[:, np.newaxis], len(batch), axis=1)
        for count, x_score in zip(counts, u, strict=True):
            wanted, others = np.full(len(batch), count), unpaired.sum(axis=0)
            for available, y_score in zip(unpaired, v, strict=True):
                others -= available
                cell = rng.hypergeometric(available, others, wanted)
                available -= cell
                wanted -= cell
                batch += x_score * y_score * cell
    return sums


def _draw_rows(x: Array, y: Array, n_resamples: int, rng: np.random.Generator) -> Array:
    """Sum the score products of random pairings of rows, for columns with many levels."""
    counts, u = _offsets(x)
    u, v, ends = np.repeat(u, counts), scores(y), y.cumsum().astype(np.int64)
    partners = (rng.choice(ends[-1], size=len(u), replace=False) for _ in range(n_resamples))
    return np.array([(u * v[ends.searchsorted(rows, side="right")]).sum() for rows in partners])
