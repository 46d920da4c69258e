"""Feature screening for scikit-learn: a score function and a selector."""

from zidep._selection.scores import zi_spearman_score
from zidep._selection.selector import ZISpearmanSelector

__all__ = ["ZISpearmanSelector", "zi_spearman_score"]
