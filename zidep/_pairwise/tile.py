"""A rectangle of pairs, and the statistics that follow from what was measured on it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zidep._core.bounds import normalize, share_of_bound
from zidep._core.significance import log_pvalue, z_score
from zidep._typing import Array


class Needs(NamedTuple):
    """Which of the costly parts of a tile have to be measured."""

    rho: bool
    bounds: bool
    test: bool

    @classmethod
    def of(cls, statistics: Collection[str]) -> "Needs":
        return cls(
            rho=any(name in statistics for name in ("rho", "normalized")),
            bounds=any(name in statistics for name in ("lower", "upper", "normalized")),
            test=any(name in statistics for name in ("pvalue", "log_pvalue", "classical")),
        )


@dataclass(frozen=True)
class Tile:
    """Measurements on some columns of X by some columns of Y.

    Parts that were not needed hold no meaning. Nor does the triangle below the diagonal, in a
    tile of columns against themselves.

    `n` and the two `null_shape` stacks broadcast to the tile. `bound` takes a side for each pair,
    -1 or 1 for the lower or upper bound and 0 to skip it.
    """

    n: Array
    rho_plugin: Array
    rho: Array
    x_shape: Array
    y_shape: Array
    bound: Callable[[Array], Array]
    min_periods: int

    def statistic(self, name: str) -> Array:
        if name == "n":
            return self._everywhere(self.n)
        return self._blank_short(self._unmasked(name), self.n)

    def z_scores(self) -> Array:
        """Give the test statistic of each pair, NaN where there is no test."""
        z = z_score(self.rho_plugin, self.n, self.x_shape[0], self.y_shape[0])
        return self._blank_short(z, self.n)

    def log_pvalues_at(self, i: Array, j: Array) -> Array:
        n = self._everywhere(self.n)[i, j]
        shapes = (self._everywhere(shape)[:, i, j] for shape in (self.x_shape, self.y_shape))
        return self._blank_short(log_pvalue(self.rho_plugin[i, j], n, *shapes), n)

    def estimates_at(self, i: Array, j: Array) -> dict[str, Array]:
        n = self._everywhere(self.n)[i, j]
        side = np.zeros(self.rho.shape, dtype=np.int8)
        side[i, j] = 1
        rho, lower, upper = (
            self._blank_short(values[i, j], n)
            for values in (self.rho, self.bound(-side), self.bound(side))
        )
        estimates = {"n": n.astype(np.int64), "rho": rho, "lower": lower, "upper": upper}
        return estimates | {"normalized": normalize(rho, lower, upper)}

    def _unmasked(self, name: str) -> Array:
        match name:
            case "rho":
                return self.rho
            case "lower" | "upper":
                return self.bound(np.full(self.rho.shape, 1 if name == "upper" else -1, np.int8))
            case "normalized":
                return share_of_bound(self.rho, self.bound(1 - 2 * (self.rho < 0).view(np.int8)))
            case "classical":
                return self.rho_plugin / (3 * self.x_shape[0] * self.y_shape[0])
        log_p = log_pvalue(self.rho_plugin, self.n, self.x_shape, self.y_shape)
        return log_p if name == "log_pvalue" else np.exp(log_p)

    def _everywhere(self, values: Array) -> Array:
        return np.broadcast_to(values, values.shape[:-2] + self.rho.shape)

    def _blank_short(self, values: Array, n: Array) -> Array:
        short = n < max(self.min_periods, 1)
        return np.where(short, np.nan, values) if short.any() else values
