"""A zero-inflated distribution, and its distribution function as a list of steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from zidep._checks import check_range
from zidep._typing import Array

# An infinite support is listed until less mass than this is left, or there are this many points.
_TAIL = 1e-10
_MAX_POINTS = 2**21


@dataclass(frozen=True)
class ZeroInflated:
    """A distribution with extra mass at zero: F(x) = inflation + (1 - inflation) * cdf(x).

    Parameters
    ----------
    distribution : frozen SciPy distribution
        Discrete or continuous, with no mass below 0, such as `scipy.stats.poisson(2)`.
    inflation : float
        The extra mass, in [0, 1]. The distribution's own zeros come on top of it.

    Examples
    --------
    >>> from scipy import stats
    >>> from zidep.population import ZeroInflated
    >>> round(ZeroInflated(stats.poisson(2), 0.8).zero_share, 3)
    0.827
    """

    distribution: Any
    inflation: float

    def __post_init__(self) -> None:
        check_range("inflation", self.inflation, 0, 1)
        family = self._family
        frozen = family is not self.distribution or getattr(family, "numargs", None) == 0
        if not (frozen and isinstance(family, stats.rv_discrete | stats.rv_continuous)):
            raise TypeError(
                "distribution must be a frozen SciPy distribution, such as scipy.stats.poisson(2); "
                f"got {self.distribution!r}."
            )
        low = self.distribution.support()[0]
        if np.ndim(low) or not low >= 0:
            raise ValueError(
                "distribution must be one non-negative distribution with valid parameters, but the "
                f"support of {self.name} starts at {low}."
            )

    def __repr__(self) -> str:
        return f"ZeroInflated({self.name}, {self.inflation})"

    @property
    def name(self) -> str:
        """The distribution with its parameters, such as "poisson(2)"."""
        given = [str(value) for value in getattr(self.distribution, "args", ())]
        given += [f"{key}={value}" for key, value in getattr(self.distribution, "kwds", {}).items()]
        return f"{self._family.name}({', '.join(given)})"

    @property
    def is_discrete(self) -> bool:
        """Whether the distribution is one of counts or other single values."""
        return isinstance(self._family, stats.rv_discrete)

    @property
    def zero_share(self) -> float:
        """P(X = 0)."""
        return float(self.cdf(0))

    def cdf(self, x: Any) -> Array:
        """Return P(X <= x).

        Parameters
        ----------
        x : array-like
            The values.

        Returns
        -------
        ndarray
            The distribution function there.
        """
        x = np.asarray(x)
        return self.inflation * (x >= 0) + (1 - self.inflation) * self.distribution.cdf(x)

    def ppf(self, q: Any) -> Array:
        """Return the least x with P(X <= x) >= q.

        Parameters
        ----------
        q : array-like
            The probabilities.

        Returns
        -------
        ndarray
            The quantiles, and NaN for a q outside [0, 1].
        """
        q = np.asarray(q, dtype=float)
        x = np.where((q >= 0) & (q <= 1), 0.0, np.nan)
        positive = (q > self.inflation) & (q <= 1)
        level = (q[positive] - self.inflation) / (1 - self.inflation)
        # SciPy searches for each discrete quantile, which is far slower than a look-up.
        points, cumulative = self._atoms
        found = cumulative.searchsorted(level - 1e-15)
        listed = (found < len(points)) & (level > _TAIL) & (level < 1)
        quantiles = np.append(points, np.nan)[found]
        quantiles[~listed] = self.distribution.ppf(level[~listed])
        x[positive] = quantiles
        return x

    @property
    def _family(self) -> Any:
        return getattr(self.distribution, "dist", self.distribution)

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        """The points that hold all but the tails of a discrete distribution, and its cdf there."""
        distribution = self.distribution
        if not self.is_discrete:
            return np.zeros(0), np.zeros(0)
        if hasattr(self._family, "xk"):  # Made with rv_discrete(values=...): any points at all.
            shift = distribution.support()[0] - self._family.xk[0]
            return self._family.xk + shift, self._family.pk.cumsum()
        first, size = distribution.ppf(_TAIL), 64
        while True:
            points = first + np.arange(size)
            cumulative = distribution.cdf(first - 1) + distribution.pmf(points).cumsum()
            if cumulative[-1] > 1 - _TAIL or size >= _MAX_POINTS:
                return points, np.minimum(cumulative, 1)
            size *= 4


def steps(margin: ZeroInflated, *, resolution: float, atom_resolution: float) -> Array:
    """List increasing values of the distribution function, ending with 1.

    Continuous mass is cut into steps of `resolution`. Atoms lighter than `atom_resolution` are
    merged with their neighbours, and the others keep a step of their own.
    """
    inflation, cumulative = margin.inflation, margin._atoms[1]
    atoms = np.append(margin.zero_share, inflation + (1 - inflation) * cumulative)
    grid = np.arange(0, 1, atom_resolution if margin.is_discrete else resolution)
    heavy = np.diff(atoms, prepend=0) >= atom_resolution
    last_in_bin = np.diff(atoms // atom_resolution, append=np.inf) > 0
    kept = np.concatenate([atoms[:1], atoms[heavy | last_in_bin], grid[grid > atoms[-1]]])
    return np.append(np.unique(kept[(kept > 0) & (kept < 1)]), 1)
