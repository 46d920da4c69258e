"""Hand one pair to the engine, which does all that needs the rows themselves."""

import numpy as np

from zidep._input import Columns
from zidep._options import Settings
from zidep._pairwise import Comparison, Quantity, listed_pairs

ONE_PAIR = Settings("plugin", min_periods=0)
ONLY_PAIR = np.zeros(1, np.intp), np.zeros(1, np.intp)


def sides_of_pair(columns: Columns | None) -> tuple[Columns, Columns]:
    assert columns is not None
    return columns.take(np.array([0])), columns.take(np.array([1]))


def measure_pair(comparison: Comparison, *quantities: Quantity) -> dict[str, float]:
    found = listed_pairs(comparison, *ONLY_PAIR, *quantities)
    return {name: values.item() for name, values in found.items()}


def variance_ratio(comparison: Comparison) -> float:
    if not comparison.rows.has_several_levels:
        return 1.0
    return measure_pair(comparison, "variance_ratio")["variance_ratio"]
