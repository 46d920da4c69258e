"""The arrays that all kernels read."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.kernels.compiler import inlined
from zidep._typing import Array

# Kernels know a method by its number.
PLUGIN, ARENDS, KENDALL = range(3)
METHOD_NUMBERS = {"plugin": PLUGIN, "arends": ARENDS, "kendall": KENDALL}
# The layers that kernels add to, for N rows in all: N^2 T; the method's own sum, which is the
# excess in those units or n tau; the mass missing in both columns; and that positive in both, as
# observed and as expected. A call has only as many layers as it needs.
STATISTIC, OWN, NEITHER, BOTH, EXPECTED_BOTH = range(5)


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
    rows and a row of `shapes`, and each column its `missing` mass.
    """

    cumulative: Array
    lift: Array
    mean_lift: Array
    shapes: Array
    missing: Array


class Lineup(NamedTuple):
    """The margins that take part in a call: stratum s has those from `margins[start[s]]`."""

    start: Array
    margins: Array


@inlined
def span(first: Array, item: int) -> tuple[Any, Any]:
    """Give the range of an item's parts, as unsigned numbers."""
    return np.uint64(first[item]), np.uint64(first[item + 1])
