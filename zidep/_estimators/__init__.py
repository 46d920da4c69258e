"""The scikit-learn estimators for one pair of columns.

They may import `_persistence`, `_pairwise` and everything below those.
"""

from zidep._estimators.kendall import ZIKendall
from zidep._estimators.sample import Sample
from zidep._estimators.spearman import ZISpearman

__all__ = ["Sample", "ZIKendall", "ZISpearman"]
