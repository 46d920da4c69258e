"""From the user's containers to checked columns and rows.

This may import `_covariates`, for the type of a covariate, and everything below that.
"""

from zidep._input.gate.columns import (
    Verdict,
    as_counts,
    judge_columns,
    read_counts,
    warn_if_transformed,
)
from zidep._input.gate.rows import judge_features, judge_rows, warn_if_logged
from zidep._input.matching.choice import ColumnChoice
from zidep._input.matching.names import unknown_names_error
from zidep._input.matching.overlap import Overlap
from zidep._input.operands import Operands, open_by_columns, open_by_rows, open_operands
from zidep._input.positional import read_rows_by_position
from zidep._input.rows.conditions import in_two_conditions
from zidep._input.rows.exposure import exposure_bands
from zidep._input.rows.misread import could_be_labels
from zidep._input.rows.moderator import Moderator
from zidep._input.rows.reading import fractional_weights_error, with_bands
from zidep._input.rows.record import Rows
from zidep._input.signed import rank_signed_columns, signed_positions
from zidep._input.target import open_target, read_target
from zidep._input.values.columns import CheckedTable, Columns
from zidep._input.values.containers import check_layer, unwrap
from zidep._input.values.extraction import is_instance
from zidep._input.values.labels import Labels, cross, factorize, index_levels, look_like_ids
from zidep._input.values.numbers import concatenate_exactly
from zidep._input.values.passthrough import as_plain_numbers
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source

__all__ = [
    "CheckedTable",
    "ColumnChoice",
    "Columns",
    "Labels",
    "Moderator",
    "Operands",
    "Overlap",
    "Rows",
    "Source",
    "Verdict",
    "as_counts",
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
    "judge_columns",
    "judge_features",
    "judge_rows",
    "look_like_ids",
    "open_by_columns",
    "open_by_rows",
    "open_operands",
    "open_target",
    "rank_signed_columns",
    "read_columns",
    "read_counts",
    "read_rows_by_position",
    "read_target",
    "signed_positions",
    "unknown_names_error",
    "unwrap",
    "warn_if_logged",
    "warn_if_transformed",
    "with_bands",
]
