"""The range of rho that two margins allow, and an estimate's share of its bound.

The formulas use masses out of a total `n` where the paper has probabilities. For counts that
keeps them free of cancellation, however rare the positives. Their scalar version is
`n_times_bound` in `_pairwise/compiled/kernels/formulas.py`.
"""

from typing import Any

import numpy as np

from zidep._core.tables.margins import Margin, cube, ratio
from zidep._typing import Array

# The share by which rounding may leave an estimate short of a bound that it attains.
_ROUNDING = 1e-13


def levels_at_steps(x: Margin, y: Margin) -> tuple[Array, Array]:
    """For each level of X, which ends at F, find the level of Y that runs from G0 < F to G1 >= F.

    The margins have the same total in each stratum, so one merge serves all the strata.
    """
    x_ends, y_ends = x.mass.cumsum(axis=-1), y.mass.cumsum(axis=-1)
    height, width = x_ends.shape[-1], y_ends.shape[-1]
    # This is searchsorted for each batch layer.
    merged = np.concatenate([x_ends, y_ends], axis=-1).argsort(axis=-1, kind="stable")
    places = np.nonzero(merged < height)[-1].reshape(x_ends.shape)
    level = np.minimum(places - np.arange(height), width - 1)
    G1 = np.take_along_axis(y.cumulative, level, axis=-1)
    G0 = G1 - np.take_along_axis(y.mass, level, axis=-1)
    # Where F is 0, the merge finds a level of the stratum before. G0 = 0 gives it no weight.
    return np.minimum(G0, x.cumulative), G1


def sharp_bounds(x: Margin, y: Margin) -> tuple[Array, Array]:
    """Return rho of the countermonotone and of the comonotone coupling."""
    n = x.total
    if (x.zeros + y.zeros >= n).all():  # The positive values need never meet.
        opposed = ratio(3 * n * (n - x.zeros) * (n - y.zeros), cube(n))
    else:
        opposed = _comonotone_rho(x, y.reversed())
    lower = 0.0 - opposed  # A plain minus would give -0.0.
    return lower, _comonotone_rho(x, y)


def relaxed_bounds(x: Margin, y: Margin) -> tuple[Array, Array]:
    """Return Proposition 1 with rho_S11 = -1 and 1, or 0 where no coupling can move it."""
    extreme = np.where(x.positives_vary & y.positives_vary, 1.0, 0.0)
    return proposition_1(x, y, -extreme, extreme)


def proposition_1(
    x: Margin, y: Margin, rho_11_min: Array | float, rho_11_max: Array | float
) -> tuple[Array, Array]:
    """Return the closed-form bounds, with the corrections listed in docs/method.md."""
    n, p1, p2 = x.total, x.zeros, y.zeros

    def upper_case(F: Margin, G: Margin) -> Array:
        s = _step_across(F, G.zeros)
        return n3_upper_bound(n, G.zeros, s, _step_across(G, s[1]), rho_11_max)

    upper = np.where(p1 <= p2, upper_case(x, y), upper_case(y, x))
    s, t = _step_across(x, n - p2), _step_across(y, n - p1)
    u, v = _step_across(y, n - s[0]), _step_across(x, n - t[0])
    lower = n3_lower_bound(n, p1, p2, s, t, u, v, rho_11_min)
    lower = np.where(x.positives_vary, lower, n3_two_valued_lower_bound(n, p1, t))
    lower = np.where(y.positives_vary, lower, n3_two_valued_lower_bound(n, p2, s))
    positives_need_not_meet = p1 + p2 >= n
    lower = np.where(positives_need_not_meet, -3 * n * (n - p1) * (n - p2), lower)
    varies = x.varies & y.varies
    return ratio(np.where(varies, lower, 0), cube(n)), ratio(np.where(varies, upper, 0), cube(n))


# These formulas take arrays here and scalars in the compiled kernel. Each of the paper's points
# comes as the step that the distribution function takes there: s is (F(s - 1), F(s)).


def n3_upper_bound(n: Any, p2: Any, s: Any, u: Any, rho_11: Any) -> Any:
    """Return n^3 times the upper bound, for p1 <= p2. It is rearranged so that little cancels."""
    below_s = s[0] * s[1] * (s[1] - p2)
    above_s = p2 * (n - s[1]) * (n - p2 + s[1])
    ties = (p2 - s[0]) * (u[1] - s[1]) * (s[1] - u[0])
    return (n - p2) ** 2 * (n - p2) * rho_11 + 3 * (below_s + above_s - ties)


def n3_two_valued_lower_bound(n: Any, p1: Any, t: Any) -> Any:
    """Return `n3_lower_bound` where X has one positive value, in a form that does not cancel."""
    return -3 * n * (t[0] * p1 + (n - p1 - t[0]) * (n - t[1]))


def n3_lower_bound(n: Any, p1: Any, p2: Any, s: Any, t: Any, u: Any, v: Any, rho_11: Any) -> Any:
    """Return n^3 times the lower bound, for p1 + p2 < n."""
    w_00, w_s0, w_0t = n - p1 - p2, n - s[1] - p2, n - p1 - t[1]
    i1, i2 = np.minimum(n - p2, v[1]), np.minimum(n - p1, u[1])
    x_ties = p2 * (n - s[0] - p2) + (u[0] - p2) ** 2 + (n - s[0] - u[0]) * (i2 - 2 * p2 + u[0])
    y_ties = p1 * (n - p1 - t[0]) + (v[0] - p1) ** 2 + (n - v[0] - t[0]) * (i1 - 2 * p1 + v[0])
    return w_00**2 * w_00 * rho_11 + 3 * (
        w_00 * (p1 * p2 - n * (p1 + p2))
        - n * p1 * p2
        + np.maximum(n - s[0] - t[0], 0.0) * w_s0 * w_0t
        - w_s0 * x_ties
        - w_0t * y_ties
    )


def normalize(estimate: Array | float, lower: Array | float, upper: Array | float) -> Array:
    """Return an estimate as a share of the bound on its side, or NaN where a column is constant.

    A share that only rounding keeps from 1 in size becomes 1. So does one above 1, which happens
    with covariates, since the bounds are then those of the models.
    """
    bound = np.where(np.greater_equal(estimate, 0), upper, lower)
    share = np.asarray(ratio(estimate, np.abs(bound)))
    reaches_bound = np.abs(share) > 1 - _ROUNDING
    share[reaches_bound] = np.sign(share[reaches_bound])
    return share


def _step_across(margin: Margin, level: Array) -> tuple[Array, Array]:
    """Find F(s - 1) <= level < F(s). Past the last step, F is the total."""
    strata, F = margin.strata, margin.cumulative
    reached = strata.sum(strata.repeat(level) >= F).astype(np.intp)
    s = strata.first + reached
    before = np.where(reached > 0, np.take_along_axis(F, s - 1, axis=-1), 0)
    return before, np.take_along_axis(F, np.minimum(s, strata.last), axis=-1)


def _comonotone_rho(x: Margin, y: Margin) -> Array:
    """Add up u v by parts, in which no term is negative.

    Each step of u is multiplied by the sum of v over the rows above it. If that step lies at F,
    within a level of Y that runs from G0 to G1, this sum is G0 (n - F) + (F - G0) (n - G1).
    """
    n, F = x.strata.repeat(x.total), x.cumulative
    G0, G1 = levels_at_steps(x, y)
    v_above = G0 * (n - F) + (F - G0) * (n - G1)
    u_steps = x.mass + np.roll(x.mass, -1, axis=-1)
    return ratio(3 * x.strata.sum(u_steps * v_above), cube(x.total))
