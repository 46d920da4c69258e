"""What an estimator is fitted to. As in scikit-learn, all its arguments go by position."""

from zidep._input.matching.alignment import pair_by_position
from zidep._input.matching.arguments import open_arguments
from zidep._input.rows.checks import check_comparable
from zidep._input.rows.covariates import check_not_compared, check_not_target
from zidep._input.rows.reading import read_rows
from zidep._input.rows.record import Rows
from zidep._input.values.columns import Columns
from zidep._input.values.source import Source
from zidep._options import RowArguments
from zidep._typing import NanPolicy


def read_rows_by_position(
    table: Source,
    columns: Columns,
    arguments: RowArguments,
    nan_policy: NanPolicy = "omit",
    *,
    target: Source | None = None,
    is_chunk: bool = False,
) -> Rows:
    """Read the rows of a table with these `columns`. A chunk may have few, since more will come."""
    sources, _ = open_arguments(arguments, table, allow_names=False)
    pair_by_position([table, *sources] if target is None else [table, target, *sources])
    rows = read_rows(sources, nan_policy, {}, table.shape[0])
    if not is_chunk:
        check_comparable(rows, sources)
    check_not_compared(sources, columns)
    if target is not None:
        check_not_target(sources, target)
    return rows
