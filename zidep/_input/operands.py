"""A many-pairs question: its two sides and its rows, chosen by label, aligned, then checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.matching.alignment import align
from zidep._input.matching.arguments import open_arguments
from zidep._input.matching.choice import Choice, choose, choose_other_side
from zidep._input.matching.names import names_other_side
from zidep._input.rows.covariates import check_not_compared
from zidep._input.rows.description import describe_rows
from zidep._input.rows.misread import warn_of_numbered_classes
from zidep._input.rows.record import Rows, read_rows
from zidep._input.rows.suspicions import check_comparable
from zidep._input.signed import rank_signed_columns
from zidep._input.values.columns import Columns, read_compared
from zidep._input.values.containers import check_layer, unwrap
from zidep._input.values.source import Source
from zidep._options import Options
from zidep._typing import Array

_FOR_CLASSES = (
    "use ZISpearmanSelector(target='classes') and its class_summary. If they are quantities, "
    "convert them, as with .astype(int)."
)


@dataclass(frozen=True)
class Operands:
    """X against Y, or against itself if `y` is None.

    Column i of X and column j of Y make a distinct pair if `x_order[i] < y_order[j]`. That
    leaves out a column against itself, and one of the two ways round for columns on both sides.
    `unmatched` counts the rows that were lost in aligning each argument. `targets` are the sides
    that were singled out, by name or as a Y of one column.
    """

    x: Source
    y: Source | None
    x_order: Array
    y_order: Array
    row_sources: list[Source]
    unmatched: dict[str, int]
    targets: list[Source] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x_order), len(self.y_order)

    @property
    def n_pairs(self) -> int:
        partners_of_each_y = np.sort(self.x_order).searchsorted(self.y_order)
        return int(partners_of_each_y.sum())

    def describe(self, rows: Rows) -> str:
        return describe_rows(self.row_sources, rows, self.x.shape[0])

    def with_twins_matched(self) -> "Operands":
        """Take columns of X and Y that have one label and the same values for one column."""
        x, y = self.x, self.y
        if y is None or x.labels is None or y.labels is None or (self.x_order >= 0).any():
            return self
        if not (x.labels.is_unique and y.labels.is_unique):
            return self
        places = y.labels.get_indexer(x.labels)
        x_places = np.flatnonzero(places >= 0)
        y_places = places[x_places]
        are_twins = _are_equal(x.take_columns(x_places), y.take_columns(y_places))
        x_order, y_order = self.x_order.copy(), self.y_order.copy()
        x_order[x_places[are_twins]] = y_order[y_places[are_twins]] = np.arange(are_twins.sum())
        return replace(self, x_order=x_order, y_order=y_order)

    def read(self, options: Options) -> tuple[Columns, Columns | None, Rows]:
        """Check the values."""
        rows = read_rows(self.row_sources, options.nan_policy, self.unmatched, self.x.shape[0])
        check_comparable(rows, self.row_sources)

        def read_side(source: Source) -> Columns:
            columns = read_compared(source, options.nan_policy, signed=options.signed)
            check_not_compared(self.row_sources, columns)
            return rank_signed_columns(columns, rows) if options.signed else columns

        if self.y is None:
            return read_side(self.x), None, rows
        x, y = read_side(self.x), read_side(self.y)
        for source in self.targets:
            warn_of_numbered_classes(source, _FOR_CLASSES)
        return x, y, rows


def open_operands(X: Any, Y: Any, options: Options) -> Operands:
    """Settle which columns and rows take part, without reading the values."""
    choice = X if isinstance(X, Choice) else Choice(X)
    check_layer(options.layer, choice.table, Y)
    table = unwrap(choice.table, allow_vector=True, layer=options.layer)
    row_sources, taken = open_arguments(options.rows, table, allow_names=True)
    if names_other_side(Y, table):
        choice, Y = choose_other_side(choice, table, Y)
    x_positions, y_positions = choose(choice, table, taken)
    x = table.take_columns(x_positions)

    if y_positions is not None and Y is None:
        y = table.take_columns(y_positions)
        # A column on one side only comes before, or after, all those on the other side.
        x_order = np.where(np.isin(x_positions, y_positions), x_positions, -1)
        y_order = np.where(np.isin(y_positions, x_positions), y_positions, table.shape[1])
    elif Y is not None:
        y = unwrap(Y, "Y", allow_vector=True, layer=options.layer)
        x_order = np.full(x.shape[1], -1)
        y_order = np.full(y.shape[1], table.shape[1])
    else:
        (x, *row_sources), unmatched = align([x, *row_sources])
        order = np.arange(x.shape[1])
        return Operands(x, None, order, order, row_sources, unmatched)
    (x, y, *row_sources), unmatched = align([x, y, *row_sources])
    targets = [x] if choice.x is not None else []
    if choice.y is not None or y.shape[1] == 1:
        targets.append(y)
    return Operands(x, y, x_order, y_order, row_sources, unmatched, targets)


def _are_equal(x: Source, y: Source) -> Array:
    """Compare two tables of one shape, column by column."""
    if sparse.issparse(x.data) and sparse.issparse(y.data):
        return np.ravel((x.data != y.data).sum(axis=0)) == 0
    pairs = zip(x.arrays(), y.arrays(), strict=True)
    return np.array([_same_values(a, b) for a, b in pairs], dtype=bool)


def _same_values(first: Array, second: Array) -> bool:
    present = pd.notna(first)
    return np.array_equal(present, pd.notna(second)) and np.array_equal(
        first[present], second[present]
    )
