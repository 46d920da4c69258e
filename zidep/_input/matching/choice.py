"""Choose the columns to compare by their labels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from zidep._checks import check_flag
from zidep._input.matching.names import as_list, find, unknown_names_error
from zidep._input.values.reading import numeric_positions, read_columns
from zidep._input.values.source import Source
from zidep._typing import Array


@dataclass(frozen=True)
class ColumnChoice:
    """A table, and the labels of the columns on either side. `df.zi` passes this in place of X."""

    table: Any
    x: Any = None
    y: Any = None
    numeric_only: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape


def choose(choice: ColumnChoice, table: Source, taken: list[int]) -> tuple[Array, Array | None]:
    """Return the positions of both sides; the second is None for all pairs of the first.

    The columns that are `taken` describe the rows, and are not compared.
    """
    check_flag("numeric_only", choice.numeric_only)
    x = _find_side(table, choice.x, taken)
    y = _find_side(table, choice.y, taken)
    if x is not None and y is not None:
        return x, y

    rest = np.setdiff1d(np.arange(table.shape[1]), taken)
    if len(rest) == 0:
        raise ValueError("X has no columns left to compare: all of them describe the rows.")
    if choice.numeric_only:
        candidates = table.take_columns(rest)
        rest = rest[numeric_positions(candidates)]
        if len(rest) == 0:
            read_columns(candidates)  # Raises, with the reason why the first column is left out.
    if x is not None:
        return x, _others(rest, x)
    if y is not None:
        return _others(rest, y), y
    return rest, None


def choose_other_side(
    choice: ColumnChoice, table: Source, names: Any
) -> tuple[ColumnChoice, Source | None]:
    """Set the named columns against the others. If some are in `obs`, give them all as a table."""
    names = as_list(names)
    held = table.descriptors
    if held is not None and held.labels is not None and len(names) == 1 and names[0] in held.labels:
        return choice, held.take_columns(find(held.labels, names))
    if table.obs is None or table.labels is None:
        return replace(choice, y=names), None
    in_obs = [name for name in names if name in table.obs.columns]
    in_x = [name for name in names if name in table.labels]
    if ambiguous := [name for name in in_obs if name in in_x]:
        raise ValueError(
            f"{ambiguous[0]!r} names both a column of X and a column of obs. Rename one of them."
        )
    if unknown := [name for name in names if name not in in_obs and name not in in_x]:
        raise unknown_names_error(unknown, table.labels.append(table.obs.columns))
    if not in_obs:
        return replace(choice, y=in_x), None

    frame = table.obs[list(dict.fromkeys(in_obs))]
    if in_x:
        genes = table.take_columns(find(table.labels, in_x))
        values = pd.DataFrame(np.column_stack(list(genes.arrays())), frame.index, genes.labels)
        frame = pd.concat([frame, values], axis=1)[list(dict.fromkeys(names))]
    return replace(choice, y=in_x or None), Source(frame, frame.columns)


def _find_side(table: Source, names: Any, taken: list[int]) -> Array | None:
    if names is None:
        return None
    positions = find(pd.Index([]) if table.labels is None else table.labels, names)
    used_twice = np.intersect1d(positions, taken).astype(int)
    if len(used_twice):
        raise ValueError(
            f"Column {table.label(used_twice[0])!r} describes the rows, as strata, exposure, "
            "covariates, groups, coordinates, by, moderator or sample_weight, so it cannot be "
            "compared too."
        )
    return positions


def _others(candidates: Array, chosen: Array) -> Array:
    others = np.setdiff1d(candidates, chosen)
    if len(others) == 0:
        raise ValueError(
            "No other column is left to pair these with. For the pairs among them, give the list "
            "as both x and y."
        )
    return others
