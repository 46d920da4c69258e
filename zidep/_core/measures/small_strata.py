"""Tell when strata are too small for the latent correlation.

A few rows show a coarser margin than their stratum has. Coarse margins reach a smaller rho at any
latent correlation, so the one that is solved for comes out too large.

A stratum of m rows adds (m - 1) a_1 b_1 r to T, to first order. Strata of the same sizes are drawn
from a column's overall margin, to see how much smaller their own terms are. That matters if it
raises an r of 0.5 by more than 0.05, and by more than the standard error.
"""

from collections.abc import Iterable

import numpy as np

from zidep._core.measures.latent import mehler_terms
from zidep._core.tables.margins import Margin
from zidep._typing import Array

# The bias is largest at about this correlation, and matters from this size on.
_WORST_CORRELATION, _MOST_BIAS = 0.5, 0.05
_MOST_LEVELS, _DRAWN_STRATA = 32, 4000


def small_strata_warning(x: Iterable[Array], y: Iterable[Array], sizes: Array) -> str | None:
    """Judge the pairs of some columns, given as the masses of their levels over all strata."""
    sizes = sizes[sizes > 1].astype(np.int64)
    if len(sizes) < 2:
        return None
    x_inflation, x_error = np.transpose([_coarsening(mass, sizes) for mass in x])
    y_inflation, y_error = np.transpose([_coarsening(mass, sizes) for mass in y])
    bias = _WORST_CORRELATION * (np.outer(x_inflation, y_inflation) - 1)
    # For very rare columns, a bias is lost in the noise.
    if not (bias > np.maximum(_MOST_BIAS, np.outer(x_error, y_error))).any():
        return None
    typical = sizes @ (sizes / sizes.sum())
    return (
        "The strata are too small for the latent correlation, which can be too large in size by "
        f"more than {_MOST_BIAS}, and its interval with it. A row's stratum has {typical:,.0f} "
        "rows on average, too few to show these columns' distributions. Merge the strata, or "
        "replace them by a few covariates that say how they differ. Rho, its bounds and the "
        "p-value are not affected."
    )


def _coarsening(mass: Array, sizes: Array) -> tuple[float, float]:
    """Return a column's factors in a pair's inflation, and in the error of a correlation near 0.

    It draws strata of these sizes from one margin, and compares their first terms with its own.
    """
    if np.count_nonzero(mass) < 2:
        return 0.0, np.inf
    shares = mass / mass.sum()
    if len(shares) > _MOST_LEVELS:
        below = shares.cumsum() - shares
        shares = np.bincount(np.ceil(below * _MOST_LEVELS).astype(int), shares)
    drawn_sizes = np.quantile(sizes, np.linspace(0, 1, _DRAWN_STRATA), method="nearest")
    drawn = np.random.default_rng(0).multinomial(drawn_sizes, shares / shares.sum()).astype(float)
    strata, whole = Margin.unstratified(drawn), Margin.unstratified(drawn.sum(axis=0))
    stratum_terms = next(mehler_terms(strata.cumulative, strata.strata))[:, 0]
    (true_term,) = next(mehler_terms(whole.cumulative, whole.strata))
    if true_term == 0:
        return 0.0, np.inf

    # A stratum of m rows adds m - 1 times the true terms to the statistic, and is credited with m
    # times its own.
    kept = np.sqrt(1 - 1 / drawn_sizes.mean())
    inflation = kept * true_term / np.average(stratum_terms, weights=drawn_sizes)
    (spread,) = np.sqrt(whole.sum(whole.scores**2) / whole.total**3)
    return inflation, spread / true_term / (sizes - 1.0).sum() ** 0.25
