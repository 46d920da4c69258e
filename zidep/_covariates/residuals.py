"""Fitted columns, their rows' scores, and sums of products for all the pairs of two sets."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.related import Grouping, Resemblance, resemblance
from zidep._covariates.basis import Basis
from zidep._covariates.blas import one_blas_thread
from zidep._covariates.fit import Model, fit_column, sigmoid
from zidep._covariates.laws import Grid, Moments, interpolate, latent_terms, moments
from zidep._covariates.misfit import is_misfit
from zidep._covariates.spread import Spread, fit_spread
from zidep._typing import Array

# Rows times columns that are scored at a time. Nothing of that size is kept.
_CHUNK_VALUES = 2**17
_FEWEST_CHUNK_ROWS = 256
_TERMS_AT_A_TIME = 8


class FittedColumn(NamedTuple):
    """A column's model, and all that its pairs need beside its rows.

    `levels` are those of the rows `entries`, where -1 is missing. All other rows have level 0.
    `calibration` is the sum of squared scores over what the model expects of it, and `spread` says
    how that ratio differs between the rows.
    """

    model: Model
    entries: Array
    levels: Array
    n: float
    grid: Grid
    moments: Moments
    two_tailed: bool
    calibration: float
    spread: Spread
    is_misfit: bool
    resemblance: Resemblance | None = None

    @property
    def missing(self) -> Array:
        return self.entries[self.levels < 0]

    def scores(self, basis: Basis) -> Array:
        """Give each row's score, or 0 where it is missing."""
        levels = np.zeros(basis.n_rows, np.int32)
        levels[self.entries] = np.maximum(self.levels, 0)
        edges = self.model.edges
        scores = _scores(edges[levels], edges[levels + 1], basis.times(self.model.coefficients))
        scores[self.missing] = 0
        return scores

    @one_blas_thread()
    def with_groups(self, weights: Array, basis: Basis, grouping: Grouping) -> "FittedColumn":
        weights = weights.copy()
        weights[self.missing] = 0
        return self._replace(resemblance=resemblance(self.scores(basis), weights, grouping))

    def second_moments(self, eta: Array) -> Array:
        return _at(self.moments.second, self.grid, eta)


@one_blas_thread()
def fit_and_describe(
    levels: Array,
    weights: Array,
    basis: Basis,
    start: Model | None = None,
) -> FittedColumn:
    """Fit one column. A resample has the full fit as its `start`, and is not judged again."""
    model = fit_column(levels, weights, basis, start)
    weights = np.where(levels < 0, 0, weights)
    known = np.maximum(levels, 0)
    eta = basis.times(model.coefficients)
    scores = _scores(model.edges[known], model.edges[known + 1], eta)

    mass = np.bincount(known, weights)
    in_middle = mass[mass > 0][1:-1]
    two_tailed = bool((3 * in_middle > 2 * mass.sum()).any())
    grid = Grid.over(eta, model.thresholds, mass.sum())
    on_grid = moments(model.thresholds, grid.points(), two_tailed)
    squares = scores**2
    expected = _at(on_grid.second, grid, eta)
    calibration = weights @ squares / (weights @ expected) if weights @ expected > 0 else 0.0
    penalty = basis.precision @ model.coefficients**2
    entries = np.flatnonzero(levels).astype(np.int32)
    return FittedColumn(
        model=model,
        entries=entries,
        levels=levels[entries].astype(np.int32),
        n=float(mass.sum()),
        grid=grid,
        moments=on_grid,
        two_tailed=two_tailed,
        calibration=calibration,
        spread=fit_spread(squares, calibration * expected, weights, basis),
        is_misfit=start is None and is_misfit(scores, eta, weights, penalty),
    )


class Piece(NamedTuple):
    """Some rows of some columns. Its methods give arrays of shape (functions, rows, columns)."""

    fitted: "FittedColumns"
    basis: Basis
    rows: slice
    levels: Array
    eta: Array

    def present(self) -> Array:
        return (self.levels >= 0)[np.newaxis].astype(float)

    def scores(self) -> Array:
        places = self.fitted.first_edge + np.maximum(self.levels, 0)
        edges = self.fitted.edges
        return _scores(edges[places], edges[places + 1], self.eta)[np.newaxis]

    def positives(self) -> Array:
        """Give whether each value is positive, and the chance of that."""
        above_zero = self.fitted.edges[self.fitted.first_edge + 1]
        return np.array([self.levels > 0, sigmoid(self.eta - above_zero)])

    def variance_ratios(self) -> Array:
        return self.fitted.spread.ratios(self.basis, self.rows)[np.newaxis]

    def read(self, tables: Array) -> Array:
        return interpolate(tables, self.fitted.grid, self.eta)


@dataclass(frozen=True, eq=False)
class FittedColumns:
    """Several fitted columns, side by side. Column c's edges begin at `first_edge[c]`."""

    each: Sequence[FittedColumn]
    levels: Any
    coefficients: Array
    edges: Array
    first_edge: Array
    grid: Grid
    spread: Spread
    has_missing: bool

    @classmethod
    def of(cls, each: Sequence[FittedColumn], n_rows: int) -> "FittedColumns":
        levels = np.concatenate([column.levels for column in each])
        entries = np.concatenate([column.entries for column in each])
        starts = np.cumsum([0, *(len(column.entries) for column in each)])
        by_column = sparse.csc_array((levels, entries, starts), shape=(n_rows, len(each)))
        edges = [column.model.edges for column in each]
        return cls(
            each=each,
            levels=by_column.tocsr(),
            coefficients=np.column_stack([column.model.coefficients for column in each]),
            edges=np.concatenate(edges),
            first_edge=np.cumsum([0, *map(len, edges[:-1])]),
            grid=Grid(*np.transpose([column.grid for column in each])),
            spread=Spread(
                intercept=np.array([column.spread.intercept for column in each]),
                slopes=np.column_stack([column.spread.slopes for column in each]),
            ),
            has_missing=bool((levels < 0).any()),
        )

    def take(self, places: Array) -> "FittedColumns":
        if len(places) == len(self.each):
            return self
        return FittedColumns.of([self.each[place] for place in places], self.levels.shape[0])

    def piece(self, basis: Basis, rows: slice) -> Piece:
        eta = basis.times(self.coefficients, rows)
        return Piece(self, basis, rows, self.levels[rows].toarray(), eta)


