"""Some pairs of a comparison with covariates, under other weights: resampled, or in part."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zidep._core.resampling.bootstrap import Values
from zidep._core.resampling.units import Membership, Units, units_of_cells
from zidep._covariates.groups import group_given_covariates
from zidep._covariates.residuals import FittedColumn, fit_and_describe
from zidep._input import Rows
from zidep._options import Settings
from zidep._pairwise.comparison import Comparison
from zidep._pairwise.fitting import FittedBlock
from zidep._pairwise.progress import progress_bar
from zidep._pairwise.quantities import Quantity, measure
from zidep._pairwise.schedule import Task
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.modelled import ModelledTile
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class ModelledPairs:
    """Pair k is of the columns `models[x[k]]` and `models[y[k]]`. Each column is listed once."""

    models: list[FittedColumn]
    x: Array
    y: Array

    @classmethod
    def of(cls, comparison: Comparison, x: Array, y: Array) -> Self:
        x_models = comparison.models(comparison.x_side)
        y_models = comparison.models(comparison.y_side)
        listed = [x_models[i] for i in x] + [y_models[j] for j in y]
        distinct = {id(model): model for model in listed}
        number = {identity: k for k, identity in enumerate(distinct)}
        x_places, y_places = np.reshape([number[id(model)] for model in listed], (2, -1))
        return cls(list(distinct.values()), x_places, y_places)

    def measure(self, names: list[Quantity], rows: SortedRows) -> dict[Quantity, Array]:
        (x_used, i), (y_used, j) = (np.unique(own, return_inverse=True) for own in (self.x, self.y))
        x = FittedBlock.of(x_used, [self.models[k] for k in x_used], rows)
        y = FittedBlock.of(y_used, [self.models[k] for k in y_used], rows)
        return measure(names, (i, j), ModelledTile(x, y, False, rows, Settings(min_periods=0)))


class ResampledModels:
    """Each resample fits every column again, once for all its pairs. A cell is a row.

    `Resampled` describes the methods.
    """

    is_adjusted = True
    most_jackknifed = 0

    def __init__(self, comparison: Comparison, x: Array, y: Array) -> None:
        self._comparison = comparison
        self._pairs = ModelledPairs.of(comparison, x, y)
        self.units = _units_of(comparison.rows, comparison.sorted_rows.masses)

    def evaluate(self, batches: Iterator[Array], count: int, with_latent: bool) -> list[Values]:
        comparison = self._comparison
        shared = self._pairs, comparison.sorted_rows
        tasks = (Task(shared, (k, masses, with_latent)) for k, masses in enumerate(batches))
        found = {}
        with progress_bar(comparison.settings.progress, "resampling", count, "fit") as advance:
            for number, values in comparison.scheduler.run(_refit, tasks):
                found[number] = values
                advance(len(values["estimate"]))
        return [found[number] for number in range(len(found))]

    def influence(self, pair: int) -> Array:
        basis, pairs = self._comparison.sorted_rows.basis, self._pairs
        assert basis is not None
        return pairs.models[pairs.x[pair]].scores(basis) * pairs.models[pairs.y[pair]].scores(basis)


def measure_parts(
    comparison: Comparison, masks: Iterator[Array], names: list[Quantity]
) -> Iterator[dict[Quantity, Array]]:
    """Measure the first pair on the rows of each mask, with the models of all rows."""
    first = np.zeros(1, np.intp)
    pairs, whole = ModelledPairs.of(comparison, first, first), comparison.sorted_rows
    assert whole.basis is not None
    for chosen in masks:
        weights = np.where(chosen, whole.masses, 0)
        rows, models = replace(whole, weights=weights), pairs.models
        if whole.grouping is not None:
            grouping = group_given_covariates(whole.grouping.group, weights, whole.basis)
            has_pvalues = bool(np.count_nonzero(grouping.sizes) > 1)
            rows = replace(rows, grouping=grouping, has_pvalues=has_pvalues)
            models = [model.with_groups(weights, whole.basis, grouping) for model in models]
        yield replace(pairs, models=models).measure(names, rows)


def _units_of(rows: Rows, masses: Array) -> Units:
    group = rows.tested_groups
    groups = None if group is None else Membership(group, np.arange(len(masses)), masses)
    strata = np.zeros(len(masses), np.intp) if rows.strata is None else rows.strata.codes
    return units_of_cells(masses, strata, groups)


def _refit(
    pairs: ModelledPairs, rows: SortedRows, number: int, masses: Array, with_latent: bool
) -> tuple[int, Values]:
    assert rows.basis is not None
    names: list[Quantity] = ["estimate", "lower", "upper"]
    if with_latent:
        names.append("latent")
    found = []
    for weights in masses:
        models = []
        for full in pairs.models:
            levels = np.zeros(rows.n_rows, np.int32)
            levels[full.entries] = full.levels
            models.append(fit_and_describe(levels, weights, rows.basis, start=full.model))
        found.append(replace(pairs, models=models).measure(names, replace(rows, weights=weights)))
    return number, {name: np.array([one[name] for one in found]) for name in names}
