"""What a fitted law gives as a function of eta. Rows interpolate it from a grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from zidep._core.latent import mehler_terms
from zidep._core.segments import Segments
from zidep._covariates.fit import sigmoid
from zidep._typing import Array

GRID_POINTS = 128
_BEYOND_ONE_ROW = 3


class Grid(NamedTuple):
    """Evenly spaced values of eta. Both fields are numbers, or arrays with one for each column."""

    start: Array
    step: Array

    @classmethod
    def over(cls, eta: Array, thresholds: Array, n: float) -> "Grid":
        """Span the n rows' eta, but only as far from the thresholds as anything still changes."""
        # Further out, all the rows together would hold a small part of one row's variance.
        reach = np.log(max(n, 1)) + _BEYOND_ONE_ROW
        ends = np.array([eta.min(), eta.max()])
        if len(thresholds):
            ends = ends.clip(thresholds[0] - reach, thresholds[-1] + reach)
        return cls(ends[0], np.maximum(np.ptp(ends), 1e-6) / (GRID_POINTS - 1))

    def points(self) -> Array:
        return self.start + self.step * np.arange(GRID_POINTS)


class Moments(NamedTuple):
    """The moments of the score under a law, and its second moment times its lattice gap."""

    second: Array
    third: Array
    fourth: Array
    weighted_gap: Array


def cumulative_laws(thresholds: Array, eta: Array) -> Array:
    """Give a distribution function for each eta. Its last value is 1."""
    return sigmoid(np.append(thresholds, np.inf) - eta[:, np.newaxis])


def moments(thresholds: Array, eta: Array, two_tailed: bool) -> Moments:
    """Give the moments at each eta, by the rules of `_core.testing.cumulants.Shape`."""
    cumulative = cumulative_laws(thresholds, eta)
    mass = np.diff(cumulative, prepend=0)
    score = 2 * cumulative - mass - 1
    squares = mass * score * score
    cubes = squares * (np.abs(score) if two_tailed else score)
    gap = np.zeros(len(eta))
    if len(thresholds):
        gaps = mass[:, :-1] + mass[:, 1:]
        gap = np.where(mass.max(axis=1) > 0.5, gaps.max(axis=1), gaps[:, 0])
    second = squares.sum(axis=1)
    return Moments(second, cubes.sum(axis=1), (squares * score * score).sum(axis=1), second * gap)


def latent_terms(thresholds: Array, eta: Array) -> Iterator[Array]:
    """Yield the terms of Mehler's formula at each eta."""
    one_stratum = Segments.of_lengths([len(thresholds) + 1])
    for terms in mehler_terms(cumulative_laws(thresholds, eta), one_stratum):
        yield terms[:, 0]


def interpolate(tables: Array, grid: Grid, eta: Array) -> Array:
    """Read tables of shape (functions, columns, points) at an eta of shape (rows, columns)."""
    n_functions, n_columns, _ = tables.shape
    position = np.clip((eta - grid.start) / grid.step, 0, GRID_POINTS - 1)
    left = np.minimum(position.astype(np.intp), GRID_POINTS - 2)
    position -= left
    left += GRID_POINTS * np.arange(n_columns)
    values = tables.reshape(n_functions, -1)
    found = np.diff(values, append=0).take(left, axis=1)
    found *= position
    found += values.take(left, axis=1)
    return found
