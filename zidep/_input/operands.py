"""A many-pairs question: its two sides and its rows, chosen by label, aligned, then checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zidep._input.alignment import align
from zidep._input.choice import FrameChoice, choose, look_up, take_columns
from zidep._input.columns import Columns, read_columns
from zidep._input.containers import Source, is_anndata, unwrap
from zidep._input.rows import RowArguments, Rows, read_rows
from zidep._options import check_choice
from zidep._typing import Array, NanPolicy


@dataclass(frozen=True)
class Operands:
    """X against Y, or against itself if `y` is None.

    Column i of X and column j of Y make a distinct pair if `x_order[i] < y_order[j]`. That
    leaves out a column against itself, and one of the two ways round for columns on both sides.
    """

    x: Source
    y: Source | None
    x_order: Array
    y_order: Array
    row_sources: list[Source]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x_order), len(self.y_order)

    @property
    def n_pairs(self) -> int:
        return int(np.sort(self.x_order).searchsorted(self.y_order).sum())

    def read(self, nan_policy: NanPolicy) -> tuple[Columns, Columns, Rows]:
        """Check the values. Without Y, both sides are the same object."""
        check_choice("nan_policy", nan_policy, NanPolicy)
        rows = read_rows(self.row_sources, self.x.shape[0], nan_policy)
        rows.check_comparable()
        x = read_columns(self.x, nan_policy)
        return x, x if self.y is None else read_columns(self.y, nan_policy), rows


def open_operands(X: Any, Y: Any, arguments: RowArguments) -> Operands:
    """Settle which columns and rows take part, without reading the values."""
    if isinstance(X, pd.DataFrame):
        X = FrameChoice(X)
    orders, y_name = None, "Y"
    if isinstance(X, FrameChoice):
        frame = X.frame
        arguments, taken = look_up(frame, arguments)
        x_positions, y_positions = choose(X, taken)
        X = take_columns(frame, x_positions)
        if y_positions is not None:
            # Both sides come from the user's X, and errors should say so.
            Y, y_name = take_columns(frame, y_positions), "X"
            shared = np.intersect1d(x_positions, y_positions)
            orders = (
                np.where(np.isin(x_positions, shared), x_positions, -1),
                np.where(np.isin(y_positions, shared), y_positions, frame.shape[1]),
            )
    elif is_anndata(X) and hasattr(X, "obs"):
        arguments, _ = look_up(X.obs, arguments)

    x = unwrap(X, allow_vector=True)
    if Y is None:
        x, *row_sources = align([x, *arguments.open()])
        return Operands(x, None, np.arange(x.shape[1]), np.arange(x.shape[1]), row_sources)
    x, y, *row_sources = align([x, unwrap(Y, y_name, allow_vector=True), *arguments.open()])
    x_order, y_order = orders or (np.zeros(x.shape[1]), np.ones(y.shape[1]))
    return Operands(x, y, x_order, y_order, row_sources)
