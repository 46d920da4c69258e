"""The scikit-learn estimators for one pair of columns.

They may import `_scoring`, `_persistence` and everything below those.
"""

from zidep._estimators.kendall import ZIKendall
from zidep._estimators.spearman import ZISpearman

__all__ = ["ZIKendall", "ZISpearman"]
