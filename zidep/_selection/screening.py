"""The features and the target of one fit, and how to compare any of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zidep._batches import batches
from zidep._checks import check_choice
from zidep._input import (
    Columns,
    judge_features,
    open_target,
    rank_signed_columns,
    read_columns,
    read_rows_by_position,
    read_target,
    signed_positions,
    unwrap,
)
from zidep._options import RowArguments, Settings
from zidep._pairwise import BlockedColumns, Comparison, Quantity, matrices
from zidep._scoring import compare
from zidep._selection.numbered_classes import warn_if_classes
from zidep._typing import Array, TableLike, TargetKind, VectorLike


class Screening:
    """`comparison` sets the target's columns against the features, or against their first part.

    The target has a column for each of its `classes`, if it has any.
    """

    def __init__(
        self,
        X: TableLike,
        y: VectorLike,
        kind: TargetKind,
        arguments: RowArguments,
        settings: Settings,
        signed: bool = False,
    ) -> None:
        check_choice("target", kind, TargetKind)
        table = replace(unwrap(X), is_of_features=True)
        self.features = read_columns(table, allow_negative=signed)
        target_source = open_target(y)
        rows = read_rows_by_position(table, self.features, arguments, target=target_source)
        target = read_target(target_source, kind, rows)
        self.rows, self.classes = target.rows, target.classes
        judge_features(
            table, self.features, target.columns if target.classes is None else None, self.rows
        )
        if target.could_be_classes:
            warn_if_classes(self.features, target.columns.column(0), self.rows)
        if self.classes is not None and settings.method == "arends":
            # For a class the two are equal, and this one is faster.
            settings = settings._replace(method="plugin")

        self._signed = signed
        self._parts = _in_parts(self.features) if signed else [np.arange(self.features.n_columns)]
        if len(self._parts) > 1:
            self.features = self.features.by_column()
        first = self.features if len(self._parts) == 1 else self.features.take(self._parts[0])
        self.comparison = compare(target.columns, self._ranked(first), self.rows, settings)

    @property
    def n_observations(self) -> float:
        """Whole weights count as that many rows."""
        rows = self.comparison.sorted_rows
        return rows.totals.sum() if rows.has_frequency_weights else rows.n_rows

    def measure(self, *quantities: Quantity) -> dict[Quantity, Array]:
        """Return each quantity for the target's columns by all the features."""
        parts = [matrices(comparison, *quantities) for comparison in self._comparisons()]
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(self._parts).argsort()
        return {name: np.hstack([part[name] for part in parts])[:, order] for name in quantities}

    def side(self, positions: Array) -> BlockedColumns:
        """Return some features, ready to be compared."""
        if len(self._parts) == 1:
            return self.comparison.take(self.comparison.y_side, positions)
        return BlockedColumns(self._ranked(self.features.take(positions)))

    def correlations(self, x: BlockedColumns, y: BlockedColumns | None) -> Array:
        """Return classical Spearman correlations under the fit's adjustments, 0 if undefined."""
        return np.nan_to_num(matrices(self.comparison.on_same_rows(x, y), "classical")["classical"])

    def noise_factors(self, side: BlockedColumns) -> Array:
        """Return how far missing values and related rows raise the variance of a correlation.

        It is for the target's columns by some features.
        """
        target = self.comparison.x_side
        if not side.columns.has_missing and self.rows.structure is None:
            return np.ones((target.columns.n_columns, side.columns.n_columns))
        found = matrices(self.comparison.on_same_rows(target, side), "design_effect", "n")
        return np.fmax(found["design_effect"], 1) * self.n_observations / np.maximum(found["n"], 1)

    def _comparisons(self) -> Iterator[Comparison]:
        yield self.comparison
        for positions in self._parts[1:]:
            yield self.comparison.on_same_rows(self.comparison.x_side, self.side(positions))

    def _ranked(self, features: Columns) -> Columns:
        return rank_signed_columns(features, self.rows) if self._signed else features


def _in_parts(features: Columns) -> list[Array]:
    """Put a sparse table's signed columns into parts of their own, if they are many.

    The ranks of a signed column have no zeros.
    """
    everything, signed = np.arange(features.n_columns), signed_positions(features)
    parts = [signed[part] for part in batches(len(signed), features.n_rows)]
    if len(parts) <= 1 or features.layout == "dense":
        return [everything]
    parts = [np.setdiff1d(everything, signed), *parts]
    return [part for part in parts if len(part)]
