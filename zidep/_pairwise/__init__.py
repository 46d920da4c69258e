"""Many pairs at once: columns are cut into blocks, and each pair of blocks is one tile of work.

This is the only layer that starts workers. It may import `_input` and everything below that.
"""

from zidep._pairwise.adjustment import check_adjustment, check_latent
from zidep._pairwise.assemble import listed_pairs, matrices
from zidep._pairwise.comparison import Comparison
from zidep._pairwise.quantities import Quantity
from zidep._pairwise.reweighted import ResampledModels, measure_parts
from zidep._pairwise.search import PAIR_BYTES, strongest_pairs
from zidep._pairwise.start import compare

__all__ = [
    "PAIR_BYTES",
    "Comparison",
    "Quantity",
    "ResampledModels",
    "check_adjustment",
    "check_latent",
    "compare",
    "listed_pairs",
    "matrices",
    "measure_parts",
    "strongest_pairs",
]
