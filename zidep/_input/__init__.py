"""From the user's containers to checked columns and rows. No other layer knows dtypes."""

from zidep._input.choice import FrameChoice
from zidep._input.columns import Columns, read_columns
from zidep._input.containers import unwrap
from zidep._input.extraction import is_instance
from zidep._input.labels import Labels, cross, factorize
from zidep._input.numbers import concatenate_exactly
from zidep._input.operands import Operands, open_operands
from zidep._input.passthrough import as_plain_numbers
from zidep._input.rows import RowArguments, Rows, fractional_weights_error, read_rows
from zidep._input.target import read_target

__all__ = [
    "Columns",
    "FrameChoice",
    "Labels",
    "Operands",
    "RowArguments",
    "Rows",
    "as_plain_numbers",
    "concatenate_exactly",
    "cross",
    "factorize",
    "fractional_weights_error",
    "is_instance",
    "open_operands",
    "read_columns",
    "read_rows",
    "read_target",
    "unwrap",
]
