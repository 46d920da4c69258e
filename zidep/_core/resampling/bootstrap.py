"""The bootstrap of some pairs. A resample is a multinomial draw over the distinct units."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from zidep._core.resampling.intervals import (
    acceleration_of,
    bca_interval,
    covering,
    jackknife_interval,
)
from zidep._core.resampling.units import Units, effective_count
from zidep._core.tables.joint import BATCH_CELLS
from zidep._core.tables.margins import pool
from zidep._results import ConfidenceInterval
from zidep._typing import Array

# With fewer units than this in effect, BCa alone is too narrow.
FEW_UNITS = 300

# "estimate", "normalized" and any `more` that are named, each an array of sets of masses by pairs.
Values = dict[str, Array]
Intervals = dict[str, ConfidenceInterval]


class Resampled(Protocol):
    """Pairs whose rows lie in the same cells, and which can be measured with any masses in those.

    Where they are adjusted, their estimates are shrunk toward 0. The jackknife costs a resample for
    each distinct unit, so it gives the acceleration only up to `most_jackknifed` of them.
    """

    units: Units
    is_adjusted: bool
    most_jackknifed: int

    def evaluate(self, batches: Iterator[Array], count: int, more: tuple[str, ...]) -> list[Values]:
        """Measure each batch of masses, which have `count` rows between them."""

    def influence(self, pair: int) -> Array:
        """Return a row's influence on one pair's estimate in each cell, up to a factor."""


def bootstrap(
    pairs: Resampled,
    n_resamples: int,
    level: float,
    rng: np.random.Generator,
    more: tuple[str, ...],
) -> tuple[list[Array], list[Intervals]]:
    """Return each pair's estimates in the same resamples, and its intervals."""
    units = pairs.units

    def evaluate(batches: Iterator[Array], count: int) -> Values:
        found = pairs.evaluate(batches, count, more)
        return {name: np.concatenate([batch[name] for batch in found]) for name in found[0]}

    observed = evaluate(iter([units.masses(units.copies[np.newaxis])]), 1)
    resampled = evaluate(resampled_masses(units, n_resamples, rng), n_resamples)
    effective = effective_count(units.members.sum(axis=1), units.copies)
    has_few_units = not units.are_rows and effective < FEW_UNITS
    left_out = None
    if has_few_units or len(units.copies) <= pairs.most_jackknifed:
        left_out = evaluate(_left_out_masses(units), len(units.copies))

    def draws_of(name: str, pair: int) -> Array:
        draws = resampled[name][:, pair]
        if not pairs.is_adjusted:
            return draws
        # A resample shrinks the estimate once more. BCa would take that for a bias to undo, and the
        # interval would leave the estimate behind.
        shift = observed[name][0, pair] - pool(draws, np.ones(n_resamples))
        return np.clip(draws + shift, -1, 1)

    def interval_of(name: str, pair: int) -> ConfidenceInterval:
        estimate = observed[name][0, pair]
        if left_out is not None:
            acceleration = acceleration_of(-left_out[name][:, pair], units.copies)
        elif name == "estimate":
            acceleration = acceleration_of(units.members @ pairs.influence(pair), units.copies)
        else:
            acceleration = 0.0  # The bounds have kinks, so there is no such shortcut.
        interval = bca_interval(estimate, draws_of(name, pair), acceleration, level)
        if left_out is None or not has_few_units:
            return interval
        by_t = jackknife_interval(estimate, left_out[name][:, pair], units.copies, effective, level)
        return covering(interval, by_t)

    each_pair = range(observed["estimate"].shape[1])
    intervals = [{name: interval_of(name, pair) for name in observed} for pair in each_pair]
    return [draws_of("estimate", pair) for pair in each_pair], intervals


def resampled_masses(units: Units, n_resamples: int, rng: np.random.Generator) -> Iterator[Array]:
    """Draw as many units again, and return the cells' masses in batches of bounded size."""
    n = units.copies.sum()
    for batch in _in_batches(n_resamples, units):
        yield units.masses(rng.multinomial(int(n), units.copies / n, size=len(batch)))


def _left_out_masses(units: Units) -> Iterator[Array]:
    for patterns in _in_batches(len(units.copies), units):
        counts = np.tile(units.copies, (len(patterns), 1))
        counts[np.arange(len(patterns)), patterns] -= 1
        yield units.masses(counts)


def _in_batches(count: int, units: Units) -> list[Array]:
    size = max(1, BATCH_CELLS // max(units.members.shape))
    return np.split(np.arange(count), range(size, count, size))
