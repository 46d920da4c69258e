"""How far places or times reach, and which cycles dates cover. Far outliers do not count."""

import numpy as np

from zidep._typing import Array

# In days.
YEAR, WEEK, DAY = 365.2425, 7.0, 1.0
_TRIMMED = 0.02
_FEWEST_TURNS = 1.99
# A unit or an origin can change a length by rounding, which must not change what is done with it.
ROUNDING = 1e-6
# Below this circular variance, the dates all fall at one point of a cycle but for summer time.
_ONE_PHASE = 0.05


def without_outliers(places: Array) -> Array:
    """Keep the distinct places that lie no further from the bulk than the bulk is wide."""
    n_trimmed = max(int(_TRIMMED * len(places)), 1)
    if len(places) < 2 * n_trimmed + 2:
        return places
    low, high = np.sort(places, axis=0)[[n_trimmed, -1 - n_trimmed]]
    reach = (high - low).max() * (1 + ROUNDING)
    is_near = ((low - reach <= places) & (places <= high + reach)).all(axis=1)
    return places[is_near] if np.count_nonzero(is_near) > 1 else places


def cycles_of(days: Array) -> list[float]:
    """Give the cycles that some distinct dates go round twice, at differing points."""
    days = without_outliers(days[:, np.newaxis])[:, 0]
    cycles = []
    for period in (YEAR, WEEK, DAY):
        turns = (days - days.min()) / period
        variance = 1 - np.abs(np.exp(2j * np.pi * turns).mean()) ** 2
        # The last date stands for a step of time too, so 730 days are two years.
        covered = turns.max() * len(days) / max(len(days) - 1, 1)
        if covered >= _FEWEST_TURNS and variance > _ONE_PHASE:
            cycles.append(period)
    return cycles
