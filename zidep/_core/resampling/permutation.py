"""The permutation test of one pair. Rows, or whole groups, change places within strata."""

from collections import defaultdict

import numpy as np

from zidep._core.resampling.units import Membership
from zidep._core.tables.joint import BATCH_CELLS, JointTable
from zidep._core.tables.margins import Margin
from zidep._core.testing.significance import MIN_ROWS, statistic_of
from zidep._results import PermutationTestResult
from zidep._typing import Alternative, Array

# NumPy's hypergeometric sampler takes populations below this.
MAX_ROWS = 10**9
# Drawing one cell of a table costs about as much as placing this many rows, and so does a call.
_ROWS_PER_CELL, _ROWS_PER_CALL = 3, 100
# Strata of up to this many rows are shuffled all at once, and larger ones drawn one by one.
_MOST_SHUFFLED = 300


def permutation_test(
    table: JointTable,
    groups: Membership | None,
    n_resamples: int,
    alternative: Alternative,
    rng: np.random.Generator,
) -> PermutationTestResult:
    x, y, n = table.x_margin, table.y_margin, table.total
    u = (x.scores / x.strata.repeat(n))[table.x.level]
    v = (y.scores / y.strata.repeat(n))[table.y.level]
    if groups is None:
        sums = _permute_rows(table, u, v, n_resamples, rng)
    else:
        sums = _permute_groups(table, groups, u, v, n_resamples, rng)
    null = 3 * sums / n.sum()
    observed = float(3 * statistic_of(table).sum() / n.sum())

    tolerance = 1e-12 * np.abs(null).max(initial=abs(observed))
    less = (np.count_nonzero(null <= observed + tolerance) + 1) / (n_resamples + 1)
    greater = (np.count_nonzero(null >= observed - tolerance) + 1) / (n_resamples + 1)
    pvalues = {"less": less, "greater": greater, "two-sided": min(2 * less, 2 * greater, 1.0)}
    testable = n.sum() >= MIN_ROWS and (x.varies & y.varies).any()
    pvalue = float(pvalues[alternative]) if testable else np.nan
    return PermutationTestResult(observed, pvalue, null)


def _permute_rows(
    table: JointTable, u: Array, v: Array, n_resamples: int, rng: np.random.Generator
) -> Array:
    """Sum u v in random pairings, given each cell's scores."""
    n, margins = table.total, (table.x_margin, table.y_margin)
    varies = margins[0].varies & margins[1].varies
    small = varies & (n <= _MOST_SHUFFLED) & (len(n) > 1)
    sums = np.zeros(n_resamples)
    for stratum in np.flatnonzero(varies & ~small).tolist():
        x, y = (_occupied(margin, stratum) for margin in margins)
        if x.max() < y.max():
            x, y = y, x
        # Neither way draws X's commonest level.
        n_cells, n_rows = (len(x) - 1) * len(y), n[stratum] - x.max()
        draw = _draw_tables if _ROWS_PER_CELL * n_cells <= n_rows + _ROWS_PER_CALL else _draw_rows
        sums += draw(x, y, n_resamples, rng) / n[stratum] ** 2
    sizes = np.where(small, n, 0)[table.strata.owner]
    for size in np.unique(n[small]).astype(int):
        cells = np.flatnonzero(sizes == size)
        rows = cells.repeat(table.mass[cells].astype(np.intp)).reshape(-1, size, 1)
        sums += _shuffle(u[rows], v[rows], n_resamples, rng)
    return sums


def _permute_groups(
    table: JointTable,
    groups: Membership,
    u: Array,
    v: Array,
    n_resamples: int,
    rng: np.random.Generator,
) -> Array:
    """Exchange the y values of groups that have as many rows in each stratum, row for row."""
    order = np.lexsort((table.strata.owner[groups.cell], groups.group))
    cells = groups.cell[order].repeat(groups.mass[order].astype(np.intp))
    ends = np.bincount(groups.group, groups.mass).cumsum().astype(np.intp)
    alike = defaultdict(list)
    for members in np.split(cells, ends[:-1]):
        alike[table.strata.owner[members].tobytes()].append(members)
    alone = sum(len(peers[0]) for peers in alike.values() if len(peers) == 1)
    if 2 * alone > len(cells):
        raise ValueError(
            "These groups allow no permutation test: it exchanges groups that have the same number "
            f"of rows in each of the strata, and {alone:,} of the {len(cells):,} rows are in a "
            "group that has no such match. Use fewer strata, or the interval from bootstrap."
        )
    by_shape = defaultdict(list)
    for peers in alike.values():
        by_shape[len(peers), len(peers[0])].append(peers)
    sums = np.zeros(n_resamples)
    for sets in by_shape.values():
        rows = np.array(sets)
        sums += _shuffle(u[rows], v[rows], n_resamples, rng)
    return sums


def _shuffle(u: Array, v: Array, n_resamples: int, rng: np.random.Generator) -> Array:
    """Sum u v over arrays of shape (sets, members, rows), with v's members shuffled in each set."""
    places = np.arange(u.shape[0] * u.shape[1]).reshape(u.shape[:2])
    by_member = v.reshape(places.size, -1)
    sums = np.zeros(n_resamples)
    size = max(1, BATCH_CELLS // u.size)
    for batch in np.split(sums, range(size, n_resamples, size)):
        shuffled = rng.permuted(np.broadcast_to(places, (len(batch), *places.shape)), axis=-1)
        batch += np.einsum("bsmr,smr->b", by_member.take(shuffled, axis=0), u)
    return sums


def _occupied(margin: Margin, stratum: int) -> Array:
    mass = margin.mass[margin.strata.first[stratum] : margin.strata.last[stratum] + 1]
    return mass[mass > 0]


def _scores(mass: Array) -> Array:
    return Margin.unstratified(mass).scores


def _offsets(margin: Array) -> tuple[Array, Array]:
    """Return the masses of all levels but the commonest, and their scores relative to its score.

    The other column's scores add up to 0, so the commonest level need not be drawn at all.
    """
    commonest, u = margin.argmax(), _scores(margin)
    return np.delete(margin, commonest).astype(np.int64), np.delete(u - u[commonest], commonest)


def _draw_tables(x: Array, y: Array, n_resamples: int, rng: np.random.Generator) -> Array:
    """Sum the score products of random tables with these margins, drawn cell by cell.

    `scipy.stats.random_table` draws such tables too, but its time and memory grow with the rows.
    """
    counts, u = _offsets(x)
    v = _scores(y)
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
    u, v = np.repeat(u, counts), _scores(y)
    level_ends = y.cumsum().astype(np.int64)
    sums = np.empty(n_resamples)
    for resample in range(n_resamples):
        partners = rng.choice(level_ends[-1], size=len(u), replace=False)
        levels = level_ends.searchsorted(partners, side="right")
        sums[resample] = (u * v[levels]).sum()
    return sums
