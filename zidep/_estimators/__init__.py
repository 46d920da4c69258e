"""The scikit-learn estimators for one pair of columns."""

from zidep._estimators.kendall import ZIKendall
from zidep._estimators.sample import Sample
from zidep._estimators.spearman import ZISpearman

__all__ = ["Sample", "ZIKendall", "ZISpearman"]
