"""Dependence between zero-inflated counts: rank correlations, their bounds and their uncertainty.

Importing the package also adds the accessor `df.zi` to pandas frames.
"""

from zidep import _accessor, datasets, plot, population, simulation  # noqa: F401
from zidep._estimators import ZIKendall, ZISpearman
from zidep._functions.differences import zi_corr_diff
from zidep._functions.matrix import zi_corr_matrix
from zidep._functions.meta import zi_corr_meta
from zidep._functions.pairs import zi_corr_pairs
from zidep._functions.size_factors import size_factors
from zidep._persistence.pickling import restore as _restore  # noqa: F401
from zidep._persistence.pickling import use_public_names as _use_public_names
from zidep._results import BootstrapResult, Bounds, ConfidenceInterval, PermutationTestResult
from zidep._selection import ZISpearmanSelector, zi_spearman_score
from zidep._warnings import DataWarning

__version__ = "0.7.0"

__all__ = [
    "BootstrapResult",
    "Bounds",
    "ConfidenceInterval",
    "DataWarning",
    "PermutationTestResult",
    "ZIKendall",
    "ZISpearman",
    "ZISpearmanSelector",
    "datasets",
    "plot",
    "population",
    "simulation",
    "size_factors",
    "zi_corr_diff",
    "zi_corr_matrix",
    "zi_corr_meta",
    "zi_corr_pairs",
    "zi_spearman_score",
]

_use_public_names(__all__)
