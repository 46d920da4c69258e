"""Pictures. They need matplotlib, which comes with the `plot` extra.

Each function takes data or a result, draws on `ax` or on a new figure, and returns
the Axes. Its title says what was adjusted for.
Labels are drawn as plain text, and distinct labels stay distinct. The pictures may import the
public functions and everything below those.
"""

from zidep.plot._bounds import bounds
from zidep.plot._differences import differences
from zidep.plot._forest import forest
from zidep.plot._heatmap import heatmap
from zidep.plot._joint_table import joint_table

__all__ = ["bounds", "differences", "forest", "heatmap", "joint_table"]
