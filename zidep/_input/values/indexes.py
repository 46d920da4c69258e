"""The levels of a pandas index."""

import pandas as pd


def index_levels(index: pd.Index) -> list[pd.Index]:
    """Take levels by position. pandas would prefer a level whose name is that number."""
    unnamed = index.set_names([None] * index.nlevels)
    return [unnamed.get_level_values(k).set_names([name]) for k, name in enumerate(index.names)]
