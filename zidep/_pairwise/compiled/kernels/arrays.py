"""The arrays that the kernels read and write, and the small steps that go through them."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.compiler import inlined
from zidep._typing import Array

# Kernels know a method by its number.
PLUGIN, ARENDS, KENDALL = range(3)
METHOD_NUMBERS = {"plugin": PLUGIN, "arends": ARENDS, "kendall": KENDALL}
# Adding a signed 1 to an unsigned index would make it signed again.
ONE = np.uint64(1)


class Entries(NamedTuple):
    """The rows where a block's columns are not zero, sorted by column, stratum, value and row.

    Column c has the margins from `first_margin[c]` up to the next column's, one for each stratum
    in which it has an entry. Margin a has the levels from `first_level[a]`, and level l the rows
    from `rows[first_entry[l]]`. A margin's first level is zero, whose rows are not stored: its
    place holds the rows where the column is missing. Each margin has its `stratum` and `column`.
    """

    rows: Array
    first_entry: Array
    first_level: Array
    first_margin: Array
    stratum: Array
    column: Array


class Masses(NamedTuple):
    """What follows from a block's entries and the weights.

    Each level has its `cumulative` mass and its `shifted` score. Each margin has the mean of those
    scores and a record in `moments`, and each column its `missing` mass.
    """

    cumulative: Array
    shifted: Array
    mean_shifted: Array
    moments: Any
    missing: Array


class Encoded(NamedTuple):
    """One block, as most kernels take it."""

    entries: Entries
    masses: Masses


class Selection(NamedTuple):
    """Some margins of a block, stratum by stratum: stratum s has those from `margins[start[s]]`."""

    start: Array
    margins: Array


class Totals(NamedTuple):
    """What the kernels add up over the strata, for each column of X and each column of Y.

    With N rows in all and n in a pair, these are N^2 T, N^2 n (arends - plugin) and n tau. The
    others are masses.
    """

    n2_statistic: Array
    n2_excess: Array
    n_tau: Array
    both_missing: Array
    both_positive: Array
    expected_both: Array


class Chunk(NamedTuple):
    """The rows from `begin` up to `end`, and whether they open or close their stratum."""

    begin: int
    end: int
    is_first: bool
    is_last: bool


@inlined
def span(first: Array, item: int) -> tuple[Any, Any]:
    """Return the range of an item's parts, as unsigned numbers."""
    return np.uint64(first[item]), np.uint64(first[item + 1])


@inlined
def of_stratum(selection: Selection, stratum: int) -> slice:
    """Return a stratum's part of `selection.margins`."""
    return slice(selection.start[stratum], selection.start[stratum + 1])


@inlined
def level_range(block: Entries, margin: int) -> slice:
    """Return a margin's part of an array that has a place for each level."""
    zero, end = span(block.first_level, margin)
    return slice(zero, end)


@inlined
def chunk_from(begin: int, most_rows: int, first_row: Array, stratum: int) -> Chunk:
    end = min(begin + most_rows, first_row[stratum + 1])
    return Chunk(begin, end, begin == first_row[stratum], end == first_row[stratum + 1])


@inlined
def entries_in(block: Entries, level: int, chunk: Chunk, reached: Array) -> tuple[Any, Any]:
    """Return the range of a level's entries in a chunk. `reached` remembers it for the next one."""
    low, limit = span(block.first_entry, level)
    if not chunk.is_first:
        low = np.uint64(reached[level])
    if chunk.is_last:
        return low, limit
    high = low
    while high < limit and block.rows[high] < chunk.end:
        high += ONE
    reached[level] = high
    return low, high


@inlined
def clear(array: Array, count: int) -> None:
    """Set `array[:count] = 0`, which Numba takes much longer to compile."""
    for place in range(np.uint64(count)):
        array[place] = 0
