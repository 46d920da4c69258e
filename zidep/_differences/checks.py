"""Values that two conditions cannot be matched on."""

import numpy as np
import pandas as pd
from scipy import stats

from zidep._differences.blocks import ScoredColumns
from zidep._differences.design import Design
from zidep._input import Columns, warn_if_transformed
from zidep._typing import Array
from zidep._warnings import list_some, warn

_LARGE_COUNT, _FEWEST_POSITIVE, _CLEAR_Z = 20, 20, 3
# In the logarithm of the share of positive rows, and in their mean rank from 0 to 1.
_LEAST_GROWTH, _LEAST_SHIFT = 0.2, 0.03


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


def warn_of_unmatched_columns(blocks: list[ScoredColumns], names: pd.Index, design: Design) -> None:
    """Take one side's blocks. Only counts can be thinned."""
    warn_if_transformed([verdict for block in blocks for verdict in block.verdicts], names)
    are_sums = np.concatenate([_grow_as_sums_do(block, design) for block in blocks])
    if are_sums.any():
        warn(
            f"The amounts in {list_some(names[are_sums])} are both commoner and larger in one "
            "condition, as sums of costs are when claims become commoner. Only their shares of "
            "zeros can be matched, so their associations can seem to change. If they add up "
            "events, pass the numbers of those events instead."
        )


def _grow_as_sums_do(block: ScoredColumns, design: Design) -> Array:
    """Mark the amounts whose share of positive rows, and whose size there, clearly change alike."""
    found = np.zeros(len(block.columns), dtype=bool)
    for column, verdict in enumerate(block.verdicts):
        entries = slice(*block.values.indptr[column : column + 2])
        rows, values = block.values.indices[entries], block.values.data[entries]
        # Costs in whole units pass for counts, but thinning those makes next to no zeros.
        is_large = verdict.is_count and len(values) > 0 and np.quantile(values, 0.1) > _LARGE_COUNT
        if not (verdict.kind == "amounts" or is_large):
            continue
        condition = (rows >= design.conditions[1].start).astype(np.intp)
        n_positive = np.bincount(condition, design.copies[rows], 2)
        if n_positive.min() < _FEWEST_POSITIVE:
            continue

        shares = np.bincount(condition, design.weights[rows])
        growth, error = np.log(shares[1] / shares[0]), np.sqrt((1 / n_positive).sum())
        ranks = stats.rankdata(values) / len(values)
        a, b = np.bincount(condition, design.weights[rows] * ranks) / shares
        is_commoner = abs(growth) > max(_LEAST_GROWTH, _CLEAR_Z * error)
        is_larger = np.sign(growth) * (b - a) > max(_LEAST_SHIFT, _CLEAR_Z * error / np.sqrt(12))
        found[column] = is_commoner and is_larger
    return found
