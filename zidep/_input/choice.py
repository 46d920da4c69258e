"""Columns of one frame that are chosen by label: to compare, or to describe the rows."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zidep._input.columns import numeric_positions, read_columns
from zidep._input.containers import unwrap
from zidep._input.rows import RowArguments
from zidep._options import check_flag
from zidep._typing import Array


@dataclass(frozen=True)
class FrameChoice:
    """What `df.zi` passes in place of X."""

    frame: pd.DataFrame
    x: Any = None
    y: Any = None
    numeric_only: bool = False


def look_up(frame: pd.DataFrame, arguments: RowArguments) -> tuple[RowArguments, list[int]]:
    """Replace labels by the frame's columns, and give the positions of those columns."""
    used: list[int] = []
    found = {}
    for name, value in arguments._asdict().items():
        if _names_columns(value, frame):
            positions = _find(frame.columns, value)
            found[name] = frame.iloc[:, positions]
            used.extend(positions)
    return arguments._replace(**found), used


def choose(choice: FrameChoice, taken: list[int]) -> tuple[Array, Array | None]:
    """Give the positions of both sides; the second is None for all pairs of the first."""
    check_flag("numeric_only", choice.numeric_only)
    frame = choice.frame
    x, y = (None if side is None else _find(frame.columns, side) for side in (choice.x, choice.y))
    for side in (x, y):
        if side is not None and len(twice := np.intersect1d(side, taken)):
            raise ValueError(
                f"Column {frame.columns[twice].tolist()[0]!r} describes the rows, as strata, "
                "exposure or sample_weight, so it cannot be compared too."
            )
    if x is not None and y is not None:
        return x, y
    rest = np.setdiff1d(np.arange(frame.shape[1]), taken)
    if choice.numeric_only:
        candidates = unwrap(take_columns(frame, rest))
        rest = rest[numeric_positions(candidates)]
        if len(rest) == 0:
            read_columns(candidates)  # Raises, with the reason why the first column is left out.
    if x is not None:
        return x, _others(rest, x)
    return (rest, None) if y is None else (_others(rest, y), y)


def take_columns(frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
    everything = np.array_equal(positions, np.arange(frame.shape[1]))
    return frame if everything else frame.iloc[:, positions]


def _names_columns(value: Any, frame: pd.DataFrame) -> bool:
    """Tell a label, or a list of labels, from a vector with one value for each row."""
    if not isinstance(value, list | tuple):
        return value is not None and pd.api.types.is_scalar(value)
    if not value or not all(map(pd.api.types.is_hashable, value)):
        return False
    if isinstance(value, tuple):
        return pd.api.types.is_hashable(value) and value in frame.columns
    if len(set(value)) < len(value):
        return False
    known = [label in frame.columns for label in value]
    # A list of text that is too short to be a vector has a misspelt label.
    misspelt = len(value) < len(frame) and all(isinstance(label, str) for label in value)
    return all(known) or (misspelt and (any(known) or len(value) == 1))


def _others(candidates: Array, chosen: Array) -> Array:
    others = np.setdiff1d(candidates, chosen)
    if len(others) == 0:
        raise ValueError(
            "No other column is left to pair these with. For the pairs among them, give the list "
            "as both x and y."
        )
    return others


def _find(columns: pd.Index, labels: Any) -> Array:
    """Give the positions of one label or a list of them. A tuple is one label."""
    many = pd.api.types.is_list_like(labels) and not isinstance(labels, tuple)
    positions: list[int] = []
    for label in labels if many else [labels]:
        try:
            found = columns.get_loc(label)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            raise KeyError(_unknown_label(label, columns)) from None
        positions.extend(np.atleast_1d(np.arange(len(columns))[found]))
    if not positions:
        raise ValueError("x and y must each name at least one column, or be left out.")
    return pd.unique(np.array(positions, dtype=np.intp))


def _unknown_label(label: Any, labels: pd.Index) -> str:
    spelled = {str(known).lower(): known for known in labels.tolist()}
    near = [spelled[name] for name in difflib.get_close_matches(str(label).lower(), spelled)]
    lead = "Near it:" if near else "The columns start with"
    return f"No column is labelled {label!r}. {lead} {near or labels[:8].tolist()}."
