"""Dependence between zero-inflated counts: rank correlations, their bounds and their uncertainty.

Importing the package also adds the accessor `df.zi` to pandas frames.
"""

import copyreg as _copyreg
from typing import Any as _Any

from zidep import _accessor, datasets, plot, population, simulation  # noqa: F401
from zidep._estimators import ZIKendall, ZISpearman
from zidep._matrix import zi_corr_matrix
from zidep._pairs import zi_corr_pairs
from zidep._results import BootstrapResult, Bounds, ConfidenceInterval, PermutationTestResult
from zidep._selection import ZISpearmanSelector, zi_spearman_score

__version__ = "0.2.0"

__all__ = [
    "BootstrapResult",
    "Bounds",
    "ConfidenceInterval",
    "PermutationTestResult",
    "ZIKendall",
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


def _restore(name: str, *fields: _Any) -> _Any:
    """Stored pickles call this, so it keeps its name and its place."""
    kind = globals()[name]
    return kind.__new__(kind, *fields)


def _reduce(instance: _Any) -> tuple[_Any, ...]:
    _, (kind, *fields), *state = instance.__reduce_ex__(2)
    return _restore, (kind.__name__, *fields), *state


# Pickles name these by their public home, so that they outlive a move of the private files. A class
# keeps its real `__module__`, by which `inspect` finds its source.
for _public in map(globals().get, __all__):
    if isinstance(_public, type):
        _copyreg.pickle(_public, _reduce)
    elif callable(_public):
        _public.__module__ = __name__
del _public
