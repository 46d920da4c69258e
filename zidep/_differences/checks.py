"""Values that two conditions cannot be matched on."""

import numpy as np
from scipy import sparse

from zidep._differences.blocks import ScoredColumns
from zidep._differences.design import Design
from zidep._input import Columns, row_units, some_rows
from zidep._warnings import list_some, warn


def refuse_missing(sides: list[Columns], design: Design) -> None:
    """Advise dropping rows only if that leaves both conditions."""
    is_complete = np.ones(design.n_rows, dtype=bool)
    names: list[tuple[object, int]] = []
    for side in (side for side in sides if side.has_missing):
        entries = side.entries(design.order)
        is_missing = np.isnan(entries.data)
        is_complete[entries.row[is_missing]] = False
        columns, counts = np.unique(entries.col[is_missing], return_counts=True)
        names += zip(side.names[columns].tolist(), counts.tolist(), strict=True)
    if not names:
        return
    advice = (
        "Drop those rows or that column first, as with dropna(). If columns were measured in "
        "different waves, compare each wave's columns on its own rows."
    )
    if min(design.copies[rows] @ is_complete[rows] for rows in design.conditions) < 2:
        advice = (
            "Dropping the incomplete rows would leave nothing of one condition. If a missing value "
            "means that none was found, as after joining two tables, use fillna(0). Otherwise drop "
            f"the columns {list_some(name for name, _ in names)}."
        )
    name, count = names[0]
    raise ValueError(
        f"Column {name!r} has {count:,} missing values, and zi_corr_diff takes none: it matches "
        f"each column once, for all its pairs. {advice}"
    )


def warn_if_normalized(blocks: list[ScoredColumns], design: Design) -> None:
    """Either condition may have been scaled alone."""
    for condition in design.conditions:
        rows = some_rows(np.arange(condition.start, condition.stop))
        if len(row_units(sparse.hstack([block.values[rows] for block in blocks]))):
            warn(
                "The values look like normalized counts, such as counts per million or their "
                "logarithms: within a row they are multiples of one unit, which is not 1. Those "
                "cannot be thinned, so a condition that was read less deeply will seem to differ. "
                "Pass the raw counts, with each row's depth as exposure."
            )
            return
