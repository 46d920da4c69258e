"""Copulas: joint distributions on the unit square with uniform margins."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import special

from zidep._checks import check_range
from zidep._typing import Array


@runtime_checkable
class Copula(Protocol):
    """What a copula has to provide. Any object with these two methods will do."""

    def cdf(self, u: Array, v: Array) -> Array:
        """Return the distribution function C(u, v).

        Parameters
        ----------
        u, v : ndarray
            Values inside (0, 1), in arrays that broadcast together.

        Returns
        -------
        ndarray
            The chance that both variables are at most these values.
        """

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draw from the copula.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : Generator
            The source of random numbers.

        Returns
        -------
        ndarray of shape (n, 2)
            Values from 0 to 1.
        """


@dataclass(frozen=True)
class ComonotoneCopula(Copula):
    """The upper Fréchet-Hoeffding bound M(u, v) = min(u, v): perfect concordance."""

    def cdf(self, u: Array, v: Array) -> Array:
        return np.minimum(u, v)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random(n)
        return np.column_stack([u, u])


@dataclass(frozen=True)
class CountermonotoneCopula(Copula):
    """The lower Fréchet-Hoeffding bound W(u, v) = max(u + v - 1, 0): perfect discordance."""

    def cdf(self, u: Array, v: Array) -> Array:
        return np.maximum(u + v - 1, 0)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u = rng.random(n)
        return np.column_stack([u, 1 - u])


@dataclass(frozen=True)
class FrechetCopula(Copula):
    """The paper's mixture (1 - alpha) u v + alpha min(u, v).

    Parameters
    ----------
    alpha : float
        The weight of perfect concordance, from 0 to 1.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    """

    alpha: float

    def __post_init__(self) -> None:
        check_range("alpha", self.alpha, 0, 1)

    def cdf(self, u: Array, v: Array) -> Array:
        return (1 - self.alpha) * u * v + self.alpha * np.minimum(u, v)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u, v, mixing = rng.random((3, n))
        return np.column_stack([u, np.where(mixing < self.alpha, u, v)])


@dataclass(frozen=True)
class GaussianCopula(Copula):
    """The copula of two normal variables.

    Parameters
    ----------
    correlation : float
        Their correlation, from -1 to 1.
    """

    correlation: float

    def __post_init__(self) -> None:
        check_range("correlation", self.correlation, -1, 1)

    def cdf(self, u: Array, v: Array) -> Array:
        r = self.correlation
        if abs(r) == 1:
            return (ComonotoneCopula() if r > 0 else CountermonotoneCopula()).cdf(u, v)
        # Owen's (1956) formula. It divides by h and k, so 0 becomes a number too small to matter.
        h, k = (np.clip(special.ndtri(p), -40, 40) + 1e-100 for p in (u, v))
        scale = np.sqrt((1 - r) * (1 + r))
        return (
            (u + v - (h * k < 0)) / 2
            - special.owens_t(h, (k - r * h) / (h * scale))
            - special.owens_t(k, (h - r * k) / (k * scale))
        )

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        r = self.correlation
        first, noise = rng.standard_normal((2, n))
        return special.ndtr(np.column_stack([first, r * first + np.sqrt(1 - r**2) * noise]))
