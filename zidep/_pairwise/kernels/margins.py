"""One margin's lifts and shape, and two margins' bounds.

A margin comes as its cumulative masses F. The first level is zero, and only it can be empty.
"""

from typing import Any

import numpy as np

from zidep._core import bounds
from zidep._core.cumulants import Shape
from zidep._pairwise.kernels.common import ARENDS, KENDALL, Entries, Masses
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._typing import Array

_upper_formula = inlined(bounds.upper_formula)
_lower_formula = inlined(bounds.lower_formula)


def empty_shapes(count: int) -> Any:
    return np.recarray(count, [(name, float) for name in Shape._fields])


@kernel
def accumulate(block: Entries, mass: Array, totals: Array, out: Masses) -> None:
    """Fill in a block's masses, given that of each level's rows and of each stratum."""
    for margin in range(len(block.stratum)):
        a, b = block.first_level[margin], block.first_level[margin + 1]
        out.missing[block.column[margin]] += mass[a]
        F = out.cumulative[a:b]
        F[-1] = totals[block.stratum[margin]] - mass[a]
        for level in range(len(F) - 1, 0, -1):
            F[level - 1] = F[level] - mass[a + level]
        out.mean_lift[margin] = fill_lifts(F, out.lift[a:b])
        fill_shape(F, out.shapes[margin])


@inlined
def fill_lifts(F: Array, lift: Array) -> float:
    """Give the mean lift, which is the positive mass. A constant margin has neither."""
    varies = False
    for level in range(1, len(F)):
        lift[level] = F[level - 1] - F[0] + F[level]
        varies |= 0 < F[level - 1] < F[level]
    return (F[-1] - F[0]) * varies


@inlined
def fill_shape(F: Array, shape: Any) -> None:
    """Restate `_core.cumulants.shape_of`, for one record of `empty_shapes`."""
    n = max(F[-1], 1.0)
    below = previous = squares = cubes = sizes = fourth_powers = lowest_gap = widest_gap = 0.0
    has_majority, two_tailed, least_gap = False, False, 2.0
    for level in range(len(F)):
        mass, u = F[level] - below, (below - (F[-1] - F[level])) / n
        square = u * u
        squares += mass * square
        cubes += mass * (square * u)
        sizes += mass * (square * abs(u))
        fourth_powers += mass * (square * square)
        if previous > 0:
            widest_gap = max(widest_gap, previous + mass)
            lowest_gap = lowest_gap or widest_gap
            least_gap = min(least_gap, (previous + mass) / n)
            two_tailed |= 3 * mass > 2 * n and level < len(F) - 1
        has_majority |= 2 * mass > n
        below, previous = F[level], mass
    shape.squares, shape.fourth_powers = squares, fourth_powers
    shape.two_tailed, shape.cubes = two_tailed, sizes if two_tailed else cubes
    shape.gap = (widest_gap if has_majority else lowest_gap) / n
    shape.least_gap = 0.0 if has_majority else least_gap


@inlined
def bound(F: Array, G: Array, method: int, upper: bool) -> float:
    """Restate the bounds of `_core.measures`, one side at a time, times the rows."""
    n, p1, p2 = F[len(F) - 1], F[0], G[0]
    if len(F) - (p1 == 0) < 2 or len(G) - (p2 == 0) < 2:
        return 0.0
    if not upper and p1 + p2 >= n:
        return (-2 if method == KENDALL else -3) * (n - p1) * (n - p2) / n
    if method != ARENDS:
        return _coupling(F, G, method == KENDALL, upper)
    rho_11 = 1.0 if len(F) > 2 and len(G) > 2 else 0.0
    if upper:
        fewer_zeros, more_zeros = (F, G) if p1 <= p2 else (G, F)
        s = _step_across(fewer_zeros, more_zeros[0])
        return _upper_formula(n, more_zeros[0], s, _step_across(more_zeros, s[1]), rho_11) / n**2
    s, t = _step_across(F, n - p2), _step_across(G, n - p1)
    u, v = _step_across(G, n - s[0]), _step_across(F, n - t[0])
    return _lower_formula(n, p1, p2, s, t, u, v, -rho_11) / n**2


@inlined
def _step_across(F: Array, level: float) -> tuple[float, float]:
    """Find F(s - 1) <= level < F(s) by bisection, for a level of at least F(0)."""
    low, high = 0, len(F)
    while high - low > 1:
        middle = (low + high) >> 1
        if F[np.uint64(middle)] <= level:
            low = middle
        else:
            high = middle
    return F[np.uint64(low)], F[np.uint64(min(low + 1, len(F) - 1))]


@inlined
def _coupling(F: Array, G: Array, kendall: bool, rising: bool) -> float:
    """Give n rho or n tau of two margins merged in the same order, or in opposite orders."""
    n = F[-1]
    i, j = 0, 0 if rising else len(G) - 1
    x_below = y_below = reached = total = 0.0
    while reached < n:
        x_step = F[i]
        y_step = G[j] if rising else n - (G[j - 1] if j > 0 else 0.0)
        step = min(x_step, y_step)
        if kendall:
            total += (step - reached) * (n - max(x_step, y_step))
        else:
            total += (step - reached) * (x_below - (n - x_step)) * (y_below - (n - y_step))
        reached = step
        if x_step == step:
            i, x_below = i + 1, step
        if y_step == step:
            j, y_below = j + (1 if rising else -1), step
    return (1 if rising else -1) * (2 * total / n if kendall else 3 * total / n**2)
