"""One pair's bounds: the mean over its rows of the sharp bounds of their two fitted laws."""

from typing import NamedTuple

import numpy as np

from zidep._covariates.basis import Basis
from zidep._covariates.fit import sigmoid
from zidep._covariates.residuals import FittedColumn
from zidep._typing import Array

# Rows with like laws are pooled on a grid. A bound changes slowly with the sum of the two etas,
# and has kinks in their difference, so the grid is finer along that.
_SUM_WIDTH = 1.0
_WIDEST_DIFFERENCE, _DIFFERENCES_PER_SD = 0.25, 8


class Laws(NamedTuple):
    """A column's thresholds, and each row's eta and expected squared score, NaN if missing."""

    thresholds: Array
    eta: Array
    squares: Array

    @classmethod
    def of(cls, column: FittedColumn, basis: Basis) -> "Laws":
        eta = basis.times(column.model.coefficients)
        squares = column.calibration * column.second_moments(eta)
        squares[column.missing] = np.nan
        return cls(column.model.thresholds, eta, squares)

    def reversed(self) -> "Laws":
        """Give the laws of the column with its order turned round."""
        return Laws(-self.thresholds[::-1], -self.eta, self.squares)


def lower_bound(x: Laws, y: Laws, weights: Array) -> float:
    """Give the lower bound of rho times the complete rows."""
    return 0.0 - upper_bound(x, y.reversed(), weights)


def upper_bound(x: Laws, y: Laws, weights: Array) -> float:
    """Give the upper bound of rho times the complete rows.

    It is the greatest correlation of the scores, times their spreads. So a column reaches its own
    bound exactly, and most of the grid's error cancels.
    """
    spread = np.sqrt((weights @ x.squares) * (weights @ y.squares))
    if np.isnan(spread):
        complete = np.flatnonzero(~np.isnan(x.squares + y.squares))
        x, y = (Laws(law.thresholds, law.eta[complete], law.squares[complete]) for law in (x, y))
        return upper_bound(x, y, weights[complete])
    if spread == 0:
        return 0.0

    mass, x_eta, y_eta = _pool(x.eta, y.eta, weights)
    x_steps, y_steps = _Steps.of(x.thresholds, x_eta), _Steps.of(y.thresholds, y_eta)
    variances = (mass @ x_steps.variance()) * (mass @ y_steps.variance())
    if variances == 0:
        return 0.0
    covariance = mass @ _comonotone_covariance(x_steps, y_steps)
    return float(3 * spread * covariance / np.sqrt(variances))


class _Steps(NamedTuple):
    """For each law: the chances of lying `below` and `above` each edge, from -inf to inf."""

    thresholds: Array
    eta: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, thresholds: Array, eta: Array) -> "_Steps":
        logits = np.concatenate([[-np.inf], thresholds, [np.inf]]) - eta[:, np.newaxis]
        return cls(thresholds, eta, sigmoid(logits), sigmoid(-logits))

    def jumps(self) -> Array:
        """At each threshold, the score jumps by the masses on both sides of it."""
        return self.below[:, 2:] - self.below[:, :-2]

    def variance(self) -> Array:
        return (self.jumps() * self.below[:, 1:-1] * self.above[:, 1:-1]).sum(axis=1)


def _comonotone_covariance(x: _Steps, y: _Steps) -> Array:
    """Add up X's jumps, each times the sum of Y's scores above the quantile t of that jump.

    That sum is t (1 - t) at Y's own steps, and a straight line between them.
    """
    if len(x.thresholds) > len(y.thresholds):
        x, y = y, x
    shift = (y.eta - x.eta)[:, np.newaxis]
    level = y.thresholds.searchsorted(x.thresholds + shift)
    y_below = np.take_along_axis(y.below, level, axis=1)
    y_above = np.take_along_axis(y.above, level + 1, axis=1)
    t, rest = x.below[:, 1:-1], x.above[:, 1:-1]
    return (x.jumps() * (y_below * rest + (t - y_below) * y_above)).sum(axis=1)


def _pool(x_eta: Array, y_eta: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Give the mass and both mean etas of each cell of the grid that has rows."""
    total = weights.sum()
    both, difference = x_eta + y_eta, x_eta - y_eta
    both -= weights @ both / total
    difference -= weights @ difference / total
    sd = np.sqrt(weights @ difference**2 / total)
    width = np.clip(sd / _DIFFERENCES_PER_SD, 0.01, _WIDEST_DIFFERENCE)

    row = np.rint(both / _SUM_WIDTH).astype(np.intp)
    column = np.rint(difference / width).astype(np.intp)
    row -= row.min()
    column -= column.min()
    cell = row * (column.max() + 1) + column
    mass = np.bincount(cell, weights)
    used = np.flatnonzero(mass)
    x_sums, y_sums = np.bincount(cell, weights * x_eta), np.bincount(cell, weights * y_eta)
    return mass[used], x_sums[used] / mass[used], y_sums[used] / mass[used]
