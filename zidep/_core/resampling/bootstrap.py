"""The bootstrap of one pair. A resample is a multinomial draw over the kinds of unit."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from zidep._core.bounds import normalize
from zidep._core.margins import pool
from zidep._core.resampling.intervals import (
    acceleration_of,
    bca_interval,
    covering,
    jackknife_interval,
)
from zidep._core.resampling.units import Units
from zidep._core.table import BATCH_CELLS
from zidep._core.testing.related import effective_count
from zidep._results import ConfidenceInterval
from zidep._typing import Array

# With fewer units than this in effect, BCa alone is too narrow.
FEW_UNITS = 300


class Resampled(Protocol):
    """A pair whose rows lie in cells, and which can be measured with any masses in those.

    If it `is_adjusted`, its estimate is shrunk toward 0. The jackknife costs a resample for each
    kind of unit, so it gives the acceleration only up to `most_jackknifed` of them.
    """

    is_adjusted: bool
    most_jackknifed: int

    @property
    def units(self) -> Units: ...

    def evaluate(self, masses: Array, with_latent: bool) -> dict[str, Array]:
        """Give "estimate", "lower", "upper" and perhaps "latent" for each row of masses."""

    def influence(self) -> Array:
        """Give a row's influence on the estimate in each cell, up to a factor."""


class Bootstrap(NamedTuple):
    """The estimate in each resample, and the intervals of "estimate", "normalized" and "latent"."""

    draws: Array
    intervals: dict[str, ConfidenceInterval]


def bootstrap(
    pair: Resampled, n_resamples: int, level: float, rng: np.random.Generator, with_latent: bool
) -> Bootstrap:
    units = pair.units

    def evaluate(batches: Iterable[Array]) -> dict[str, Array]:
        return _join([pair.evaluate(masses, with_latent) for masses in batches])

    observed = evaluate([units.masses(units.copies[np.newaxis])])
    resampled = evaluate(resampled_masses(units, n_resamples, rng))
    effective = effective_count(units.members.sum(axis=1), units.copies)
    has_few_units = not units.are_rows and effective < FEW_UNITS
    left_out = None
    if has_few_units or len(units.copies) <= pair.most_jackknifed:
        left_out = evaluate(_left_out_masses(units))

    intervals = {}
    for name, (estimate,) in observed.items():
        if pair.is_adjusted:
            # A resample shrinks the estimate once more. BCa would take that for a bias to undo,
            # and the interval would leave the estimate behind.
            shift = estimate - pool(resampled[name], np.ones(n_resamples))
            resampled[name] = np.clip(resampled[name] + shift, -1, 1)
        if left_out is not None:
            acceleration = acceleration_of(-left_out[name], units.copies)
        elif name == "estimate":
            acceleration = acceleration_of(units.members @ pair.influence(), units.copies)
        else:
            acceleration = 0.0  # The bounds have kinks, so there is no such shortcut.
        interval = bca_interval(estimate, resampled[name], acceleration, level)
        if has_few_units and left_out is not None:
            by_t = jackknife_interval(estimate, left_out[name], units.copies, effective, level)
            interval = covering(interval, by_t)
        intervals[name] = interval
    return Bootstrap(resampled["estimate"], intervals)


def resampled_masses(units: Units, n_resamples: int, rng: np.random.Generator) -> Iterator[Array]:
    """Draw as many units again, and give the cells' masses in batches of bounded size."""
    n = units.copies.sum()
    for batch in _in_batches(n_resamples, units):
        yield units.masses(rng.multinomial(int(n), units.copies / n, size=len(batch)))


def _left_out_masses(units: Units) -> Iterator[Array]:
    for kinds in _in_batches(len(units.copies), units):
        counts = np.tile(units.copies, (len(kinds), 1))
        counts[np.arange(len(kinds)), kinds] -= 1
        yield units.masses(counts)


def _in_batches(count: int, units: Units) -> list[Array]:
    size = max(1, BATCH_CELLS // max(units.members.shape))
    return np.split(np.arange(count), range(size, count, size))


def _join(batches: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the batches, and put each estimate's share of its own bound in place of the bounds."""
    found = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    share = normalize(found["estimate"], found.pop("lower"), found.pop("upper"))
    return found | {"normalized": np.clip(share, -1, 1)}
