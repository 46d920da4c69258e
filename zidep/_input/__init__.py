"""From the user's containers to checked columns and rows. No other layer knows dtypes."""

from zidep._input.choice import Choice
from zidep._input.columns import Columns, read_columns, read_compared
from zidep._input.containers import check_layer, unwrap
from zidep._input.extraction import is_instance
from zidep._input.labels import Labels, cross, factorize
from zidep._input.misread import could_be_labels
from zidep._input.numbers import concatenate_exactly
from zidep._input.operands import Operands, open_operands
from zidep._input.passthrough import as_plain_numbers
from zidep._input.positional import read_rows_by_position
from zidep._input.rows import Rows, fractional_weights_error
from zidep._input.target import open_target, read_target

__all__ = [
    "Choice",
    "Columns",
    "Labels",
    "Operands",
    "Rows",
    "as_plain_numbers",
    "check_layer",
    "concatenate_exactly",
    "could_be_labels",
    "cross",
    "factorize",
    "fractional_weights_error",
    "is_instance",
    "open_operands",
    "open_target",
    "read_columns",
    "read_compared",
    "read_rows_by_position",
    "read_target",
    "unwrap",
]
