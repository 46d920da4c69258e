"""Keep the rows of the two conditions that are compared."""

from collections.abc import Collection
from typing import Any, cast

import numpy as np
import pandas as pd

from zidep._input.rows.record import Rows
from zidep._input.values.extraction import is_instance
from zidep._input.values.labels import Labels, lookalikes
from zidep._warnings import list_some


def in_two_conditions(rows: Rows, conditions: Collection[object] | None) -> tuple[Rows, bool]:
    """Return their rows, and whether the caller wants the later label first."""
    assert rows.condition is not None
    labels = rows.condition.values
    if labels.nlevels > 1:
        raise ValueError(
            f"by must be one column; got {labels.nlevels}. Join them into one label for each "
            "condition, or pass the others as strata."
        )
    a, b = _only_two(rows.condition) if conditions is None else _find_both(labels, conditions)
    return rows.where(np.isin(rows.condition.codes, [a, b])), a > b


def _only_two(condition: Labels) -> tuple[int, int]:
    labels = condition.values.tolist()
    if len(labels) == 1:
        raise ValueError(
            f"by has only one condition, {labels[0]!r}, so there is nothing to compare it with. "
            "Pass the rows of both conditions. For one alone, use zi_corr_pairs."
        )
    if len(labels) > 2:
        first, second = np.sort(np.argsort(-np.bincount(condition.codes), kind="stable")[:2])
        advice = f"Choose two, as in conditions=({labels[first]!r}, {labels[second]!r})."
        if alike := lookalikes(condition.values):
            advice = (
                f"{alike[0][0]!r} and {alike[0][1]!r} look like two spellings of one. Clean the "
                "labels first, as with .str.strip(' .').str.lower()."
            )
        raise ValueError(f"by has {len(labels):,} conditions: {list_some(labels)}. {advice}")
    return 0, 1


def _find_both(labels: pd.Index, conditions: Collection[object]) -> tuple[int, int]:
    if is_instance(conditions, "pyarrow", "Array", "ChunkedArray"):
        conditions = cast(Any, conditions).to_pylist()
    is_ordered = pd.api.types.is_list_like(conditions, allow_sets=False)
    if not is_ordered or len(conditions) != 2:
        raise ValueError(f"conditions must be two labels of by, as (a, b); got {conditions!r}.")
    known = labels.tolist()
    conditions = [_as_known(label, known) for label in conditions]
    for label in conditions:
        if label not in known:
            raise ValueError(
                f"The condition {label!r} does not occur in by, which has {list_some(known)}."
            )
    a, b = map(known.index, conditions)
    if a == b:
        raise ValueError(f"conditions must be two different labels; got {conditions!r}.")
    return a, b


def _as_known(label: Any, known: list[Any]) -> Any:
    """Return an Arrow scalar as Python's value, and a float as the narrower one that `by` holds."""
    label = label.as_py() if is_instance(label, "pyarrow", "Scalar") else label
    if not isinstance(label, float) or label in known:
        return label
    with np.errstate(over="ignore"):
        narrower = [float(np.float32(label)), float(np.float16(label))]
    return next((each for each in narrower if each in known and each % 1), label)
