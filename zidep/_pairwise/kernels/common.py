"""The arrays that the kernels read and write, and the few steps that they share."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.kernels.compiler import inlined
from zidep._typing import Array

# Kernels know a method by its number.
PLUGIN, ARENDS, KENDALL = range(3)
METHOD_NUMBERS = {"plugin": PLUGIN, "arends": ARENDS, "kendall": KENDALL}
# The layers that kernels add to. A call has them only up to the last that it needs.
STATISTIC = 0  # N^2 T, for N rows in all
OWN = 1  # The method's own sum: the excess in those units, or n tau
NEITHER = 2  # The mass that is missing in both columns
BOTH, EXPECTED_BOTH = 3, 4  # The mass that is positive in both
# This changes no whole number but 0. It is added to a divisor that is 0 only if the dividend is.
TINY = 1e-100


class Entries(NamedTuple):
    """The rows where a block's columns are not zero, sorted by column, stratum, value and row.

    Column c has the margins from `first_margin[c]` up to the next column's, one for each stratum
    in which it has an entry. Margin a has the levels from `first_level[a]`, and level l the rows
    from `rows[first_entry[l]]`. A margin's first level is zero, whose rows are not stored: its
    place holds the rows where the column is missing.
    """

    rows: Array
    first_entry: Array
    first_level: Array
    first_margin: Array
    stratum: Array
    column: Array


class Masses(NamedTuple):
    """What follows from a block's entries and the weights.

    Each level has its `cumulative` mass and its `lift`. Each margin has the `mean_lift` of its
    rows and a record in `shapes`, and each column its `missing` mass.
    """

    cumulative: Array
    lift: Array
    mean_lift: Array
    shapes: Any
    missing: Array


class Lineup(NamedTuple):
    """The margins that take part in a call: stratum s has those from `margins[start[s]]`."""

    start: Array
    margins: Array


class Run(NamedTuple):
    """The rows from `begin` up to `end`, and whether they open or close their stratum."""

    begin: int
    end: int
    is_first: bool
    is_last: bool


@inlined
def span(first: Array, item: int) -> tuple[Any, Any]:
    """Give the range of an item's parts, as unsigned numbers."""
    return np.uint64(first[item]), np.uint64(first[item + 1])


@inlined
def run_from(begin: int, most_rows: int, first_row: Array, stratum: int) -> Run:
    end = min(begin + most_rows, first_row[stratum + 1])
    return Run(begin, end, begin == first_row[stratum], end == first_row[stratum + 1])


@inlined
def entries_in(block: Entries, level: int, run: Run, reached: Array) -> tuple[Any, Any]:
    """Give the range of a level's entries in a run. `reached` remembers it for the next run."""
    low, limit = span(block.first_entry, level)
    high = low = low if run.is_first else np.uint64(reached[level])
    if run.is_last:
        return low, limit
    while high < limit and block.rows[high] < run.end:
        high += np.uint64(1)
    reached[level] = high
    return low, high


@inlined
def clear(array: Array, count: int) -> None:
    """Set `array[:count] = 0`, which Numba takes much longer to compile."""
    for place in range(np.uint64(count)):
        array[place] = 0


@inlined
def excess(shared: Any, products: Any, x_spread: Any, y_spread: Any) -> Any:
    """Give n^3 (arends - plugin), which is shared^3 (classical - plug-in rho_S11)."""
    return products * (shared * shared * shared / np.sqrt(x_spread * y_spread + TINY) - 3)
