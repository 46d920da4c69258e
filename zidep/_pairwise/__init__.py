"""Many pairs at once: columns are cut into blocks, and each pair of blocks is one tile of work.

This is the only layer that knows Numba and joblib. Numba is imported when a job first needs it.
"""

from zidep._pairwise.job import Job, check_result_size
from zidep._pairwise.matrices import compute_matrices
from zidep._pairwise.search import search_pairs

__all__ = ["Job", "check_result_size", "compute_matrices", "search_pairs"]
