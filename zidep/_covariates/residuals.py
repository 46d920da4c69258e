"""Sums of products over the rows, for all the pairs of two sets of fitted columns."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._batches import cached_batches
from zidep._core.testing.cumulants import Cumulants
from zidep._covariates.basis import Basis
from zidep._covariates.dispersion import DispersionModel
from zidep._covariates.distributions import Grid, latent_terms, sigmoid
from zidep._covariates.fitted import Edges, FittedColumn, grid_of
from zidep._covariates.levels import MISSING, SparseLevels
from zidep._typing import Array, Sparse
from zidep._workers.blas import one_blas_thread

_FEWEST_CHUNK_ROWS = 384
_TERMS_AT_A_TIME = 8
_SINGLE_ROUNDING = 1e-3
# A column's model does not suit a pair's complete rows if its scores are off there by so many
# standard errors, and by enough to shift the pair's z that far; or if hardly any variance is left.
_BEYOND_CHANCE, _MOST_SHIFT, _LEAST_CALIBRATION = 3.5, 0.25, 0.05


class RowChunk(NamedTuple):
    """Some rows of some columns. Its methods give arrays of shape (functions, columns, rows)."""

    fitted: "FittedColumns"
    basis: Basis
    rows: slice

    def present(self) -> Array:
        entries = self._entries()
        present = np.ones((1, *entries.shape))
        present.ravel()[entries.missing_cells()] = 0
        return present

    def scores(self) -> Array:
        return self.fitted.edges.scores(self._entries(), self._eta())[np.newaxis]

    def checks(self) -> Array:
        """Return u, u times the centred eta, their squares, and the u^2 that the model expects."""
        (scores,), fitted = self.scores(), self.fitted
        trend = scores * (self._eta() - (fitted.coefficients @ self.basis.mean)[:, np.newaxis])
        (expected,) = self.read(fitted.moments[:1])
        expected *= np.array([[column.calibration] for column in fitted.each])
        return np.array([scores, trend, scores**2, trend**2, expected])

    def positives(self) -> Array:
        """Return whether each value is positive, and the chance of that."""
        entries = self._entries()
        is_positive = np.zeros(entries.shape)
        is_positive.ravel()[entries.cell] = 1
        chance = sigmoid(self._eta() - self.fitted.edges.above_zero)
        return self._where_present(np.array([is_positive, chance]))

    def read(self, tables: Array) -> Array:
        return self._where_present(self.fitted.grid.locate(self._eta()).read(tables))

    def read_with_dispersion(self, tables: Array) -> Array:
        """Multiply the tables' values by each row's variance ratio."""
        values = self.read(tables)
        values *= self.fitted.dispersion.ratios(self.basis, self.rows)
        return values

    def _eta(self) -> Array:
        return self.basis.times(self.fitted.coefficients, self.rows)

    def _entries(self) -> SparseLevels:
        levels = self.fitted.levels
        starts = levels.indptr[self.rows.start : self.rows.stop + 1]
        span, n_rows = slice(starts[0], starts[-1]), len(starts) - 1
        column, row = (
            levels.indices[span].astype(np.intp),
            np.arange(n_rows).repeat(np.diff(starts)),
        )
        return SparseLevels(column, row, levels.data[span], (levels.shape[1], n_rows))

    def _where_present(self, values: Array) -> Array:
        if self.fitted.has_missing:
            values *= self.present()
        return values


@dataclass(frozen=True, eq=False)
class FittedColumns:
    """Several fitted columns, side by side. `levels` is a CSR array of rows by columns."""

    each: Sequence[FittedColumn]
    levels: Sparse
    coefficients: Array
    edges: Edges
    grid: Grid
    dispersion: DispersionModel
    has_missing: bool

    @classmethod
    def of(cls, each: Sequence[FittedColumn], n_rows: int) -> Self:
        levels = np.concatenate([column.levels for column in each])
        rows = np.concatenate([column.rows for column in each])
        index_type = np.int32 if len(rows) < 2**31 else np.int64
        starts = np.cumsum([0, *(len(column.rows) for column in each)], dtype=index_type)
        intercepts, slopes = zip(*(column.dispersion for column in each), strict=True)
        return cls(
            each=each,
            levels=sparse.csc_array((levels, rows, starts), shape=(n_rows, len(each))).tocsr(),
            coefficients=np.array([column.model.coefficients for column in each]),
            edges=Edges.of([column.model for column in each]),
            grid=grid_of(each),
            dispersion=DispersionModel(np.array(intercepts), np.array(slopes)),
            has_missing=bool((levels == MISSING).any()),
        )

    def take(self, places: Array) -> "FittedColumns":
        if len(places) == len(self.each):
            return self
        return FittedColumns.of([self.each[place] for place in places], self.levels.shape[0])

    @cached_property
    def moments(self) -> Array:
        """The tables of `distributions.moments`, and then the square of the second moment."""
        tables = np.stack([column.moments for column in self.each], axis=1)
        return np.concatenate([tables, tables[:1] ** 2])


# Gives some functions of a piece's rows.
Functions = Callable[[RowChunk], Array]


class CompleteRows(NamedTuple):
    """How each pair's complete rows differ from those on which its two models were fitted.

    `mean_product` is that of the two columns' mean scores there, and `calibration` that of their
    squared scores over the expected ones. Where they `differ` clearly, new models are needed.
    """

    mean_product: Array
    calibration: Array
    differ: Array


@dataclass(frozen=True, eq=False)
class FittedPairs:
    """X's columns by Y's. Every sum is over a pair's complete rows, and is a matrix product.

    If values are missing, `complete_rows` must be set.
    """

    x: FittedColumns
    y: FittedColumns
    basis: Basis
    weights: Array
    complete_rows: CompleteRows | None = None

    @property
    def has_missing(self) -> bool:
        return self.x.has_missing or self.y.has_missing

    def among(self, x_places: Array, y_places: Array) -> "FittedPairs":
        """Keep some columns of each side."""
        x = self.x.take(x_places)
        is_square = self.x is self.y and np.array_equal(x_places, y_places)
        y, complete_rows = x if is_square else self.y.take(y_places), self.complete_rows
        if complete_rows is not None:
            cells = np.ix_(x_places, y_places)
            complete_rows = CompleteRows(*(field[cells] for field in complete_rows))
        return replace(self, x=x, y=y, complete_rows=complete_rows)

    def check_complete_rows(self, n: Array) -> CompleteRows:
        """Judge both models of each pair on its n complete rows."""
        x_mean, x_calibration, x_differs = self._check_x(n)
        turned = replace(self, x=self.y, y=self.x)
        of_y = (x_mean, x_calibration, x_differs) if self.x is self.y else turned._check_x(n.T)
        y_mean, y_calibration, y_differs = (field.T for field in of_y)
        return CompleteRows(x_mean * y_mean, x_calibration * y_calibration, x_differs | y_differs)

    def _check_x(self, n: Array) -> tuple[Array, Array, Array]:
        """Return X's mean score, its calibration, and whether its model is clearly off."""
        lost = 1 - n / np.maximum([[column.n] for column in self.x.each], 1)
        loses_rows = (lost > 1e-12) & (n > 0)
        if not loses_rows.any():
            return np.zeros(n.shape), np.ones(n.shape), loses_rows

        scores, trend, squares, trend_squares, expected = self._add_up(
            RowChunk.checks, RowChunk.present
        )
        # On all of a column's rows the scores add up to 0, and the trend to the prior's penalty.
        penalty = self.x.coefficients**2 @ self.basis.precision
        trend -= (1 - lost) * penalty[:, np.newaxis]
        limit = np.maximum(_BEYOND_CHANCE**2 * lost, _MOST_SHIFT * np.sqrt(n))
        is_off = (scores**2 > limit * squares) | (trend**2 > limit * trend_squares)
        is_off |= squares < _LEAST_CALIBRATION * expected

        mean = np.divide(scores, n, out=np.zeros(n.shape), where=loses_rows)
        varies = loses_rows & (expected > 0)
        calibration = np.divide(squares, expected, out=np.ones(n.shape), where=varies)
        return mean, calibration, is_off & varies

    def count(self) -> Array:
        if not self.has_missing:
            return np.full((1, 1), self.weights.sum())
        return self._add_up(RowChunk.present)[0]

    def statistic(self, n: Array) -> Array:
        """Return the sum of the products of the scores, centred on the n complete rows."""
        products = self._add_up(RowChunk.scores)[0]
        if self.complete_rows is not None:
            products -= n * self.complete_rows.mean_product
        return products

    def positives(self) -> Array:
        """Return the rows where both values are positive, as observed and as expected."""
        return self._add_up(RowChunk.positives)

    def squares(self) -> Array:
        """Return the sum of X's squared scores times that of Y's."""

        def squared(chunk: RowChunk) -> Array:
            return chunk.scores() ** 2

        return (self._add_up(squared, RowChunk.present) * self._add_up(RowChunk.present, squared))[
            0
        ]

    def variance(self, n: Array) -> Array:
        """Return the variance of the statistic, for pairs with n complete rows.

        It only screens pairs, so it is taken in single precision, and errs on the low side.
        """

        def seconds(chunk: RowChunk) -> Array:
            return chunk.read_with_dispersion(chunk.fitted.moments[:1]).astype(np.float32)

        return self._scale(n) * self._add_up(seconds)[0] * (1 - _SINGLE_ROUNDING)

    def null(self, n: Array) -> Cumulants:
        sums = self._add_up(lambda chunk: chunk.read_with_dispersion(chunk.fitted.moments))
        sums *= self._scale(n)
        second, third, fourth, weighted_step, second_squared = sums
        either_way = np.logical_or.outer(*self._of_both(lambda column: column.model.two_tailed))
        return Cumulants(
            variance=second,
            third=np.where(either_way, 0, third),
            third_either_way=np.where(either_way, np.abs(third), 0),
            fourth=fourth - 3 * second_squared,
            weighted_step=weighted_step,
        )

    def latent_series(self, n_terms: int, places: tuple[Array, Array]) -> Array:
        """Return some pairs' first coefficients in Mehler's formula, scaled as the bounds are."""
        x_terms, y_terms = _latent_terms(self.x), _latent_terms(self.y)
        parts = []
        for _ in range(0, n_terms, _TERMS_AT_A_TIME):
            of_y = None if self.x is self.y else next(y_terms)
            parts.append(self._add_up(next(x_terms), of_y)[:, *places])
        return np.concatenate(parts)[:n_terms] * np.sqrt(self._calibrations()[places])

    def _scale(self, n: Array) -> Array:
        """Return each pair's calibration, and what its fits have used up of its n rows."""
        shares = self._of_both(lambda column: column.model.n_fitted / max(column.n, 1))
        n_fitted = n * np.maximum.outer(*shares)
        return self._calibrations() * n / np.maximum(n - 1 - n_fitted, 1)

    def _calibrations(self) -> Array:
        calibrations = np.outer(*self._of_both(lambda column: column.calibration))
        if self.complete_rows is not None:
            calibrations *= self.complete_rows.calibration
        return calibrations

    def _of_both(self, describe: Callable[[FittedColumn], Any]) -> tuple[list[Any], list[Any]]:
        return list(map(describe, self.x.each)), list(map(describe, self.y.each))

    @one_blas_thread()
    def _add_up(self, of_x: Functions, of_y: Functions | None = None) -> Array:
        """Add up each function of X times its counterpart of Y, which by default is the same."""
        n_columns = len(self.x.each) + len(self.y.each)
        is_weighted = bool((self.weights != 1).any())
        total = None
        for rows in cached_batches(self.basis.n_rows, n_columns, least=_FEWEST_CHUNK_ROWS):
            x = y = of_x(RowChunk(self.x, self.basis, rows))
            if of_y is not None or self.y is not self.x:
                y = (of_y or of_x)(RowChunk(self.y, self.basis, rows))
            if is_weighted:
                x = x * self.weights[rows].astype(x.dtype)
            sums = x @ y.swapaxes(1, 2)
            total = sums.astype(float) if total is None else np.add(total, sums, out=total)
        assert total is not None
        return total


def _latent_terms(fitted: FittedColumns) -> Iterator[Functions]:
    """Yield the function that reads the next few terms."""
    terms = latent_terms([column.model.thresholds for column in fitted.each], fitted.grid)
    while True:
        tables = np.array(list(itertools.islice(terms, _TERMS_AT_A_TIME)))
        yield partial(RowChunk.read, tables=tables)
