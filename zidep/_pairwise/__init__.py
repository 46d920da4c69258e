"""Many pairs at once: columns are cut into blocks, and each pair of blocks is one tile of work.

This is the only layer that knows Numba and joblib. Numba is imported when a job first needs it.
"""

from zidep._pairwise.assemble import listed_pairs, matrices
from zidep._pairwise.comparison import Comparison
from zidep._pairwise.drift import warn_of_drift
from zidep._pairwise.job import Job, check_result_size
from zidep._pairwise.search import PAIR_BYTES, strongest_pairs
from zidep._pairwise.tile import Quantity

__all__ = [
    "PAIR_BYTES",
    "Comparison",
    "Job",
    "Quantity",
    "check_result_size",
    "listed_pairs",
    "matrices",
    "strongest_pairs",
    "warn_of_drift",
]
