"""One pair that is adjusted for covariates. It keeps its rows, since a table cannot hold those."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zidep._core.resampling.units import Groups, Units, units_of_cells
from zidep._covariates.basis import Covariate
from zidep._covariates.blas import one_blas_thread
from zidep._covariates.groups import group_given_covariates
from zidep._covariates.residuals import FittedColumn, fit_and_describe
from zidep._input import Rows
from zidep._options import Settings
from zidep._pairwise import Quantity
from zidep._pairwise.quantities import measure
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.modelled import FittedBlock, ModelledTile, levels_of
from zidep._typing import Array

_ONLY_PAIR = np.zeros(1, np.intp), np.zeros(1, np.intp)


@dataclass(frozen=True)
class ModelledRows:
    """Both columns' levels, -1 where missing, with all that is known of their rows.

    `strata` and `group` are each row's numbers. The models are not kept: their coefficients would
    mean nothing beside a basis that another computer has rounded differently.
    """

    levels: list[Array]
    covariates: list[Covariate]
    weights: Array | None
    counts_rows: bool
    strata: Array | None
    group: Array | None

    @classmethod
    def of(cls, x: Array, y: Array, rows: Rows) -> Self:
        """Take both columns' values on the rows that count."""
        return cls(
            levels=[levels_of(x), levels_of(y)],
            covariates=rows.all_covariates(),
            weights=rows.weights,
            counts_rows=rows.counts_rows,
            strata=None if rows.strata is None else rows.strata.codes,
            group=rows.groups.codes if rows.groups and rows.is_one_group else rows.tested_groups,
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        covariates = [Covariate(*fields) for fields in state["covariates"]]
        return replace(cls(**state), covariates=covariates)

    def to_state(self) -> dict[str, Any]:
        covariates = [(own.kind, own.values.copy()) for own in self.covariates]
        return vars(self) | {"covariates": covariates}

    @property
    def is_complete(self) -> Array:
        x, y = self.levels
        return (x >= 0) & (y >= 0)


class ModelledPair:
    """Both models, fitted. `Resampled` describes most methods; a cell is a row."""

    is_adjusted = True
    most_jackknifed = 0

    def __init__(self, kept: ModelledRows) -> None:
        self.kept = kept
        order = np.arange(len(kept.levels[0]))
        self.rows = SortedRows.with_basis(order, kept.covariates, kept.weights, kept.counts_rows)
        assert self.rows.basis is not None
        assert self.rows.weights is not None
        self.basis, self.weights = self.rows.basis, self.rows.weights
        self.fits = [fit_and_describe(levels, self.weights, self.basis) for levels in kept.levels]

    @property
    def units(self) -> Units:
        n_rows = len(self.weights)
        groups = None
        if self.kept.group is not None:
            groups = Groups(self.kept.group, np.arange(n_rows), self.weights)
        strata = np.zeros(n_rows, np.intp) if self.kept.strata is None else self.kept.strata
        return units_of_cells(self.weights, strata, groups)

    @one_blas_thread()
    def evaluate(self, masses: Array, with_latent: bool) -> dict[str, Array]:
        names: list[Quantity] = ["estimate", "lower", "upper"]
        if with_latent:
            names.append("latent")
        found = []
        for weights in masses:
            fits = [
                fit_and_describe(levels, weights, self.basis, start=full.model)
                for levels, full in zip(self.kept.levels, self.fits, strict=True)
            ]
            found.append(_measure(names, fits, replace(self.rows, weights=weights)))
        return {name: np.array([one[name] for one in found]) for name in names}

    def influence(self) -> Array:
        x, y = (fit.scores(self.basis) for fit in self.fits)
        return x * y

    def within(self, chosen: Array, names: list[Quantity]) -> dict[Quantity, float]:
        """Measure the rows of a mask, with the models of all rows."""
        weights = np.where(chosen, self.weights, 0)
        rows, fits = replace(self.rows, weights=weights), self.fits
        group = self.kept.group
        if group is not None and self.kept.counts_rows:
            grouping = group_given_covariates(group, weights, self.basis)
            has_pvalues = bool(np.count_nonzero(grouping.sizes) > 1)
            rows = replace(rows, grouping=grouping, has_pvalues=has_pvalues)
            fits = [fit.with_groups(weights, self.basis, grouping) for fit in fits]
        return _measure(names, fits, rows)


def _measure(
    names: list[Quantity], fits: list[FittedColumn], rows: SortedRows
) -> dict[Quantity, float]:
    x, y = (FittedBlock.of(np.zeros(1, np.intp), [fit], rows) for fit in fits)
    tile = ModelledTile(x, y, False, rows, Settings(min_periods=0))
    return {name: float(values[0]) for name, values in measure(names, _ONLY_PAIR, tile).items()}
