"""The likelihood of cumulative logits, P(X <= bin t) = sigmoid(threshold t - eta), for a batch.

Most rows lie in their column's lowest bin, where one exponential gives all that is needed. So whole
arrays of columns by rows are computed as if every row did, and the entries are then overwritten.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from zidep._core.numerics.arrays import dot_rows
from zidep._covariates.basis import Basis
from zidep._covariates.distributions import rough_sigmoid, sigmoid
from zidep._covariates.levels import SparseLevels
from zidep._typing import Array

# Exponentials and logarithms are taken in single precision, as in `rough_sigmoid`.
_LARGEST_LOGIT, _LEAST_CHANCE = 80, 1e-35


class Point(NamedTuple):
    """Each column's objective and gradient, and the parts that the Hessians are made of.

    `gaps` has the distance between each bin's two thresholds. In a lowest bin, a row's curvature is
    its residual over one and its odds. An entry has one in its `upper` threshold and one in its
    `lower`.
    """

    objective: Array
    gradient: Array
    gaps: Array
    residuals: Array
    one_and_odds: Array
    upper: Array
    lower: Array


class Hessian(NamedTuple):
    """Minus the second derivatives: [[A, -crossed], [-crossed', coefficients]] for each column.

    A is tridiagonal. It has `-springs[t]` between the thresholds t and t + 1.
    """

    diagonal: Array
    off_diagonal: Array
    crossed: Array
    coefficients: Array | None


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log-likelihood with the priors. A row in bin b lies just below threshold b.

    `entries` are the rows above the lowest bin, sorted by column and bin, and their `level` is that
    bin. `lowest_weights` is 0 in their cells. A column's parameters are its thresholds and then its
    coefficients. Bins beyond its last have no mass, and their thresholds are ignored.
    """

    basis: Basis
    entries: SparseLevels
    entry_weights: Array
    lowest_weights: Array
    bin_mass: Array

    def take(self, chosen: Array) -> "Likelihood":
        """Keep the columns of a mask."""
        if chosen.all():
            return self
        kept = chosen[self.entries.column]
        column, row, bins, (_, n_rows) = self.entries.where(kept)
        entries = SparseLevels(
            (chosen.cumsum() - 1)[column], row, bins, (int(chosen.sum()), n_rows)
        )
        weights = self.entry_weights[kept], self.lowest_weights[chosen]
        return Likelihood(self.basis, entries, *weights, self.bin_mass[chosen])

    @np.errstate(all="ignore")
    def at(self, parameters: Array) -> Point:
        """Evaluate each column. Its objective is NaN or -inf if its thresholds are out of order."""
        edges, coefficients = self._split(parameters)
        gaps = self._gaps(edges)
        eta = self.basis.times(coefficients)

        # An entry's chance is up_to * at_least * (1 - exp(-gap)), in which nothing cancels.
        entry_eta = eta.take(self._cell)
        up_to = rough_sigmoid(edges[:, 1:].take(self._bin) - entry_eta)
        at_least = rough_sigmoid(entry_eta - edges[:, :-1].take(self._bin))
        log_chances = np.log(np.maximum(up_to * at_least, _LEAST_CHANCE), dtype=np.float32)
        by_bin = self._by_bin(self.entry_weights * log_chances)
        by_bin += self.bin_mass * np.log(-np.expm1(-gaps))

        # The lowest bin has the chance 1 / (1 + odds). From here on, arrays are used again.
        odds = np.subtract(eta, edges[:, 1:2], out=np.empty(eta.shape, np.float32))
        np.exp(np.minimum(odds, _LARGEST_LOGIT, out=odds), out=odds)
        one_and_odds = 1 + odds
        above = np.divide(odds, one_and_odds, out=odds)
        objective = by_bin.sum(axis=1) - dot_rows(
            self.lowest_weights, np.log(one_and_odds, out=eta)
        )
        objective -= coefficients**2 @ self.basis.precision / 2

        # The slope in eta is minus the row's residual at its upper threshold, less that at its
        # lower.
        residuals = np.multiply(self.lowest_weights, above, out=eta)
        upper_residuals = self.entry_weights * (1 - up_to)
        lower_residuals = self.entry_weights * (1 - at_least)
        widening = self.bin_mass / np.expm1(gaps)
        as_upper = self._by_bin(upper_residuals) + widening
        as_upper[:, 0] = residuals.sum(axis=1)
        as_lower = self._by_bin(lower_residuals) + widening
        residuals.ravel()[self._cell] = upper_residuals - lower_residuals
        slopes = -self.basis.sum_rows(residuals) - self.basis.precision * coefficients
        gradient = np.hstack([as_upper[:, :-1] - as_lower[:, 1:], slopes])

        upper, lower = upper_residuals * up_to, lower_residuals * at_least
        return Point(objective, gradient, gaps, residuals, one_and_odds, upper, lower)

    def hessian(self, point: Point, chosen: Array, *, is_whole: bool = True) -> Hessian:
        """Return the Hessians of a mask of columns, perhaps without the coefficients' block."""
        subset, kept = self.take(chosen), chosen[self.entries.column]
        upper, lower = point.upper[kept], point.lower[kept]
        # This is minus each row's second derivative in eta.
        information = point.residuals[chosen]
        information /= point.one_and_odds if subset is self else point.one_and_odds[chosen]
        information.ravel()[subset._cell] = 0
        curvature = subset._by_bin(upper)[:, :-1] + subset._by_bin(lower)[:, 1:]
        curvature[:, 0] += information.sum(axis=1)
        information.ravel()[subset._cell] = upper + lower

        as_upper, as_lower = subset._basis_by_bin(upper, lower)
        crossed = as_upper[:, :-1] + as_lower[:, 1:]
        # The lowest threshold has what the others leave.
        crossed[:, 0] = self.basis.sum_rows(information) - crossed[:, 1:].sum(axis=1)
        grams = self.basis.grams(information) if is_whole else None
        return subset._assemble(point.gaps[chosen], curvature, crossed, grams)

    def without_effects(self, parameters: Array) -> tuple[Array, Array, Hessian]:
        """Evaluate where eta is 0 and the thresholds are the marginal logits, as `parameters` say.

        All rows of a bin are then alike. The Hessian is the expected one.
        """
        edges, _ = self._split(parameters)
        below, n = sigmoid(edges), self.bin_mass.sum(axis=1, keepdims=True)
        objective = special.xlogy(self.bin_mass, self.bin_mass / np.maximum(n, 1e-300)).sum(axis=1)
        scores = below[:, :-1] + below[:, 1:] - 1
        weighted_scores = self.lowest_weights * scores[:, :1]
        weighted_scores.ravel()[self._cell] = self.entry_weights * scores.take(self._bin)
        gradient = np.hstack([np.zeros(self._is_used.shape), self.basis.sum_rows(weighted_scores)])

        chances = below[:, 1:-1]
        curvature = (self.bin_mass[:, :-1] + self.bin_mass[:, 1:]) * chances * (1 - chances)
        crossed = np.multiply.outer(curvature, self.basis.mean)
        grams = np.multiply.outer(curvature.sum(axis=1), self.basis.gram)
        hessian = self._assemble(self._gaps(edges), curvature, crossed, grams)
        return objective, gradient, hessian

    def _assemble(
        self, gaps: Array, curvature: Array, crossed: Array, grams: Array | None
    ) -> Hessian:
        # A bin with rows in it couples its two thresholds.
        with np.errstate(over="ignore"):
            off_diagonal = self.bin_mass / (2 * np.sinh(gaps / 2)) ** 2
        diagonal = np.where(
            self._is_used, curvature + off_diagonal[:, :-1] + off_diagonal[:, 1:], 1
        )
        with_priors = None if grams is None else grams + np.diag(self.basis.precision)
        return Hessian(diagonal, off_diagonal[:, 1:], crossed, with_priors)

    def _gaps(self, edges: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(self.bin_mass > 0, np.diff(edges), np.inf)

    def _split(self, parameters: Array) -> tuple[Array, Array]:
        """Return the thresholds, with -inf before them and inf after, and the coefficients."""
        n_columns, n_thresholds = self._is_used.shape
        edges = np.full((n_columns, n_thresholds + 2), np.inf)
        edges[:, 0] = -np.inf
        np.copyto(edges[:, 1:-1], parameters[:, :n_thresholds], where=self._is_used)
        return edges, parameters[:, n_thresholds:]

    def _by_bin(self, values: Array) -> Array:
        starts = self._first_entry[:-1]
        is_filled = starts < self._first_entry[1:]
        sums = np.zeros(self.bin_mass.size)
        sums[is_filled] = np.add.reduceat(values, starts[is_filled])
        return sums.reshape(self.bin_mass.shape)

    def _basis_by_bin(self, *weights: Array) -> Iterator[Array]:
        """Add up the basis' rows in each bin, with each of some weights of the entries."""
        shape = self.bin_mass.size, self.basis.n_rows
        in_bins = sparse.csr_array((weights[0], self.entries.row, self._first_entry), shape=shape)
        for entry_weights in weights:
            in_bins.data = entry_weights
            yield self.basis.sum_rows(in_bins).reshape(*self.bin_mass.shape, self.basis.width)

    @property
    def _is_used(self) -> Array:
        return self.bin_mass[:, 1:] > 0

    @cached_property
    def _cell(self) -> Array:
        return self.entries.cell

    @cached_property
    def _bin(self) -> Array:
        """Each entry's place in the flattened `bin_mass`."""
        return self.entries.column * self.bin_mass.shape[1] + self.entries.level

    @cached_property
    def _first_entry(self) -> Array:
        return self._bin.searchsorted(np.arange(self.bin_mass.size + 1)).astype(np.int32)
