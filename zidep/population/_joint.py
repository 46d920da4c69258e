"""Two margins joined by a copula. A population is a table of masses, as a sample is."""

import warnings
from typing import Any

import numpy as np

from zidep._checks import as_generator, check_count
from zidep._core.measures.bounds import sharp_bounds
from zidep._core.tables.joint import BATCH_CELLS
from zidep._core.tables.margins import Margin
from zidep._results import Bounds
from zidep._typing import Array, Seed
from zidep.population._copulas import Copula
from zidep.population._margins import ZeroInflated, steps

# Merging masses of up to h moves rho by about h^2.
_FINE, _COARSE = 2.0**-17, 2.0**-11
# The copula is evaluated at every step of one margin by every step of the other.
_MAX_CELLS = 2**26


def spearman_rho(F: ZeroInflated, G: ZeroInflated, copula: Copula) -> float:
    """Return the true rho of two margins joined by a copula.

    It is accurate to 1e-9 for counts and to 1e-6 otherwise. Counts that are spread over more than
    about 8,000 values each get the lower accuracy, with a warning.

    Parameters
    ----------
    F, G : ZeroInflated
        The two margins.
    copula : Copula
        What joins them.

    Returns
    -------
    float
        Spearman's rho of the population.

    See Also
    --------
    attainable_bounds : Its range over all copulas.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> from scipy import stats
    >>> from zidep.population import GaussianCopula, ZeroInflated, spearman_rho
    >>> visits = ZeroInflated(stats.nbinom(2, 0.4), 0.3)
    >>> cost = ZeroInflated(stats.lognorm(1.5), 0.9)
    >>> round(spearman_rho(visits, cost, GaussianCopula(0.6)), 3)
    0.172
    """
    _check(F, G, copula)
    x, y = (steps(margin, resolution=_COARSE, atom_resolution=_FINE) for margin in (F, G))
    if len(x) * len(y) > _MAX_CELLS:
        x, y = (steps(margin, resolution=_COARSE, atom_resolution=_COARSE / 2) for margin in (F, G))
        if F.is_discrete and G.is_discrete:
            message = f"{F} and {G} have too many values to list; rho is accurate to 1e-6 only."
            warnings.warn(message, UserWarning, stacklevel=2)

    u, v = (_margin(cumulative).scores for cumulative in (x, y))
    rho, below = 0.0, np.zeros((1, len(y)))
    for rows in np.array_split(np.arange(len(x)), 1 + len(x) * len(y) // BATCH_CELLS):
        if len(rows):
            joint = _joint_cdf(copula, x[rows], y)
            masses = np.diff(np.diff(joint, axis=0, prepend=below), axis=1, prepend=0)
            if not masses.min() > -1e-7:
                raise ValueError(f"{copula!r} is no copula: it gives a cell mass {masses.min():g}.")
            rho, below = rho + 3 * u[rows] @ masses @ v, joint[-1:]
    return float(rho)


def attainable_bounds(F: ZeroInflated, G: ZeroInflated) -> Bounds:
    """Return the true sharp bounds: the least and the greatest rho under any copula.

    They are accurate to 1e-9, and in closed form if both positive parts are continuous.

    Parameters
    ----------
    F, G : ZeroInflated
        The two margins.

    Returns
    -------
    Bounds
        The lower and the upper bound.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> from scipy import stats
    >>> from zidep.population import ZeroInflated, attainable_bounds
    >>> attainable_bounds(ZeroInflated(stats.expon(), 0.5), ZeroInflated(stats.expon(), 0.75))
    Bounds(lower=-0.375, upper=0.578125)
    """
    _check(F, G)
    if F.is_discrete or G.is_discrete:
        x, y = (steps(margin, resolution=_FINE, atom_resolution=_FINE) for margin in (F, G))
        return Bounds(*(bound.item() for bound in sharp_bounds(_margin(x), _margin(y))))
    p1, p2 = float(F.inflation), float(G.inflation)
    lower = p1**3 + p2**3 - 1 if p1 + p2 <= 1 else -3 * (1 - p1) * (1 - p2)
    return Bounds(lower, 1 - max(p1, p2) ** 3)


def sample(
    F: ZeroInflated, G: ZeroInflated, copula: Copula, n: int, *, random_state: Seed = None
) -> Array:
    """Draw rows from two margins that a copula joins.

    Parameters
    ----------
    F, G : ZeroInflated
        The two margins.
    copula : Copula
        What joins them.
    n : int
        The number of rows.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers.

    Returns
    -------
    ndarray of shape (n, 2)
        The rows, as floats.

    Examples
    --------
    >>> from scipy import stats
    >>> from zidep.population import FrechetCopula, ZeroInflated, sample
    >>> F = ZeroInflated(stats.poisson(2), 0.8)
    >>> sample(F, F, FrechetCopula(0.5), 100, random_state=0).shape
    (100, 2)
    """
    _check(F, G, copula)
    check_count("n", n)
    uniform = np.asarray(copula.sample(n, as_generator(random_state)))
    if uniform.shape != (n, 2) or not (uniform.min() >= 0 and uniform.max() <= 1):
        raise ValueError(
            f"{copula!r} must sample an array of shape ({n}, 2) with values in [0, 1]."
        )
    # A draw that rounds to 1 would have an infinite quantile.
    uniform = np.minimum(uniform, 1 - 1e-15)
    return np.column_stack([F.ppf(uniform[:, 0]), G.ppf(uniform[:, 1])])


def _check(F: Any, G: Any, *copulas: Any) -> None:
    for name, margin in (("F", F), ("G", G)):
        if not isinstance(margin, ZeroInflated):
            raise TypeError(
                f"{name} must be a ZeroInflated(distribution, inflation); got {margin!r}."
            )
    for copula in copulas:
        if not isinstance(copula, Copula):
            raise TypeError(
                f"copula must have cdf(u, v) and sample(n, rng) methods; got {copula!r}."
            )


def _joint_cdf(copula: Copula, x: Array, y: Array) -> Array:
    """Evaluate the copula on a grid. At 1 every copula is min(u, v), so it is not asked there."""
    joint, inside = np.minimum.outer(x, y), x < 1
    if inside.any() and len(y) > 1:
        joint[inside, :-1] = copula.cdf(x[inside, np.newaxis], y[np.newaxis, :-1])
    return joint


def _margin(cumulative: Array) -> Margin:
    return Margin.unstratified(np.diff(cumulative, prepend=0))
