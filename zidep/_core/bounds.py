"""The range of rho that two margins allow.

The formulas use masses out of a total `n` where the paper has probabilities. For counts that
keeps them free of cancellation, however rare the positives.
"""

from typing import Any

import numpy as np

from zidep._core.margins import n_occupied, ratio, scores
from zidep._typing import Array, Method

# The share by which rounding may carry rho past a bound that it attains.
_ROUNDING = 1e-9


def method_bounds(x_margin: Array, y_margin: Array, method: Method) -> tuple[Array, Array]:
    return (relaxed_bounds if method == "arends" else sharp_bounds)(x_margin, y_margin)


def sharp_bounds(x_margin: Array, y_margin: Array) -> tuple[Array, Array]:
    """Give rho of the countermonotone and of the comonotone coupling."""
    return 0.0 - _comonotone_rho(x_margin, y_margin[..., ::-1]), _comonotone_rho(x_margin, y_margin)


def relaxed_bounds(x_margin: Array, y_margin: Array) -> tuple[Array, Array]:
    """Give Proposition 1 with rho_S11 = -1 and 1, or 0 where no coupling can move it."""
    movable = (n_occupied(x_margin[..., 1:]) > 1) & (n_occupied(y_margin[..., 1:]) > 1)
    return proposition_1(x_margin, y_margin, -1.0 * movable, 1.0 * movable)


def proposition_1(
    x_margin: Array, y_margin: Array, rho_11_min: Array | float, rho_11_max: Array | float
) -> tuple[Array, Array]:
    """Give the closed-form bounds, with the corrections listed in docs/method.md."""
    F, G = x_margin.cumsum(axis=-1), y_margin.cumsum(axis=-1)
    n, p1, p2 = F[..., -1], F[..., 0], G[..., 0]

    def upper_case(F: Array, G: Array) -> Array:
        s = _step_across(F, G[..., 0])
        return upper_formula(n, G[..., 0], s, _step_across(G, s[1]), rho_11_max)

    upper = np.where(p1 <= p2, upper_case(F, G), upper_case(G, F))
    s, t = _step_across(F, n - p2), _step_across(G, n - p1)
    u, v = _step_across(G, n - s[0]), _step_across(F, n - t[0])
    lower = np.where(
        p1 + p2 >= n, -3 * n * (n - p1) * (n - p2), lower_formula(n, p1, p2, s, t, u, v, rho_11_min)
    )
    varies = (n_occupied(x_margin) > 1) & (n_occupied(y_margin) > 1)
    return ratio(np.where(varies, lower, 0), n**3), ratio(np.where(varies, upper, 0), n**3)


# The two formulas take arrays here and scalars in the compiled kernel. Each of the paper's points
# comes as the step that the distribution function takes there: s is (F(s - 1), F(s)).


def upper_formula(n: Any, p2: Any, s: Any, u: Any, rho_11: Any) -> Any:
    """Give n^3 times the upper bound, for p1 <= p2."""
    ties = (p2 - s[0]) * (s[1] * (p2 - u[1] - u[0]) + u[1] * u[0])
    return (n - p2) ** 3 * rho_11 + 3 * n * p2 * (n - p2) + 3 * ties


def lower_formula(n: Any, p1: Any, p2: Any, s: Any, t: Any, u: Any, v: Any, rho_11: Any) -> Any:
    """Give n^3 times the lower bound, for p1 + p2 < n."""
    w_00, w_s0, w_0t = n - p1 - p2, n - s[1] - p2, n - p1 - t[1]
    i1, i2 = np.minimum(n - p2, v[1]), np.minimum(n - p1, u[1])
    x_ties = p2 * (n - s[0] - p2) + (u[0] - p2) ** 2 + (n - s[0] - u[0]) * (i2 - 2 * p2 + u[0])
    y_ties = p1 * (n - p1 - t[0]) + (v[0] - p1) ** 2 + (n - v[0] - t[0]) * (i1 - 2 * p1 + v[0])
    return w_00**3 * rho_11 + 3 * (
        w_00 * (p1 * p2 - n * (p1 + p2))
        - n * p1 * p2
        + np.maximum(n - s[0] - t[0], 0.0) * w_s0 * w_0t
        - w_s0 * x_ties
        - w_0t * y_ties
    )


def normalize(rho: Array, lower: Array, upper: Array) -> Array:
    """Give rho as a share of the bound on its side, or NaN where a column is constant."""
    return share_of_bound(rho, np.where(rho >= 0, upper, lower))


def share_of_bound(rho: Array, bound: Array) -> Array:
    share = np.asarray(ratio(rho, np.abs(bound)))
    past = np.abs(share) > 1
    share[past] = np.where(np.abs(share[past]) < 1 + _ROUNDING, np.sign(share[past]), share[past])
    return share


def _step_across(cumulative: Array, level: Array) -> tuple[Array, Array]:
    """Find F(s - 1) <= level < F(s). Past the last step, F is the total."""
    reached = cumulative <= level[..., np.newaxis]
    before = np.where(reached, cumulative, 0).max(axis=-1)
    return before, np.where(reached, cumulative[..., -1:], cumulative).min(axis=-1)


def _comonotone_rho(x_margin: Array, y_margin: Array) -> Array:
    """Merge the two distribution functions: each stretch between their steps is one cell."""
    steps = np.concatenate([x_margin.cumsum(axis=-1), y_margin.cumsum(axis=-1)], axis=-1)
    order = steps.argsort(axis=-1, kind="stable")
    steps = np.take_along_axis(steps, order, axis=-1)
    from_x = order < x_margin.shape[-1]
    products = np.diff(steps, axis=-1, prepend=0)
    for margin, own in ((x_margin, from_x), (y_margin, ~from_x)):
        level = np.minimum(own.cumsum(axis=-1) - own, margin.shape[-1] - 1)
        products *= np.take_along_axis(scores(margin), level, axis=-1)
    varies = (n_occupied(x_margin) > 1) & (n_occupied(y_margin) > 1)
    return ratio(np.where(varies, 3 * products.sum(axis=-1), 0), steps[..., -1] ** 3)
