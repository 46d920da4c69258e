"""Associations that repeat: each replicate is analysed alone, and then all are combined.

The `design` says which rows and replicates belong together. `reading` turns the replicates into
`scores`, `products` multiplies those tile by tile, and `combination` has the model across the
replicates. See "Replicates" in docs/method.md. This may import `_input` and all below that.
"""

from zidep._replicates.design import ReplicateDesign
from zidep._replicates.search import check_memory, strongest_repeats

__all__ = ["ReplicateDesign", "check_memory", "strongest_repeats"]