# Gives some functions of a piece's rows.
Functions = Callable[[Piece], Array]


@dataclass(frozen=True, eq=False)
class FittedPairs:
    """X's columns by Y's. Every sum is over a pair's complete rows, and is a matrix product."""

    x: FittedColumns
    y: FittedColumns
    basis: Basis
    weights: Array

    def among(self, x_places: Array, y_places: Array) -> "FittedPairs":
        """Keep some columns of each side."""
        return FittedPairs(self.x.take(x_places), self.y.take(y_places), self.basis, self.weights)

    def count(self) -> Array:
        if not (self.x.has_missing or self.y.has_missing):
            return np.full((1, 1), self.weights.sum())
        return self._add_up(Piece.present, Piece.present)[0]

    def statistic(self) -> Array:
        return self._add_up(Piece.scores, Piece.scores)[0]

    def positives(self) -> Array:
        """Give the rows where both values are positive, as observed and as expected."""
        return self._add_up(Piece.positives, Piece.positives)

    def squares(self) -> Array:
        """Give the sum of X's squared scores times that of Y's."""

        def squared(piece: Piece) -> Array:
            return piece.scores() ** 2

        return (self._add_up(squared, Piece.present) * self._add_up(Piece.present, squared))[0]

    def null(self, n: Array) -> Cumulants:
        """Give the cumulants of the statistic, for pairs with n complete rows."""
        sums = self._add_up(_moments_of(self.x), _moments_of(self.y))
        second, third, fourth, weighted_step, second_squared = sums
        x_share = np.array([c.model.freedom / max(c.n, 1) for c in self.x.each])
        y_share = np.array([c.model.freedom / max(c.n, 1) for c in self.y.each])
        freedom = n * np.maximum.outer(x_share, y_share)
        scale = self._calibrations() * n / np.maximum(n - 1 - freedom, 1)
        either_way = np.logical_or.outer(
            [c.two_tailed for c in self.x.each], [c.two_tailed for c in self.y.each]
        )
        return Cumulants(
            variance=scale * second,
            third=np.where(either_way, 0, scale * third),
            third_either_way=np.where(either_way, scale * np.abs(third), 0),
            fourth=scale * (fourth - 3 * second_squared),
            weighted_step=scale * weighted_step,
        )

    def latent_series(self, n_terms: int, places: tuple[Array, Array]) -> Array:
        """Give some pairs' first coefficients in Mehler's formula, scaled as the bounds are."""
        x_terms = [latent_terms(c.model.thresholds, c.grid.points()) for c in self.x.each]
        y_terms = [latent_terms(c.model.thresholds, c.grid.points()) for c in self.y.each]
        parts = []
        for _ in range(0, n_terms, _TERMS_AT_A_TIME):
            sums = self._add_up(_next_terms(x_terms), _next_terms(y_terms))
            parts.append(sums[:, *places])
        return np.concatenate(parts)[:n_terms] * np.sqrt(self._calibrations()[places])

    def _calibrations(self) -> Array:
        return np.outer([c.calibration for c in self.x.each], [c.calibration for c in self.y.each])

    @one_blas_thread()
    def _add_up(self, of_x: Functions, of_y: Functions) -> Array:
        """Add up each function of X times its counterpart of Y, some rows at a time."""
        n_columns = len(self.x.each) + len(self.y.each)
        step = max(_CHUNK_VALUES // n_columns, _FEWEST_CHUNK_ROWS)
        total: Any = 0.0
        for start in range(0, self.basis.n_rows, step):
            rows = slice(start, start + step)
            x = _zero_where_missing(of_x, self.x.piece(self.basis, rows))
            y = _zero_where_missing(of_y, self.y.piece(self.basis, rows))
            x *= self.weights[rows, np.newaxis]
            total += x.swapaxes(1, 2) @ y
        return total


def _scores(lower_edge: Array, upper_edge: Array, eta: Array) -> Array:
    """Give P(X < x) - P(X > x) under each row's own law."""
    return sigmoid(lower_edge - eta) - sigmoid(eta - upper_edge)


def _at(table: Array, grid: Grid, eta: Array) -> Array:
    """Read one function of one column."""
    return interpolate(table[np.newaxis, np.newaxis], grid, eta[:, np.newaxis])[0, :, 0]


def _zero_where_missing(functions: Functions, piece: Piece) -> Array:
    values = functions(piece)
    return values * piece.present() if piece.fitted.has_missing else values


def _moments_of(fitted: FittedColumns) -> Functions:
    """Give the `Moments`, and then the square of the second, times each row's variance ratio."""
    tables = np.array([(*column.moments, column.moments.second**2) for column in fitted.each])
    tables = np.ascontiguousarray(tables.swapaxes(0, 1))
    return lambda piece: piece.read(tables) * piece.variance_ratios()


def _next_terms(terms: list[Any]) -> Functions:
    tables = np.array([list(itertools.islice(own, _TERMS_AT_A_TIME)) for own in terms])
    tables = np.ascontiguousarray(tables.swapaxes(0, 1))
    return lambda piece: piece.read(tables)
