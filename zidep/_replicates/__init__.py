"""Associations that repeat: each replicate is analysed alone, and then all are combined.

See "Associations that repeat" in docs/method.md. This may import `_input` and all below that.
"""

from zidep._replicates.checks import check_replicates
from zidep._replicates.estimates import estimate_pairs
from zidep._replicates.reading import Replicates
from zidep._replicates.search import check_sums_size, strongest_repeats

__all__ = [
    "Replicates",
    "check_replicates",
    "check_sums_size",
    "estimate_pairs",
    "strongest_repeats",
]
