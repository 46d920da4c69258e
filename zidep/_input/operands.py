"""The two sides of a many-pairs question: chosen by label, aligned by row, then checked."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zidep._input.columns import Columns, numeric_positions, read_columns
from zidep._input.containers import Source, unwrap
from zidep._options import check_choice, check_flag
from zidep._typing import Array, NanPolicy


@dataclass(frozen=True)
class FrameChoice:
    """Columns of one frame, chosen by label. `df.zi` passes this in place of X."""

    frame: pd.DataFrame
    x: Any = None
    y: Any = None
    numeric_only: bool = False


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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x_order), len(self.y_order)

    @property
    def n_pairs(self) -> int:
        return int(np.sort(self.x_order).searchsorted(self.y_order).sum())

    def read(self, nan_policy: NanPolicy) -> tuple[Columns, Columns]:
        """Check the values. Without Y, both results are the same object."""
        check_choice("nan_policy", nan_policy, NanPolicy)
        x = read_columns(self.x, nan_policy)
        return x, x if self.y is None else read_columns(self.y, nan_policy)


def open_operands(X: Any, Y: Any = None) -> Operands:
    """Settle which columns and rows take part, without reading the values."""
    if isinstance(X, FrameChoice):
        frame = X.frame
        x_positions, y_positions = _choose(X)
        X = _take_columns(frame, x_positions)
        if y_positions is not None:
            shared = np.intersect1d(x_positions, y_positions)
            return Operands(
                unwrap(X),
                unwrap(_take_columns(frame, y_positions)),
                np.where(np.isin(x_positions, shared), x_positions, -1),
                np.where(np.isin(y_positions, shared), y_positions, frame.shape[1]),
            )
    x = unwrap(X, allow_vector=True)
    if Y is None:
        return Operands(x, None, np.arange(x.shape[1]), np.arange(x.shape[1]))
    y = unwrap(Y, "Y", allow_vector=True)
    if isinstance(X, pd.DataFrame | pd.Series) and isinstance(Y, pd.DataFrame | pd.Series):
        x, y = _align(x, y)
    check_same_length(x.shape[0], y)
    return Operands(x, y, np.zeros(x.shape[1]), np.ones(y.shape[1]))


def check_same_length(n_rows: int, other: Source) -> None:
    if other.shape[0] != n_rows:
        raise ValueError(
            f"X and {other.name} have unequal lengths: {n_rows} and {other.shape[0]} rows."
        )


def _align(x: Source, y: Source) -> tuple[Source, Source]:
    """Keep the rows whose labels both frames have."""
    if x.data.index.equals(y.data.index):
        return x, y
    for source in (x, y):
        index = source.data.index
        if not index.is_unique:
            raise ValueError(
                f"X and Y cannot be aligned: their indexes differ, and the index of {source.name} "
                f"has duplicate labels, such as {index[index.duplicated()].tolist()[0]!r}. "
                "Pass arrays to pair the rows by position."
            )
    left, right = x.data.align(y.data, join="inner", axis=0)
    if len(left) == 0:
        raise ValueError(
            "X and Y cannot be aligned: their indexes share no label (they start with "
            f"{x.data.index[:1].tolist()[0]!r} and {y.data.index[:1].tolist()[0]!r}). "
            "Pass arrays to pair the rows by position."
        )
    return unwrap(left), unwrap(right, "Y")


def _choose(choice: FrameChoice) -> tuple[Array, Array | None]:
    """Give the positions of both sides; the second is None for all pairs of the first."""
    check_flag("numeric_only", choice.numeric_only)
    frame = choice.frame
    x, y = (None if labels is None else _find(frame, labels) for labels in (choice.x, choice.y))
    if x is not None and y is not None:
        return x, y
    rest = np.arange(frame.shape[1])
    if choice.numeric_only:
        rest = np.array(numeric_positions(unwrap(frame)), dtype=np.intp)
        if len(rest) == 0:
            read_columns(unwrap(frame))  # Raises, with the reason why the first column is left out.
    if x is not None:
        return x, _others(rest, x)
    return (rest, None) if y is None else (_others(rest, y), y)


def _others(candidates: Array, chosen: Array) -> Array:
    others = np.setdiff1d(candidates, chosen)
    if len(others) == 0:
        raise ValueError(
            "No other column is left to pair these with. For the pairs among them, give the list "
            "as both x and y."
        )
    return others


def _find(frame: pd.DataFrame, labels: Any) -> Array:
    """Give the positions of one label or a list of them. A tuple is one label."""
    many = pd.api.types.is_list_like(labels) and not isinstance(labels, tuple)
    positions: list[int] = []
    for label in labels if many else [labels]:
        try:
            found = frame.columns.get_loc(label)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            raise KeyError(_unknown_label(label, frame.columns)) from None
        positions.extend(np.atleast_1d(np.arange(frame.shape[1])[found]))
    if not positions:
        raise ValueError("x and y must each name at least one column, or be left out.")
    return pd.unique(np.array(positions, dtype=np.intp))


def _unknown_label(label: Any, labels: pd.Index) -> str:
    spelled = {str(known).lower(): known for known in labels.tolist()}
    near = [spelled[name] for name in difflib.get_close_matches(str(label).lower(), spelled)]
    lead = "Near it:" if near else "The columns start with"
    return f"No column is labelled {label!r}. {lead} {near or labels[:8].tolist()}."


def _take_columns(frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
    everything = np.array_equal(positions, np.arange(frame.shape[1]))
    return frame if everything else frame.iloc[:, positions]
