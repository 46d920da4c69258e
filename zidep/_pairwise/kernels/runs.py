"""What the two fast kernels share: runs of rows, spread out so that they can be added up."""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import Entries, span
from zidep._pairwise.kernels.compiler import helper
from zidep._typing import Array


class Sheets(NamedTuple):
    """A run's rows and one row of sums, each as 32-bit words and as the bytes of those words.

    `x_ranges` and `y_ranges` have each level's first and last entry in the run.
    """

    words: Array
    bytes: Array
    sum_words: Array
    sum_bytes: Array
    x_ranges: Array
    y_ranges: Array


@helper
def find_run(block: Entries, margins: Array, end_row: int, is_first: bool, ranges: Array) -> None:
    """Move the levels of some margins on to the next run of their stratum."""
    for margin in margins:
        for level in range(*span(block.first_level, margin)):
            begin, limit = span(block.first_entry, level)
            end = begin = begin if is_first else np.uint64(ranges[level, 1])
            if begin < limit and block.rows[limit - np.uint64(1)] < end_row:
                end = limit
            while end < limit and block.rows[end] < end_row:
                end += np.uint64(1)
            ranges[level, 0], ranges[level, 1] = begin, end
