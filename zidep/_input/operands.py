"""A many-pairs question: its two sides and its rows, chosen by label, aligned, then checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.matching.alignment import align
from zidep._input.matching.arguments import open_arguments
from zidep._input.matching.choice import ColumnChoice, choose, choose_other_side
from zidep._input.matching.names import names_other_side
from zidep._input.matching.overlap import Overlap
from zidep._input.rows.checks import check_comparable
from zidep._input.rows.covariates import check_not_compared
from zidep._input.rows.description import describe_rows
from zidep._input.rows.misread import warn_of_numbered_classes
from zidep._input.rows.reading import fractional_weights_error, read_rows
from zidep._input.rows.record import Rows
from zidep._input.signed import rank_signed_columns
from zidep._input.values.columns import Columns
from zidep._input.values.containers import check_layer, unwrap
from zidep._input.values.reading import read_compared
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

    `unmatched` counts the rows that were lost in aligning each argument. `targets` are the sides
    that were singled out, by name or as a Y of one column.
    """

    x: Source
    y: Source | None
    overlap: Overlap
    row_sources: list[Source]
    unmatched: dict[str, int]
    targets: list[Source] = field(default_factory=list)

    @property
    def sides(self) -> list[Source]:
        return [self.x] if self.y is None else [self.x, self.y]

    def describe(self, rows: Rows, n: float | None = None) -> str:
        """Say how the rows were compared. `n` counts them, if some were left out later."""
        if n is None:
            n_kept = self.x.shape[0] if rows.kept is None else len(rows.kept)
            n = n_kept if rows.copies is None else rows.copies.sum()
        return describe_rows(self.row_sources, n)

    def with_equal_columns_shared(self) -> "Operands":
        """Take columns of X and Y that have one label and the same values for one column."""
        x, y = self.x, self.y
        if y is None or x.labels is None or y.labels is None or len(self.overlap.x):
            return self
        if not (x.labels.is_unique and y.labels.is_unique):
            return self
        places = y.labels.get_indexer(x.labels)
        x_places = np.flatnonzero(places >= 0)
        y_places = places[x_places]
        equal = _are_equal(x.take_columns(x_places), y.take_columns(y_places))
        return replace(self, overlap=Overlap(self.overlap.shape, x_places[equal], y_places[equal]))

    def read(
        self, options: Options, *, needs_pvalues: bool = False
    ) -> tuple[Columns, Columns | None, Rows]:
        """Check the values."""
        rows = self.read_rows(options)
        if needs_pvalues and not rows.has_frequency_weights:
            raise fractional_weights_error("fdr", " Use top instead.")
        x = self.read_side(self.x, rows, options)
        return x, None if self.y is None else self.read_side(self.y, rows, options), rows

    def read_rows(self, options: Options) -> Rows:
        rows = read_rows(self.row_sources, options.nan_policy, self.unmatched, self.x.shape[0])
        check_comparable(rows, self.row_sources)
        return rows

    def read_side(self, source: Source, rows: Rows, options: Options) -> Columns:
        columns = read_compared(source, options.nan_policy, signed=options.signed)
        check_not_compared(self.row_sources, columns)
        if any(source is target for target in self.targets):
            warn_of_numbered_classes(source, _FOR_CLASSES)
        return rank_signed_columns(columns, rows) if options.signed else columns


def open_operands(X: Any, Y: Any, options: Options, *, stays_on_disk: bool = False) -> Operands:
    """Settle which columns and rows take part, without reading the values."""
    choice = X if isinstance(X, ColumnChoice) else ColumnChoice(X)
    check_layer(options.layer, choice.table, Y)
    table = unwrap(
        choice.table, allow_vector=True, layer=options.layer, stays_on_disk=stays_on_disk
    )
    row_sources, taken = open_arguments(options.rows, table, allow_names=True)
    if names_other_side(Y, table):
        choice, Y = choose_other_side(choice, table, Y)
    x_positions, y_positions = choose(choice, table, taken)
    x = table.take_columns(x_positions)

    if y_positions is not None and Y is None:
        y = table.take_columns(y_positions)
        overlap = Overlap.of_positions(x_positions, y_positions)
    elif Y is not None:
        y = unwrap(Y, "Y", allow_vector=True, layer=options.layer, stays_on_disk=stays_on_disk)
        overlap = Overlap.none(x.shape[1], y.shape[1])
    else:
        (x, *row_sources), unmatched = align([x, *row_sources])
        return Operands(x, None, Overlap.whole(x.shape[1]), row_sources, unmatched)
    (x, y, *row_sources), unmatched = align([x, y, *row_sources])
    targets = [x] if choice.x is not None else []
    if choice.y is not None or y.shape[1] == 1:
        targets.append(y)
    return Operands(x, y, overlap, row_sources, unmatched, targets)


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
