"""Go down a ranking, and skip the features that repeat one already kept."""

import numpy as np

from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison, matrices
from zidep._typing import Array

# The most candidates compared at a time: with those kept so far, and with each other.
_BATCH = 512


def skip_redundant(
    features: Columns, rows: Rows, job: Settings, ranking: Array, limit: int | None, most: float
) -> tuple[Array, Array]:
    """Give the features kept, and for each feature the one that displaced it, or -1."""
    features, limit = features.by_column(), len(ranking) if limit is None else limit
    kept, displaced_by = np.zeros(0, np.intp), np.full(features.n_columns, -1)

    def likeness(x: Array, y: Array) -> Array:
        if min(len(x), len(y)) == 0:
            return np.zeros((len(x), len(y)))
        first = features.take(x)
        comparison = Comparison(first, None if y is x else features.take(y), rows, job)
        return np.nan_to_num(np.abs(matrices(comparison, "classical")["classical"]))

    size = min(2 * limit, _BATCH)
    while len(kept) < limit and len(ranking):
        batch, ranking = ranking[:size], ranking[size:]
        size = min(2 * size, _BATCH)
        with_earlier, among = likeness(batch, kept), likeness(batch, batch)
        chosen: list[int] = []
        for place, feature in enumerate(batch):
            alike = np.append(with_earlier[place], among[place][chosen])
            # Rounding must not decide whether a correlation of exactly `most` is above it.
            if alike.max(initial=0) > most + 1e-12:
                displaced_by[feature] = np.append(kept, batch[chosen])[alike.argmax()]
                continue
            chosen.append(place)
            if len(kept) + len(chosen) == limit:
                break
        kept = np.append(kept, batch[chosen])
    return kept, displaced_by
