"""How far places or times reach, and which cycles dates cover. Far outliers do not count."""

from typing import NamedTuple

import numpy as np

from zidep._typing import Array

# In days.
YEAR, WEEK, DAY = 365.2425, 7.0, 1.0
_TRIMMED = 0.02
_FEWEST_TURNS = 1.99
# A unit or an origin can change a length by rounding, which must not change what is done with it.
ROUNDING = 1e-6
# Below this circular variance, the dates all fall at one point of a cycle, or close around it.
_ONE_PHASE = 0.05
# Dates that keep within this share of a cycle are a short season.
_SHORT_SEASON = 0.25
# In days: how far leap years and summer time move one and the same point of each cycle.
_JITTER = {YEAR: 2.0, WEEK: 1.01 / 24, DAY: 1.01 / 24}


class Cycle(NamedTuple):
    """A period in days. A short season around the date `centre` is stretched over half a circle."""

    period: float
    centre: float = 0.0
    stretch: float = 1.0

    def turns(self, days: Array) -> Array:
        """Return each date's place on the circle, where 1 is a whole turn."""
        phase = (days - self.centre) / self.period
        return (phase - np.rint(phase)) * self.stretch % 1


def without_outliers(places: Array) -> Array:
    """Keep the distinct places that lie no further from the bulk than the bulk is wide."""
    n_trimmed = max(int(_TRIMMED * len(places)), 1)
    if len(places) < 2 * n_trimmed + 2:
        return places
    low, high = np.sort(places, axis=0)[[n_trimmed, -1 - n_trimmed]]
    margin = (high - low).max() * (1 + ROUNDING)
    is_near = ((low - margin <= places) & (places <= high + margin)).all(axis=1)
    return places[is_near] if np.count_nonzero(is_near) > 1 else places


def cycles_of(days: Array) -> list[Cycle]:
    """Return the cycles that some distinct dates go through twice, at differing points."""
    days = without_outliers(days[:, np.newaxis])[:, 0]
    cycles = (_cycle(days, period) for period in (YEAR, WEEK, DAY))
    return [cycle for cycle in cycles if cycle is not None]


def _cycle(days: Array, period: float) -> Cycle | None:
    mean_direction = np.exp(2j * np.pi * days / period).mean()
    centre = np.angle(mean_direction) / (2 * np.pi) * period
    turn = np.rint((days - centre) / period)
    first, last = np.quantile(days - turn * period, [_TRIMMED, 1 - _TRIMMED])
    if last - first < _SHORT_SEASON * period:
        n_turns = len(np.unique(turn))
        has_several_per_turn = len(days) >= 2 * n_turns
        varies = last - first > (ROUNDING if has_several_per_turn else _JITTER[period])
        if n_turns < 2 or not varies:
            return None
        return Cycle(period, centre, stretch=0.5 * period / (last - first))

    # The last date stands for a step of time too, so 730 days are two years.
    covered = np.ptp(days) / period * len(days) / max(len(days) - 1, 1)
    variance = 1 - np.abs(mean_direction) ** 2
    return Cycle(period) if covered >= _FEWEST_TURNS and variance > _ONE_PHASE else None
