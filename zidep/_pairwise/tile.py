"""A rectangle of pairs: what either path measures on it, and the quantities that follow."""

from collections.abc import Collection
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from zidep._core.bounds import normalize, share_of
from zidep._core.cumulants import Cumulants
from zidep._core.margins import ratio
from zidep._core.significance import log_pvalue, pvalue_from_log, z_score
from zidep._pairwise.job import Job
from zidep._pairwise.layout import Layout
from zidep._typing import Array

Quantity: TypeAlias = Literal[
    "n",
    "n_both",
    "expected_both",
    "estimate",
    "lower",
    "upper",
    "normalized",
    "pvalue",
    "log_pvalue",
    "z",
    "classical",
]
COUNTS: tuple[Quantity, ...] = ("n", "n_both", "expected_both")
# Pairs of a tile, as their places among its columns of X and of Y.
Places: TypeAlias = tuple[Array, Array]


class Needs(NamedTuple):
    """Which of the `Sums` are wanted. The rows `n` always come."""

    statistic: bool = False
    estimate: bool = False
    both: bool = False


class Sums(NamedTuple):
    """What takes a look at the rows. Each broadcasts to the tile, and means nothing if unwanted."""

    n: Array
    statistic: Array
    estimate: Array
    n_both: Array
    expected_both: Array


class Tile(Protocol):
    """Some columns of X by some columns of Y. A result means nothing outside the `wanted` mask.

    If the two sides are the same columns, only the upper triangle can be wanted.
    """

    x_columns: Array
    y_columns: Array
    is_diagonal: bool
    layout: Layout
    job: Job

    def sums(self, wanted: Array, needs: Needs) -> Sums: ...

    def bound(self, side: Array) -> Array:
        """Give n times the lower bound where `side` is -1, and the upper where it is 1."""

    def null(self, wanted: Array) -> Cumulants: ...

    def variance(self, wanted: Array) -> Array:
        """Give the first of the cumulants alone, which can be much cheaper."""

    def squares(self, wanted: Array) -> Array:
        """Give the sum of X's squared scores times that of Y's."""

    def unweighted(self) -> "Tile": ...


def mask_of(tile: Tile, places: Places | None = None) -> Array:
    """Give the mask of some pairs, or of all that can be wanted."""
    shape = len(tile.x_columns), len(tile.y_columns)
    if places is None:
        return ~np.tri(*shape, -1, bool) if tile.is_diagonal else np.ones(shape, bool)
    mask = np.zeros(shape, bool)
    mask[places] = True
    return mask


def measure(
    quantities: Collection[Quantity], places: Places | None, tile: Tile
) -> dict[Quantity, Array]:
    """Give each quantity for some pairs, or for the whole tile."""
    wanted, names = mask_of(tile, places), set(quantities)

    def pick(values: Array) -> Array:
        values = np.broadcast_to(values, wanted.shape)
        return values if places is None else values[places]

    needs = Needs(
        statistic=bool(names & {"pvalue", "log_pvalue", "z", "classical"}),
        estimate=bool(names & {"estimate", "normalized"}),
        both=bool(names & {"n_both", "expected_both"}),
    )
    sums = counts = tile.sums(wanted, needs)
    if not tile.layout.counts_rows:
        counts = tile.unweighted().sums(wanted, Needs(both=needs.both))
    n, statistic = pick(sums.n), pick(sums.statistic)

    def bound(side: Array | int) -> Array:
        return pick(tile.bound(np.multiply(wanted, side, dtype=np.int8))) / pick(
            np.maximum(sums.n, 1)
        )

    found: dict[Quantity, Array] = {"estimate": pick(sums.estimate)}
    if "lower" in names:
        found["lower"] = bound(-1)
    if "upper" in names:
        found["upper"] = bound(1)
    if {"normalized", "lower", "upper"} <= names:
        found["normalized"] = normalize(found["estimate"], found["lower"], found["upper"])
    elif "normalized" in names:
        own = bound(1 - 2 * (sums.estimate < 0).view(np.int8))
        found["normalized"] = share_of(found["estimate"], own)
    if "classical" in names:
        found["classical"] = np.clip(ratio(statistic, np.sqrt(pick(tile.squares(wanted)))), -1, 1)
    if "z" in names:
        found["z"] = z_score(statistic, pick(tile.variance(wanted)), n)
    if names & {"pvalue", "log_pvalue"}:
        log_p = np.full(n.shape, np.nan)
        if tile.layout.counts_rows:
            log_p = log_pvalue(statistic, Cumulants(*map(pick, tile.null(wanted))), n)
        found["log_pvalue"], found["pvalue"] = log_p, pvalue_from_log(log_p)

    short = is_short(tile, counts.n)
    if short.any():
        found = {name: np.where(pick(short), np.nan, values) for name, values in found.items()}
    found |= {name: pick(getattr(counts, name)) for name in COUNTS}
    return {name: found[name] for name in quantities}


def is_short(tile: Tile, n: Array) -> Array:
    return n < max(tile.job.min_periods, 1)
