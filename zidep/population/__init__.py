"""True values for zero-inflated distributions joined by a copula, and samples from them.

Examples
--------
>>> from scipy import stats
>>> from zidep.population import FrechetCopula, ZeroInflated, attainable_bounds, spearman_rho
>>> F = ZeroInflated(stats.poisson(2), 0.8)
>>> round(spearman_rho(F, F, FrechetCopula(0.8)), 2)
0.35
>>> [round(bound, 2) for bound in attainable_bounds(F, F)]
[-0.09, 0.43]
"""

from zidep.population._copulas import (
    ComonotoneCopula,
    Copula,
    CountermonotoneCopula,
    FrechetCopula,
    GaussianCopula,
)
from zidep.population._joint import attainable_bounds, sample, spearman_rho
from zidep.population._margins import ZeroInflated

__all__ = [
    "ComonotoneCopula",
    "Copula",
    "CountermonotoneCopula",
    "FrechetCopula",
    "GaussianCopula",
    "ZeroInflated",
    "attainable_bounds",
    "sample",
    "spearman_rho",
]
