"""From the user's containers to checked columns and rows.

This may import `_covariates`, for the type of a covariate, and everything below that.
"""

from zidep._input.matching.choice import ColumnChoice
from zidep._input.matching.names import unknown_names_error
from zidep._input.matching.overlap import Overlap
from zidep._input.operands import Operands, open_operands
from zidep._input.positional import read_rows_by_position
from zidep._input.rows.conditions import in_two_conditions
from zidep._input.rows.exposure import exposure_bands
from zidep._input.rows.misread import could_be_labels
from zidep._input.rows.reading import fractional_weights_error, with_bands
from zidep._input.rows.record import Rows
from zidep._input.signed import rank_signed_columns, signed_positions
from zidep._input.target import open_target, read_target
from zidep._input.values.columns import Columns
from zidep._input.values.containers import check_layer, unwrap
from zidep._input.values.counts import lacks_its_zeros, recover_counts, row_units, some_rows
from zidep._input.values.extraction import is_instance
from zidep._input.values.labels import Labels, cross, factorize, index_levels, look_like_ids
from zidep._input.values.numbers import concatenate_exactly
from zidep._input.values.on_disk import OnDisk
from zidep._input.values.passthrough import as_plain_numbers
from zidep._input.values.reading import read_columns, read_compared
from zidep._input.values.source import Source

__all__ = [
    "ColumnChoice",
    "Columns",
    "Labels",
    "OnDisk",
    "Operands",
    "Overlap",
    "Rows",
    "Source",
    "as_plain_numbers",
    "check_layer",
    "concatenate_exactly",
    "could_be_labels",
    "cross",
    "exposure_bands",
    "factorize",
    "fractional_weights_error",
    "in_two_conditions",
    "index_levels",
    "is_instance",
    "lacks_its_zeros",
    "look_like_ids",
    "open_operands",
    "open_target",
    "rank_signed_columns",
    "read_columns",
    "read_compared",
    "read_rows_by_position",
    "read_target",
    "recover_counts",
    "row_units",
    "signed_positions",
    "some_rows",
    "unknown_names_error",
    "unwrap",
    "with_bands",
]
