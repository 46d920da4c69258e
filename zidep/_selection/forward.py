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
# A feature is a copy if the picks leave less than this share of its variance.
_LEAST_NEW = 0.01


def n_candidates(limit: int) -> int:
    return max(_FEWEST_CANDIDATES, _CANDIDATES_PER_PICK * limit)


class _Cholesky:
    """The factor of the candidates' correlations, and the variances that the picks have `left`."""

    def __init__(self, n_picks: int, n_candidates: int, ridge: float) -> None:
        self.left = np.full(n_candidates, 1 + ridge)
        self._factor = np.zeros((n_picks, n_candidates))
        self._n_rows = 0
        self._least = ridge / 2  # With missing values the correlations may be indefinite.

    def add(self, pick: int, correlations: Array) -> Array:
        """Return the factor's next row."""
        earlier = self._factor[: self._n_rows]
        row = (correlations - earlier[:, pick] @ earlier) / np.sqrt(self.left[pick])
        self._factor[self._n_rows] = row
        self._n_rows += 1
        self.left = np.maximum(self.left - row**2, self._least)
        return row


def _beyond_noise(with_target: Array, noise: Array, by_chance: float) -> Array:
    """Return each candidate's r^2, summed over the target's columns.

    Its variance is `noise` times that of complete, independent rows. A weak r^2 is divided by that.
    A clear one loses only what the added noise could give the luckiest candidate.
    """
    squares = with_target**2
    return np.maximum(squares / noise, squares - (noise - 1) * by_chance).sum(axis=0)


def forward(screening: Screening, candidates: Array, limit: int) -> dict[int, float]:
    """Return up to `limit` of the candidates with their gains, in the order of their picks.

    A gain is r^2 / v, where r is the correlation with the target and v the variance that the picks
    leave. Missing values and related rows make r noisier, so `_beyond_noise` takes some of it off.
    """
    n_picks = min(limit, len(candidates))
    if n_picks == 0:
        return {}
    candidates = np.sort(candidates)  # Ties go to the earlier feature.
    pool = screening.side(candidates)
    among = correlations_of(screening, pool)
    with_target, noise = among.with_target(), screening.noise_factors(pool)
    if len(with_target) == 2:  # Two classes say the same.
        with_target, noise = with_target[:1], noise[:1]
    by_chance = max(_NOISE, 2 * np.log(len(candidates))) / screening.n_observations
    alone = _beyond_noise(with_target, noise, by_chance)
    # The share of a candidate's rows in which it is no copy of a pick.
    own_rows = np.ones(len(candidates))

    # The ridge leaves a copy half of its correlation, so a factor without it finds the copies.
    ridge, plain = (_Cholesky(n_picks, len(candidates), each) for each in (_RIDGE, 0.0))
    is_left = np.ones(len(candidates), dtype=bool)
    gains: dict[int, float] = {}
    is_noise = False
    with screening.comparison.progress.stage("picking", n_picks, "feature") as advance:
        for _ in range(n_picks):
            is_new = is_left & (plain.left >= _LEAST_NEW)
            is_open = is_new if is_new.any() else is_left
            gain = np.where(is_open, _beyond_noise(with_target, noise, by_chance) / ridge.left, 0)
            is_copy_in_part = is_new & (own_rows < 1)
            gain[is_copy_in_part] = np.minimum(gain, own_rows * alone / (1 + _RIDGE))[
                is_copy_in_part
            ]
            is_noise |= gain.max() * (1 + _RIDGE) * screening.n_observations < _NOISE
            # Among gains that could be noise, prefer the features that are strong alone.
            merit = np.where(is_open, np.sqrt(gain * alone) if is_noise else gain, -1)
            best = int(np.argmax(merit >= merit.max() * (1 - 1e-9)))
            gains[int(candidates[best])] = float(gain[best])
            is_left[best] = False

            correlations, overlap = among.row(best, merit)
            slopes = with_target[:, best] / np.sqrt(ridge.left[best])
            with_target = with_target - np.outer(slopes, ridge.add(best, correlations))
            if is_new[best]:
                plain.add(best, correlations * np.sqrt(overlap))
            is_copy = correlations**2 > 1 - _LEAST_NEW
            own_rows = np.where(is_copy, np.minimum(own_rows, 1 - overlap), own_rows)
            advance()
    return gains
