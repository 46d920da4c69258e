"""What all kernels share: the arrays that they read."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.kernels.compiler import inlined
from zidep._typing import Array


class Rows(NamedTuple):
    """A block's positive entries, row by row: row r has those from `start[r]` to `start[r + 1]`."""

    start: Array
    column: Array
    level: Array


class Groups(NamedTuple):
    """Entries sorted into groups: group g has the rows `rows[start[g] : start[g + 1]]`.

    `place` says where in `rows` each entry went.
    """

    start: Array
    rows: Array
    place: Array


class Margins(NamedTuple):
    """A block's margins. Column c owns the levels from `first[c]` to `first[c + 1]`.

    A column's first level is zero, and is the only one that can be empty. `lift` is a level's
    score less the score of zero, so it keeps a sparse column sparse.
    """

    first: Array
    cumulative: Array
    lift: Array


@inlined
def members(start: Array, group: int) -> tuple[Any, Any]:
    """Give the range of one row's entries or one group's rows, as unsigned numbers."""
    return np.uint64(start[group]), np.uint64(start[group + 1])


@inlined
def weight_of(weights: Array, row: int) -> float:
    """An empty array of weights stands for a weight of 1 in every row."""
    return weights[row] if len(weights) else 1.0
