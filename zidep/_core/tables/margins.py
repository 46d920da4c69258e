"""One column's margin: the masses of its levels, in order, stratum after stratum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zidep._core.numerics.segments import Segments
from zidep._typing import Array


@dataclass(frozen=True)
class Margin:
    """Each stratum's first level is the value 0. Any level may be empty."""

    mass: Array
    strata: Segments

    @classmethod
    def unstratified(cls, mass: Array) -> Self:
        return cls(mass, Segments.of_lengths([mass.shape[-1]]))

    @cached_property
    def cumulative(self) -> Array:
        return self.strata.cumsum(self.mass)

    @cached_property
    def total(self) -> Array:
        return self.cumulative.take(self.strata.last, axis=-1)

    @cached_property
    def zeros(self) -> Array:
        return self.mass.take(self.strata.first, axis=-1)

    @cached_property
    def scores(self) -> Array:
        """Return, for each level, the mass below it less the mass above it.

        Divided by the total this is u(x) = P(X < x) - P(X > x). Undivided, it is exact for counts.
        """
        scores = self.cumulative - self.mass
        scores -= self.strata.repeat(self.total)
        scores += self.cumulative
        return scores

    @cached_property
    def n_occupied(self) -> Array:
        return self.strata.sum(self.mass > 0)

    @property
    def varies(self) -> Array:
        return self.n_occupied > 1

    @property
    def positives_vary(self) -> Array:
        n_positive_levels = np.where(self.zeros > 0, self.n_occupied - 1, self.n_occupied)
        return n_positive_levels > 1

    def sum(self, per_level: Array) -> Array:
        """Add up a function of the level over each stratum's rows."""
        return self.strata.sum(self.mass * per_level)

    def where(self, chosen: Array) -> "Margin":
        """Keep the strata of a mask."""
        if chosen.all():
            return self
        levels = np.flatnonzero(chosen[self.strata.owner])
        return Margin(
            self.mass.take(levels, axis=-1), Segments.of_lengths(self.strata.lengths[chosen])
        )

    def reversed(self) -> "Margin":
        strata = self.strata
        mirror = strata.repeat(strata.first + strata.last) - np.arange(len(strata.owner))
        return Margin(self.mass.take(mirror, axis=-1), strata)


def ratio(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide, with a quiet NaN wherever the denominator is 0."""
    return numerator / np.where(denominator == 0, np.nan, denominator)


def cube(values: Array) -> Array:
    """Several times faster than NumPy's general power."""
    return values * values * values


def pool(per_stratum: Array, n: Array) -> Array:
    """Return the mean over the strata that define a value, weighted by their rows."""
    defined = ~np.isnan(per_stratum)
    if not defined.all():
        n = np.where(defined, n, 0)
        per_stratum = np.where(defined, per_stratum, 0)
    shares = ratio(n, n.sum(axis=-1, keepdims=True))
    return (shares * per_stratum).sum(axis=-1)


def whole_masses(weights: Array) -> Array:
    """Rescale positive weights to whole numbers that add up to just under 2**53.

    Sums and differences of such masses are exact, so an emptied level is exactly 0. No mass
    moves by more than 2**-51 of the total.
    """
    # Powers of two scale exactly. The first keeps the sum from overflowing.
    _, exponent = np.frexp(weights.max(initial=0))
    weights = np.ldexp(weights, -exponent)
    _, exponent = np.frexp(weights.sum())
    weights = np.ldexp(weights, 52 - exponent)
    return np.maximum(np.rint(weights), 1)
