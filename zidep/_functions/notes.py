"""What a result remembers of its call, in its `attrs`, so that a picture of it can say so."""

from typing import Any, TypedDict

import pandas as pd


class Notes(TypedDict, total=False):
    rows: str  # How the rows were compared
    statistic: str  # Of a matrix
    symbol: str
    confidence_level: float  # Of a table
    has_few_groups: bool


def attach(result: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    result.attrs["zidep"] = notes
    return result


def notes_of(table: Any) -> Notes:
    return table.attrs.get("zidep", {}) if isinstance(table, pd.DataFrame) else {}
