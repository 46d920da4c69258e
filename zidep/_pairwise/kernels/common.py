"""What all kernels share: how they are compiled, and the arrays that they read."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba

from zidep._typing import Array


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache the result if any folder is writable."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, nogil=True, error_model="numpy")


class Rows(NamedTuple):
    """A block's positive entries, row by row: row r has those from `start[r]` to `start[r + 1]`."""

    start: Array
    column: Array
    level: Array


class Groups(NamedTuple):
    """Row numbers in groups: group g is `rows[start[g] : start[g + 1]]`."""

    start: Array
    rows: Array


class Margins(NamedTuple):
    """A block's margins. Column c owns the levels from `first[c]` to `first[c + 1]`.

    A column's first level is zero, and is the only one that can be empty. `lift` is a level's
    score less the score of zero, so it keeps a sparse column sparse.
    """

    first: Array
    cumulative: Array
    lift: Array


@kernel
def weight_of(weights: Array, row: int) -> float:
    """An empty array of weights stands for a weight of 1 in every row."""
    return weights[row] if len(weights) else 1.0
