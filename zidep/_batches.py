"""The one way to cut work. All sizes follow from scikit-learn's `working_memory`.

The figures in the docstrings are for its default of 1 GiB.
"""

import numpy as np
import sklearn

from zidep._typing import Array

# So many values stay in the processor's cache, whatever the budget.
CACHED_VALUES = 2**17


def working_bytes() -> float:
    return sklearn.get_config()["working_memory"] * 2**20


def batch_values() -> int:
    """Return the 4 million values that one step may take. It needs many arrays of that size."""
    return max(int(working_bytes() // 256), 1)


def block_bytes() -> int:
    """Return the 256 MiB that a block of columns may take. A worker holds two at a time."""
    return max(int(working_bytes() // 4), 1)


def batches(
    n_items: int, each: Array | float = 1, room: float | None = None, *, least: int = 1
) -> list[slice]:
    """Cut items of the sizes `each` into slices that fit the `room`, by default `batch_values`.

    Only the last slice may have fewer than `least` items. This is scikit-learn's `gen_batches` for
    items of unequal sizes, and without its checks, which cost more than a small batch does.
    """
    room = batch_values() if room is None else room
    if not isinstance(each, np.ndarray):
        step = max(int(room // max(each, 1)), least)
        return [slice(start, min(start + step, n_items)) for start in range(0, n_items, step)]

    reached = np.append(0, each.cumsum())
    found, start = [], 0
    while start < n_items:
        last_fitting = int(reached.searchsorted(reached[start] + room, "right")) - 1
        stop = min(max(last_fitting, start + least), n_items)
        found.append(slice(start, stop))
        start = stop
    return found


def cached_batches(n_items: int, each: Array | float = 1, *, least: int = 1) -> list[slice]:
    """Cut items into slices that stay in the processor's cache."""
    return batches(n_items, each, CACHED_VALUES, least=least)
