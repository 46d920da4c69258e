"""Forward selection: pick each next feature by what it adds to those already picked.

It is a ridge regression on classical Spearman correlations, grown by a pivoted Cholesky factor
(docs/method.md).
"""

import numpy as np

from zidep._selection.correlations import correlations_of
from zidep._selection.screening import Screening
from zidep._typing import Array

_RIDGE = 1.0
_FEWEST_CANDIDATES, _CANDIDATES_PER_PICK = 1000, 5
# A gain looks like noise below this square of its z.
_NOISE = 4.0


def n_candidates(limit: int) -> int:
    return max(_FEWEST_CANDIDATES, _CANDIDATES_PER_PICK * limit)


def forward(screening: Screening, candidates: Array, limit: int) -> list[int]:
    """Return up to `limit` of the candidates, in the order of their picks."""
    n_picks = min(limit, len(candidates))
    if n_picks == 0:
        return []
    candidates = np.sort(candidates)  # Ties go to the earlier feature.
    among = correlations_of(screening, candidates)
    with_target = among.with_target()
    if len(with_target) == 2:  # Two classes say the same.
        with_target = with_target[:1]
    alone = (with_target**2).sum(axis=0)

    # What the picks so far leave of each candidate's variance, with the ridge.
    variance = np.full(len(candidates), 1 + _RIDGE)
    factor = np.zeros((n_picks, len(candidates)))
    picked: list[int] = []
    is_noise = False
    with screening.comparison.progress.stage("picking", n_picks, "feature") as advance:
        for step in range(n_picks):
            gain = (with_target**2).sum(axis=0) / variance
            gain[picked] = 0
            is_noise |= gain.max() * (1 + _RIDGE) * screening.n_observations < _NOISE
            # Among gains that could be noise, prefer the features that are strong alone.
            merit = np.sqrt(gain * alone) if is_noise else gain
            merit[picked] = -1
            best = int(np.argmax(merit >= merit.max() * (1 - 1e-9)))
            picked.append(best)

            scale = np.sqrt(variance[best])
            explained = factor[:step, best] @ factor[:step]
            factor[step] = (among.row(best, merit) - explained) / scale
            with_target = with_target - np.outer(with_target[:, best] / scale, factor[step])
            # With missing values the correlations may be indefinite.
            variance = np.maximum(variance - factor[step] ** 2, _RIDGE / 2)
            advance()
    return candidates[picked].tolist()
