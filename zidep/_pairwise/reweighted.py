"""Some pairs of a comparison with covariates, under other weights: resampled, or in part."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from zidep._core.measures.results import PairResult
from zidep._core.resampling.bootstrap import Values
from zidep._core.resampling.units import Membership, Units, units_of_cells
from zidep._covariates.basis import Basis
from zidep._covariates.bounds import n_times_bounds
from zidep._covariates.dependence import dependence_given_covariates
from zidep._covariates.fit import Solution
from zidep._covariates.fitted import (
    FittedColumn,
    fit_columns,
    for_the_test,
    levels_of,
    scores_of,
    solutions_of,
)
from zidep._input import Rows
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.comparison import ModelComparison
from zidep._pairwise.quantities import Quantity, measure
from zidep._pairwise.sorted_rows import ModelRows, matrices_of
from zidep._pairwise.tiles.protocol import LOWER, UPPER
from zidep._pairwise.tiles.refitting import ModelledPairs
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread
from zidep._workers.schedule import Task

_ANY_ROWS = Settings(min_periods=0)


def _pairs_of(comparison: ModelComparison, x: Array, y: Array) -> ModelledPairs:
    x_models = comparison.models(comparison.x_side)
    y_models = comparison.models(comparison.y_side)
    pairs = ModelledPairs.of([x_models[i] for i in x], [y_models[j] for j in y])
    return pairs.refitted_where_needed(comparison.sorted_rows)


class ResampledModels:
    """Each resample fits every column again, once for all its pairs. A cell is a row.

    `Resampled` describes the methods.
    """

    is_adjusted = True
    most_jackknifed = 0

    def __init__(self, comparison: ModelComparison, x: Array, y: Array) -> None:
        self._comparison, self._basis = comparison, comparison.sorted_rows.basis
        self._pairs = _pairs_of(comparison, x, y)
        masses = comparison.sorted_rows.masses
        self.units = _units_of(comparison.rows, masses)
        models = self._pairs.models
        self._starts: list[Solution] = []
        for batch in plan.cut_into_fits(np.arange(len(models)), self._basis):
            self._starts += solutions_of([models[k] for k in batch], masses, self._basis)

    def evaluate(self, batches: Iterator[Array], count: int, more: tuple[str, ...]) -> list[Values]:
        comparison = self._comparison
        shared = self._pairs, self._starts, comparison.sorted_rows
        size = plan.resamples_per_task(len(self._pairs.models), self._basis)
        tasks = (
            Task(shared, (k, masses, more)) for k, masses in enumerate(_regrouped(batches, size))
        )
        results = comparison.scheduler.run(_resample, tasks)
        n_tasks = math.ceil(count / size)
        found = dict(comparison.progress.track(results, "resampling", n_tasks, "batch"))
        return [found[number] for number in range(len(found))]

    def influence(self, pair: int) -> Array:
        basis, pairs = self._basis, self._pairs
        u, v = scores_of([pairs.models[pairs.x[pair]], pairs.models[pairs.y[pair]]], basis)
        return u * v


def measure_parts(
    comparison: ModelComparison, masks: Iterator[Array], names: list[Quantity]
) -> Iterator[dict[Quantity, Array]]:
    """Measure the first pair on the rows of each mask, with the models of all rows."""
    first = np.zeros(1, np.intp)
    pairs, whole = _pairs_of(comparison, first, first), comparison.sorted_rows
    structure, matrices = comparison.rows.structure, matrices_of(comparison.rows)
    complete_rows = pairs.on_tile(whole, _ANY_ROWS)[0].complete_rows
    entries, scores = levels_of(pairs.models, whole.n_rows), scores_of(pairs.models, whole.basis)
    for chosen in masks:
        weights = np.where(chosen, whole.masses, 0)
        dependence = (
            dependence_given_covariates(matrices, weights, whole.basis) if matrices else None
        )
        is_one_group = structure is not None and structure.take(chosen).are_all_alike
        has_pvalues = whole.has_pvalues and not is_one_group
        rows = replace(whole, weights=weights, dependence=dependence, has_pvalues=has_pvalues)
        models = for_the_test(pairs.models, entries, scores, weights, dependence, rows.bins)
        tile, places = pairs._replace(models=models).on_tile(rows, _ANY_ROWS, complete_rows)
        yield measure(names, places, tile)


def _units_of(rows: Rows, masses: Array) -> Units:
    group = rows.resampled_groups
    groups = None if group is None else Membership(group, np.arange(len(masses)), masses)
    strata = np.zeros(len(masses), np.intp) if rows.strata is None else rows.strata.codes
    return units_of_cells(masses, strata, groups)


def _regrouped(batches: Iterator[Array], size: int) -> Iterator[Array]:
    masses = itertools.chain.from_iterable(batches)
    while some := list(itertools.islice(masses, size)):
        yield np.array(some, dtype=float)


def _resample(
    pairs: ModelledPairs,
    solutions: list[Solution],
    rows: ModelRows,
    number: int,
    masses: Array,
    more: tuple[str, ...],
) -> tuple[int, Values]:
    """Measure all pairs in a few resamples. Column c of resample r is fit number c * count + r."""
    count = len(masses)
    models: list[FittedColumn] = []
    for batch in plan.cut_into_fits(np.arange(len(pairs.models) * count), rows.basis):
        column, resample = np.divmod(batch, count)
        entries = levels_of([pairs.models[k] for k in column], rows.n_rows)
        weights = masses[resample]
        drawn = entries.where(weights.take(entries.cell) > 0)
        starts = [solutions[k] for k in column]
        models += fit_columns(drawn, weights, rows.basis, starts=starts)

    x, y = (np.add.outer(np.arange(count), count * each).ravel() for each in (pairs.x, pairs.y))
    estimate, normalized = np.empty((2, len(x)))
    for part, used, i, j in plan.cut_into_held_pairs(x, y, rows.n_rows):
        found = _estimates([models[k] for k in used], i, j, rows.basis, masses[used % count])
        estimate[part], normalized[part] = found.estimate, found.normalized
    values = {"estimate": estimate.reshape(count, -1), "normalized": normalized.reshape(count, -1)}
    for name in cast(tuple[Quantity, ...], more):
        each_resample = []
        for r, weights in enumerate(masses):
            each = pairs._replace(models=models[r::count])
            tile, places = each.on_tile(replace(rows, weights=weights), _ANY_ROWS)
            each_resample.append(measure([name], places, tile)[name])
        values[name] = np.array(each_resample)
    return number, values


@one_blas_thread()
def _estimates(
    columns: list[FittedColumn], x: Array, y: Array, basis: Basis, weights: Array
) -> PairResult:
    """Unlike in a tile, each pair has its own weights. Only the bound on rho's side is found."""
    scores = scores_of(columns, basis)
    present = levels_of(columns, basis.n_rows).without_missing(weights)
    n, n_times_rho = np.empty((2, len(x)))
    for pair, (i, j) in enumerate(zip(x, y, strict=True)):
        complete = np.minimum(present[i], present[j])
        weighted = complete * scores[i]
        n[pair] = complete.sum()
        means = weighted.sum() * np.dot(complete, scores[j]) / max(n[pair], 1)
        n_times_rho[pair] = 3 * (np.dot(weighted, scores[j]) - means)
    side = np.where(n_times_rho < 0, LOWER, UPPER)
    bounds = n_times_bounds(columns, x, y, side, basis, weights, scores**2)
    return PairResult(n, n_times_rho, bounds, bounds)
