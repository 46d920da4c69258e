"""From the user's containers to checked columns. No other layer knows containers or dtypes."""

from zidep._input.columns import Columns, read_columns
from zidep._input.containers import has_awkward_labels, is_polars_frame, unwrap
from zidep._input.numbers import concatenate_exactly
from zidep._input.operands import FrameChoice, Operands, open_operands
from zidep._input.supervision import Weights, read_target, read_weights

__all__ = [
    "Columns",
    "FrameChoice",
    "Operands",
    "Weights",
    "concatenate_exactly",
    "has_awkward_labels",
    "is_polars_frame",
    "open_operands",
    "read_columns",
    "read_target",
    "read_weights",
    "unwrap",
]
