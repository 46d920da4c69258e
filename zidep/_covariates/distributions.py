"""What fitted distributions give as functions of eta. Rows interpolate those from a grid.

The grid ends log n + 3 beyond the outer thresholds, where nothing changes any more, so no outlier
can stretch it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from zidep._batches import cached_batches
from zidep._core.measures.latent import mehler_terms
from zidep._core.numerics.segments import Segments
from zidep._typing import Array

GRID_POINTS = 128
_BEYOND_ONE_ROW = 3


def sigmoid(values: Array) -> Array:
    result = np.negative(values)
    with np.errstate(over="ignore", under="ignore"):
        np.exp(result, out=result)
    result += 1
    return np.reciprocal(result, out=result)


def rough_sigmoid(values: Array) -> Array:
    """Return about seven digits, which is plenty for a row.

    Most processors take a single-precision exponential five times as fast. The arithmetic stays in
    double precision, so no sum depends on how BLAS happens to order it.
    """
    odds_against = np.negative(values, dtype=np.float32)
    with np.errstate(over="ignore", under="ignore"):
        np.exp(odds_against, out=odds_against)
    result = np.add(odds_against, 1, dtype=float)
    return np.reciprocal(result, out=result)


def padded(thresholds: Sequence[Array]) -> Array:
    """Return a row for each column's thresholds. It ends in at least one inf."""
    lengths = np.array([len(column) for column in thresholds])
    table = np.full((len(lengths), lengths.max() + 1), np.inf)
    table[np.arange(table.shape[1]) < lengths[:, np.newaxis]] = np.concatenate(thresholds)
    return table


class Grid(NamedTuple):
    """Evenly spaced values of eta, for each of some columns."""

    start: Array
    step: Array

    @classmethod
    def over(cls, eta: Array, thresholds: Array, n: Array) -> Self:
        """Span the n rows' eta, but only as far from the thresholds as anything still changes."""
        # Further out, all the rows together would hold a small part of one row's variance.
        margin = np.log(np.maximum(n, 1)) + _BEYOND_ONE_ROW
        is_used = np.isfinite(thresholds)
        first = np.where(is_used[:, 0], thresholds[:, 0], 0)
        last = np.where(is_used, thresholds, first[:, np.newaxis]).max(axis=1)
        start, end = np.clip([eta.min(axis=1), eta.max(axis=1)], first - margin, last + margin)
        return cls(start, np.maximum(end - start, 1e-6) / (GRID_POINTS - 1))

    def points(self) -> Array:
        return self.start[:, np.newaxis] + np.outer(self.step, np.arange(GRID_POINTS))

    def locate(self, eta: Array) -> "GridPosition":
        """Find an eta of shape (columns, rows)."""
        offset = eta - self.start[:, np.newaxis]
        offset *= 1 / self.step[:, np.newaxis]
        np.clip(offset, 0, GRID_POINTS - 1, out=offset)
        point = offset.astype(np.intp)
        offset -= point
        point += GRID_POINTS * np.arange(len(eta))[:, np.newaxis]
        return GridPosition(point, offset)


class GridPosition(NamedTuple):
    """Each row lies `offset` steps beyond a `point` of all the columns' grids, laid end to end."""

    point: Array
    offset: Array

    def read(self, tables: Array) -> Array:
        """Interpolate a table of shape (columns, points), or each of a stack of them."""
        values = tables.reshape(*tables.shape[:-2], -1)
        found = np.diff(values, append=0).take(self.point, axis=-1, mode="clip")
        found *= self.offset
        found += values.take(self.point, axis=-1, mode="clip")  # "clip" spares a check.
        return found


def moments(thresholds: Array, grid: Grid, two_tailed: Array) -> Array:
    """Return tables of shape (columns, 4, points), by the rules of `ScoreMoments`.

    They hold the score's second, third and fourth moment, and the second times its lattice gap.
    """
    eta = grid.points()
    chunks = cached_batches(len(eta), GRID_POINTS * thresholds.shape[1])
    return np.concatenate([_moments(thresholds[k], eta[k], two_tailed[k]) for k in chunks])


def _moments(thresholds: Array, eta: Array, two_tailed: Array) -> Array:
    n_levels = max(np.isfinite(thresholds).sum(axis=1).max() + 1, 1)
    cumulative = sigmoid(thresholds[:, :n_levels, np.newaxis] - eta[:, np.newaxis])
    mass = np.diff(cumulative, axis=1, prepend=0)
    score = 2 * cumulative - mass - 1
    squares = mass * score * score
    cubes = squares * score
    cubes[two_tailed] = np.abs(cubes[two_tailed])
    gap = np.zeros(eta.shape)
    if n_levels > 1:
        gaps = mass[:, :-1] + mass[:, 1:]
        gap = np.where(mass.max(axis=1) > 0.5, gaps.max(axis=1), gaps[:, 0])
    second, fourth = squares.sum(axis=1), (squares * score * score).sum(axis=1)
    return np.stack([second, cubes.sum(axis=1), fourth, second * gap], axis=1)


def latent_terms(thresholds: Sequence[Array], grid: Grid) -> Iterator[Array]:
    """Yield the terms of Mehler's formula, each as a table of shape (columns, points)."""
    columns = Segments.of_lengths([len(column) + 1 for column in thresholds])
    edges = np.concatenate([np.append(column, np.inf) for column in thresholds])
    cumulative = sigmoid(edges - columns.repeat(grid.points().T))
    for terms in mehler_terms(cumulative, columns):
        yield terms.T
