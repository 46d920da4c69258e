"""Fit a pair's models again on its complete rows, where those are unlike its columns' other rows.

That happens when columns were measured in different waves or labs.

The sums of u and of u eta are checked on those rows. They call for a new fit if one is off by 3.5
standard errors and by enough to shift z by 1/4, or if under 5% of the expected sum of u^2 is left.
Partners that lack the same rows share one such fit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from zidep._core.numerics.arrays import positions_by_key
from zidep._covariates.fitted import FittedColumn, fit_columns, levels_of
from zidep._covariates.levels import MISSING
from zidep._covariates.residuals import CompleteRows
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.fitting import FittedBlock
from zidep._pairwise.sorted_rows import ModelRows
from zidep._pairwise.tiles.modelled import ModelledTile
from zidep._pairwise.tiles.protocol import Places, RefittedPairs
from zidep._typing import Array

# Pairs that lack different rows share a tile until it has so many.
_FEWEST_PAIRS = 32


class ModelledPairs(NamedTuple):
    """Pair k is of the columns `models[x[k]]` and `models[y[k]]`. Each column is listed once."""

    models: list[FittedColumn]
    x: Array
    y: Array

    @classmethod
    def of(cls, x_models: Sequence[FittedColumn], y_models: Sequence[FittedColumn]) -> Self:
        """Take each pair's two columns."""
        listed = [*x_models, *y_models]
        distinct = {id(model): model for model in listed}
        number = {identity: k for k, identity in enumerate(distinct)}
        x_places, y_places = np.reshape([number[id(model)] for model in listed], (2, -1))
        return cls(list(distinct.values()), x_places, y_places)

    def on_tile(
        self, rows: ModelRows, settings: Settings, complete_rows: CompleteRows | None = None
    ) -> tuple[ModelledTile, Places]:
        (x_used, i), (y_used, j) = (
            np.unique(side, return_inverse=True) for side in (self.x, self.y)
        )
        x, y = (
            FittedBlock.of(used, [self.models[k] for k in used], rows) for used in (x_used, y_used)
        )
        return ModelledTile(x, y, False, rows, settings, complete_rows), (i, j)

    def refitted_where_needed(self, rows: ModelRows) -> "ModelledPairs":
        tile, places = self.on_tile(rows, Settings())
        if tile.complete_rows is None:
            return self
        x_models, y_models = ([self.models[k] for k in side] for side in (self.x, self.y))
        unlike = np.flatnonzero(tile.complete_rows.differ[places])
        for numbers, (models, x, y) in _refit(self.models, self.x[unlike], self.y[unlike], rows):
            for pair, i, j in zip(unlike[numbers], x, y, strict=True):
                x_models[pair], y_models[pair] = models[i], models[j]
        return ModelledPairs.of(x_models, y_models)


class RefittingTile(ModelledTile):
    def refitted(self, wanted: Array) -> Iterator[RefittedPairs]:
        if self.complete_rows is None:
            return
        i, j = np.nonzero(wanted & self.complete_rows.differ)
        models = [*self.x.fitted.each, *self.y.fitted.each]
        for numbers, pairs in _refit(models, i, len(self.x_columns) + j, self.rows):
            yield RefittedPairs((i[numbers], j[numbers]), *pairs.on_tile(self.rows, self.settings))


def _refit(
    models: list[FittedColumn], x: Array, y: Array, rows: ModelRows
) -> Iterator[tuple[Array, ModelledPairs]]:
    """Yield some pairs' numbers and new models. Partners that lack the same rows share one fit."""
    first_with: dict[bytes, int] = {}
    # Each column's missing rows are named by the first column that has just those.
    pattern = np.array(
        [
            first_with.setdefault(np.sort(model.missing_rows).tobytes(), k)
            for k, model in enumerate(models)
        ]
    )
    for numbers in _by_pattern(pattern[x] * len(models) + pattern[y]):
        i, j = x[numbers], y[numbers]
        keys = np.append(i * len(models) + pattern[j], j * len(models) + pattern[i])
        keys, places = np.unique(keys, return_inverse=True)
        cut = [_without(models[key // len(models)], models[key % len(models)]) for key in keys]
        fitted = []
        for batch in plan.cut_into_fits(np.arange(len(cut)), rows.basis):
            entries = levels_of([cut[k] for k in batch], rows.n_rows)
            fitted += fit_columns(entries, rows.masses, rows.basis, rows.dependence, rows.bins)
        yield numbers, ModelledPairs(fitted, *np.split(places, 2))


def _by_pattern(patterns: Array) -> Iterator[Array]:
    """Share out the pairs' numbers, without parting those of one pattern."""
    held: list[Array] = []
    for numbers in positions_by_key(patterns):
        held.append(numbers)
        if sum(map(len, held)) >= _FEWEST_PAIRS:
            yield np.concatenate(held)
            held = []
    if held:
        yield np.concatenate(held)


def _without(column: FittedColumn, partner: FittedColumn) -> FittedColumn:
    """Mark the rows that the partner lacks as missing. Only the rows and levels are then valid."""
    lost = partner.missing_rows
    kept = ~np.isin(column.rows, lost)
    levels = np.append(column.levels[kept], np.full(len(lost), MISSING, column.levels.dtype))
    return column._replace(rows=np.append(column.rows[kept], lost), levels=levels)
