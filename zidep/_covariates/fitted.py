"""Fitted columns: each one's model, its rows' scores, and all else that its pairs need."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from zidep._batches import cached_batches
from zidep._core.numerics.arrays import dot_rows
from zidep._core.testing.autocovariance import Autocovariance, Scores, autocovariance
from zidep._core.testing.dependence import RowDependence
from zidep._covariates.basis import Basis
from zidep._covariates.bins import Bins, BinSums
from zidep._covariates.dispersion import DispersionModel, fit_dispersion
from zidep._covariates.distributions import Grid, moments, padded, rough_sigmoid, sigmoid
from zidep._covariates.fit import Model, Solution, fit_models
from zidep._covariates.levels import MISSING, SparseLevels
from zidep._covariates.misfit import is_misfit
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread

_FEWEST_DESCRIBED = 8


class FittedColumn(NamedTuple):
    """A column's model, with the `levels` of its `rows` that are not 0, sorted by level.

    `grid` has the start and the step of the eta at which the `moments` are given. `calibration` is
    the sum of squared scores over what the model expects of it, and `dispersion` has the intercept
    and the slopes of how that ratio differs between the rows.
    """

    model: Model
    rows: Array
    levels: Array
    n: float
    grid: tuple[float, float]
    moments: Array
    calibration: float
    dispersion: tuple[float, Array]
    is_misfit: bool
    autocovariance: Autocovariance | None = None
    bin_sums: BinSums | None = None
    covariance: Array | None = None

    @property
    def missing_rows(self) -> Array:
        return self.rows[self.levels == MISSING]


class Edges(NamedTuple):
    """The edges of some models, laid end to end. Column c's begin at `first[c]`."""

    values: Array
    first: Array
    has_covariates: bool

    @classmethod
    def of(cls, models: Sequence[Model]) -> Self:
        each = [model.edges for model in models]
        first = np.cumsum([0, *map(len, each[:-1])])
        return cls(np.concatenate(each), first, has_covariates=len(models[0].coefficients) > 0)

    @property
    def above_zero(self) -> Array:
        return self.values[self.first + 1, np.newaxis]

    def scores(self, entries: SparseLevels, eta: Array) -> Array:
        """Return P(X < x) - P(X > x) under each row's own distribution, or 0 if x is missing."""
        # Without any covariate, all the rows of a level would share one rounding error.
        cdf = rough_sigmoid if self.has_covariates else sigmoid
        scores = cdf(eta - self.above_zero)
        np.negative(scores, out=scores)
        cell, place = entries.cell, self.first[entries.column] + entries.level
        entry_eta = eta.take(cell)
        entry_scores = cdf(self.values.take(place) - entry_eta)
        entry_scores -= cdf(entry_eta - self.values[1:].take(place))
        entry_scores[entries.level == MISSING] = 0
        scores.ravel()[cell] = entry_scores
        return scores


def levels_of(columns: Sequence[FittedColumn], n_rows: int) -> SparseLevels:
    column = np.arange(len(columns)).repeat([len(fitted.rows) for fitted in columns])
    row = np.concatenate([fitted.rows for fitted in columns])
    level = np.concatenate([fitted.levels for fitted in columns], dtype=np.intp)
    return SparseLevels(column, row, level, (len(columns), n_rows))


def grid_of(columns: Sequence[FittedColumn]) -> Grid:
    return Grid(*np.transpose([column.grid for column in columns]))


@one_blas_thread()
def scores_of(columns: Sequence[FittedColumn], basis: Basis) -> Array:
    models = [column.model for column in columns]
    eta = basis.times(np.array([model.coefficients for model in models]))
    return Edges.of(models).scores(levels_of(columns, basis.n_rows), eta)


