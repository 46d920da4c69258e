"""Dependence between zero-inflated counts: Spearman's rho, its bounds and its uncertainty.

Importing the package also adds the accessor `df.zi` to pandas frames.
"""

from zidep import _accessor, datasets, plot, population, simulation  # noqa: F401
from zidep._estimator import ZISpearman
from zidep._matrix import zi_corr_matrix
from zidep._pairs import zi_corr_pairs
from zidep._results import BootstrapResult, Bounds, ConfidenceInterval, PermutationTestResult
from zidep._selection import ZISpearmanSelector, zi_spearman_score

__version__ = "0.1.0"

__all__ = [
    "BootstrapResult",
    "Bounds",
    "ConfidenceInterval",
    "PermutationTestResult",
    "ZISpearman",
    "ZISpearmanSelector",
    "datasets",
    "plot",
    "population",
    "simulation",
    "zi_corr_matrix",
    "zi_corr_pairs",
    "zi_spearman_score",
]

# Pickles name these by their public home, so that they outlive a move of the private files.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
del _name
