"""Feature screening for scikit-learn: a score function and a selector.

They may import `_persistence`, `_pairwise` and everything below those.
"""

from zidep._selection.scores import zi_spearman_score
from zidep._selection.selector import ZISpearmanSelector

__all__ = ["ZISpearmanSelector", "zi_spearman_score"]