@one_blas_thread()
def for_the_test(
    columns: Sequence[FittedColumn],
    entries: SparseLevels,
    scores: Array,
    weights: Array,
    dependence: RowDependence | None,
    bins: Bins | None,
) -> list[FittedColumn]:
    """Add what a test needs for related rows and for jumps. The models stay as they are."""
    columns = list(columns)
    if dependence is not None:
        is_missing = entries.is_missing()
        found = autocovariance(Scores.of_dense(scores, is_missing, weights), dependence)
        columns = [
            column._replace(autocovariance=found.take(c)) for c, column in enumerate(columns)
        ]
    if bins is not None:
        each = zip(*bins.sums(scores, entries.without_missing(weights)), strict=True)
        columns = [
            column._replace(bin_sums=BinSums(*sums))
            for column, sums in zip(columns, each, strict=True)
        ]
    return columns


@one_blas_thread()
def solutions_of(columns: Sequence[FittedColumn], weights: Array, basis: Basis) -> list[Solution]:
    """Return what some columns' resamples start from. Without their covariances, fit them again."""
    kept = [Solution(one.model, one.covariance) for one in columns if one.covariance is not None]
    if len(kept) == len(columns):
        return kept
    entries = levels_of(columns, basis.n_rows)
    return fit_models(entries, entries.without_missing(weights), basis)


@one_blas_thread()
def fit_columns(
    entries: SparseLevels,
    weights: Array,
    basis: Basis,
    dependence: RowDependence | None = None,
    bins: Bins | None = None,
    starts: Sequence[Solution] | None = None,
    keeps_covariance: bool = False,
) -> list[FittedColumn]:
    """Fit a batch. Resamples have the full fits as their `starts`, and will not be tested."""
    column_weights = entries.without_missing(weights)
    solutions = fit_models(entries, column_weights, basis, starts)
    models = [solution.model for solution in solutions]
    # Describing takes many arrays, which should stay in the cache.
    columns = []
    for batch in cached_batches(len(models), basis.n_rows, least=_FEWEST_DESCRIBED):
        part = entries.columns(batch)
        described, scores = _describe(
            models[batch], part, column_weights[batch], basis, starts is None
        )
        columns += for_the_test(described, part, scores, weights, dependence, bins)
    if keeps_covariance:
        for c, solution in enumerate(solutions):
            columns[c] = columns[c]._replace(covariance=solution.covariance)
    return columns


def _describe(
    models: list[Model], entries: SparseLevels, weights: Array, basis: Basis, is_tested: bool
) -> tuple[list[FittedColumn], Array]:
    """Return the columns, and their rows' scores."""
    coefficients = np.array([model.coefficients for model in models])
    eta = basis.times(coefficients)
    scores = Edges.of(models).scores(entries, eta)

    n = weights.sum(axis=1)
    thresholds = padded([model.thresholds for model in models])
    grid = Grid.over(eta, thresholds, n)
    on_grid = moments(thresholds, grid, np.array([model.two_tailed for model in models]))
    position = grid.locate(eta)
    squares, expected = scores**2, position.read(on_grid[:, 0])
    total = dot_rows(weights, expected)
    calibration = dot_rows(weights, squares) / np.where(total > 0, total, np.inf)
    dispersion = DispersionModel(np.ones(len(models)), np.zeros_like(coefficients))
    misfit = np.zeros(len(models), dtype=bool)
    if is_tested:
        expected *= calibration[:, np.newaxis]
        dispersion = fit_dispersion(squares, expected, weights, basis)
        misfit = is_misfit(scores, eta, position, weights, coefficients**2 @ basis.precision)

    # These are kept for every entry of a table, so they take the smallest types that will do.
    rows = entries.row.astype(np.int32)
    levels = entries.level.astype(np.min_scalar_type(-1 - entries.level.max(initial=0)))
    first = entries.column.searchsorted(np.arange(len(models) + 1)).tolist()
    columns = [
        FittedColumn(
            model=model,
            rows=rows[first[c] : first[c + 1]],
            levels=levels[first[c] : first[c + 1]],
            n=n[c],
            grid=(grid.start[c], grid.step[c]),
            moments=on_grid[c],
            calibration=calibration[c],
            dispersion=(dispersion.intercept[c], dispersion.slopes[c]),
            is_misfit=misfit[c],
        )
        for c, model in enumerate(models)
    ]
    return columns, scores
