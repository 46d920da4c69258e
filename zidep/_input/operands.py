"""A many-pairs question: its two sides and its rows, chosen by label, aligned, then checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zidep._input.alignment import align
from zidep._input.arguments import open_arguments
from zidep._input.choice import Choice, choose
from zidep._input.columns import Columns, read_compared
from zidep._input.containers import unwrap
from zidep._input.rows import Rows, read_rows
from zidep._input.source import Source
from zidep._input.suspicions import check_comparable
from zidep._options import Options
from zidep._typing import Array


@dataclass(frozen=True)
class Operands:
    """X against Y, or against itself if `y` is None.

    Column i of X and column j of Y make a distinct pair if `x_order[i] < y_order[j]`. That
    leaves out a column against itself, and one of the two ways round for columns on both sides.
    `unmatched` counts the rows that were lost in aligning each argument.
    """

    x: Source
    y: Source | None
    x_order: Array
    y_order: Array
    row_sources: list[Source]
    unmatched: dict[str, int]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x_order), len(self.y_order)

    @property
    def n_pairs(self) -> int:
        partners_of_each_y = np.sort(self.x_order).searchsorted(self.y_order)
        return int(partners_of_each_y.sum())

    def read(self, options: Options) -> tuple[Columns, Columns | None, Rows]:
        """Check the values."""
        rows = read_rows(self.row_sources, options.nan_policy, self.unmatched, self.x.shape[0])
        check_comparable(rows, self.row_sources)
        x = read_compared(self.x, options.nan_policy)
        y = None if self.y is None else read_compared(self.y, options.nan_policy)
        return x, y, rows


def open_operands(X: Any, Y: Any, options: Options) -> Operands:
    """Settle which columns and rows take part, without reading the values."""
    choice = X if isinstance(X, Choice) else Choice(X)
    table = unwrap(choice.table, allow_vector=True)
    row_sources, taken = open_arguments(options.rows, table, allow_names=True)
    x_positions, y_positions = choose(choice, table, taken)
    x = table.take_columns(x_positions)

    if y_positions is not None:
        y = table.take_columns(y_positions)
        # A column on one side only comes before, or after, all those on the other side.
        x_order = np.where(np.isin(x_positions, y_positions), x_positions, -1)
        y_order = np.where(np.isin(y_positions, x_positions), y_positions, table.shape[1])
    elif Y is not None:
        y = unwrap(Y, "Y", allow_vector=True)
        x_order = np.full(x.shape[1], -1)
        y_order = np.full(y.shape[1], table.shape[1])
    else:
        (x, *row_sources), unmatched = align([x, *row_sources])
        order = np.arange(x.shape[1])
        return Operands(x, None, order, order, row_sources, unmatched)
    (x, y, *row_sources), unmatched = align([x, y, *row_sources])
    return Operands(x, y, x_order, y_order, row_sources, unmatched)
