"""Many pairs at once: columns are cut into blocks, and each pair of blocks is one tile of work.

It may import `_input` and everything below that.
"""

from zidep._pairwise.assemble import listed_pairs, matrices
from zidep._pairwise.comparison import Comparison, ModelComparison, RankComparison
from zidep._pairwise.quantities import ESTIMATES, Quantity
from zidep._pairwise.reweighted import ResampledModels, measure_parts
from zidep._pairwise.search import strongest_pairs
from zidep._pairwise.tiling import BlockedColumns

__all__ = [
    "ESTIMATES",
    "BlockedColumns",
    "Comparison",
    "ModelComparison",
    "Quantity",
    "RankComparison",
    "ResampledModels",
    "listed_pairs",
    "matrices",
    "measure_parts",
    "strongest_pairs",
]
