"""Go down one ranking, or several in turn, and skip the features that repeat one already kept."""

import itertools
from collections import deque

import numpy as np

from zidep._selection.screening import Screening
from zidep._typing import Array

# The most candidates compared at a time: with those kept so far, and with each other.
_BATCH = 512


def take_turns(
    rankings: list[Array], limit: int, screening: Screening, max_redundancy: float | None
) -> tuple[dict[int, int], Array]:
    """Let each ranking in turn pick its next feature, until `limit` features are kept.

    Return the picks with the ranking of each, and the feature that displaced each other, or -1.
    """
    kept: dict[int, int] = {}
    displaced_by = np.full(screening.features.n_columns, -1)
    queues = [deque(ranking.tolist()) for ranking in rankings]
    correlations = None
    if max_redundancy is not None:
        correlations = FeatureCorrelations(screening, max_redundancy, queues, limit)
    turns = deque(range(len(queues)))
    while turns and len(kept) < limit:
        queue = queues[turns[0]]
        if not queue:
            turns.popleft()
            continue
        feature = queue[0]
        is_new = feature not in kept and displaced_by[feature] < 0
        if is_new and correlations is not None:
            displaced_by[feature] = correlations.most_correlated(feature, list(kept))
        queue.popleft()
        if is_new and displaced_by[feature] < 0:
            kept[feature] = turns[0]
            turns.rotate(-1)
    return kept, displaced_by


class FeatureCorrelations:
    """The classical correlations between features, measured ahead for the heads of the queues."""

    def __init__(
        self, screening: Screening, most: float, queues: list[deque[int]], limit: int
    ) -> None:
        self._screening = screening
        self._most = most
        self._queues = queues
        self._batch_size = limit
        # The batch by the batch, and then by the features that were kept before it.
        self._alike = np.zeros((0, 0))
        self._row: dict[int, int] = {}
        self._column: dict[int, int] = {}

    def most_correlated(self, feature: int, kept: list[int]) -> int:
        """Return the kept feature that this one is too like, or -1."""
        if feature not in self._row:
            self._measure_next_batch(kept)
        alike = self._alike[self._row[feature], [self._column[other] for other in kept]]
        # Rounding must not decide whether a correlation of exactly the limit is above it.
        return kept[alike.argmax()] if alike.max(initial=0) > self._most + 1e-12 else -1

    def _measure_next_batch(self, kept: list[int]) -> None:
        self._batch_size = min(2 * self._batch_size, _BATCH)
        from_each = max(self._batch_size // len(self._queues), 1)
        heads = [
            feature for queue in self._queues for feature in itertools.islice(queue, from_each)
        ]
        batch = list(dict.fromkeys(heads))
        screening = self._screening
        side = screening.side(np.array(batch))
        parts = [screening.correlations(side, None)]
        if kept:
            parts.append(screening.correlations(side, screening.side(np.array(kept))))
        self._alike = np.abs(np.hstack(parts))
        self._row = {feature: place for place, feature in enumerate(batch)}
        self._column = {feature: place for place, feature in enumerate(batch + kept)}
