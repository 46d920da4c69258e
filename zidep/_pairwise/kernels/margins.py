"""Bounds and null shapes, from margins alone.

A margin is the stretch `F[a:b]` of an array of cumulative masses. It starts with the level of
zero, and no later level is empty.
"""

import numpy as np

from zidep._core import bounds
from zidep._pairwise.kernels.common import Margins
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._typing import Array

_upper_formula = inlined(bounds.upper_formula)
_lower_formula = inlined(bounds.lower_formula)


@kernel
def accumulate(mass: Array, present: Array, margins: Margins, shapes: Array) -> None:
    """Fill in `margins` and each column's null shape, from the masses of the positive levels."""
    first, cumulative, lift = margins
    for c in range(len(present)):
        a, b = np.int64(first[c]), np.int64(first[c + 1])
        cumulative[b - 1] = present[c]
        for level in range(b - 1, a, -1):
            cumulative[level - 1] = cumulative[level] - mass[level]
        for level in range(a + 1, b):
            lift[level] = cumulative[level - 1] - cumulative[a] + cumulative[level]
        for part, value in enumerate(null_shape(cumulative, a, b)):
            shapes[part, c] = value


@kernel
def null_shape(F: Array, a: int, b: int) -> tuple[float, float, float, float]:
    """Restate `_core.significance.null_shape`."""
    if _is_constant(F, a, b):
        return np.nan, np.nan, np.nan, 0.0
    n = F[b - 1]
    below = previous = second = third = absolute = lowest_gap = widest_gap = 0.0
    has_majority = two_tailed = False
    for level in range(a, b):
        mass, score = F[level] - below, below - (n - F[level])
        second += mass * score**2
        third += mass * score**3
        absolute += mass * abs(score) ** 3
        if previous > 0:
            widest_gap = max(widest_gap, previous + mass)
            lowest_gap = lowest_gap or widest_gap
            two_tailed |= 3 * mass > 2 * n and level < b - 1
        has_majority |= 2 * mass > n
        below, previous = F[level], mass
    spread = np.sqrt(second / n)
    skewness = (absolute if two_tailed else third) / (n * spread**3)
    gap = widest_gap if has_majority else lowest_gap
    return spread / n, skewness, gap / spread, 1.0 * two_tailed


@kernel
def fill_bounds(x: Margins, y: Margins, relaxed: bool, side: Array, out: Array) -> None:
    """Give each pair of complete columns the bound on its side, unless that is 0."""
    F, G = x.cumulative, y.cumulative
    for i in range(side.shape[0]):
        a, b = np.int64(x.first[i]), np.int64(x.first[i + 1])
        for j in range(side.shape[1]):
            if side[i, j] != 0:
                c, d = np.int64(y.first[j]), np.int64(y.first[j + 1])
                out[i, j] = bound(F, a, b, G, c, d, relaxed, side[i, j] > 0)


@inlined
def bound(F: Array, a: int, b: int, G: Array, c: int, d: int, relaxed: bool, upper: bool) -> float:
    """Restate `_core.bounds.method_bounds`, one side at a time."""
    n, p1, p2 = F[b - 1], F[a], G[c]
    rho_11 = 1.0 if b - a > 2 and d - c > 2 else 0.0
    if _is_constant(F, a, b) or _is_constant(G, c, d):
        cubed = 0.0
    elif not upper and p1 + p2 >= n:
        cubed = -3 * n * (n - p1) * (n - p2)
    elif not relaxed:
        cubed = _coupling(F, a, b, G, c, d, upper)
    elif upper and p1 <= p2:
        s = _step_across(F, a, b, p2)
        cubed = _upper_formula(n, p2, s, _step_across(G, c, d, s[1]), rho_11)
    elif upper:
        t = _step_across(G, c, d, p1)
        cubed = _upper_formula(n, p1, t, _step_across(F, a, b, t[1]), rho_11)
    else:
        s, t = _step_across(F, a, b, n - p2), _step_across(G, c, d, n - p1)
        u, v = _step_across(G, c, d, n - s[0]), _step_across(F, a, b, n - t[0])
        cubed = _lower_formula(n, p1, p2, s, t, u, v, -rho_11)
    return cubed / n**3


@inlined
def _is_constant(F: Array, a: int, b: int) -> bool:
    return b - a - (F[a] == 0) < 2


@inlined
def _step_across(F: Array, a: int, b: int, level: float) -> tuple[float, float]:
    """Find F(s - 1) <= level < F(s) by bisection, for a level of at least F(0)."""
    last = b - 1
    while b - a > 1:
        middle = (a + b) >> 1
        if F[middle] <= level:
            a = middle
        else:
            b = middle
    return F[a], F[min(a + 1, last)]


@inlined
def _coupling(F: Array, a: int, b: int, G: Array, c: int, d: int, rising: bool) -> float:
    """Give n^3 rho of two margins merged in the same order, or in opposite orders."""
    n = F[b - 1]
    i, j = a, c if rising else d - 1
    x_below = y_below = reached = total = 0.0
    while reached < n:
        x_step = F[i]
        y_step = G[j] if rising else n - (G[j - 1] if j > c else 0.0)
        step = min(x_step, y_step)
        total += (step - reached) * (x_below - (n - x_step)) * (y_below - (n - y_step))
        reached = step
        if x_step == step:
            i, x_below = i + 1, step
        if y_step == step:
            j, y_below = j + (1 if rising else -1), step
    return 3 * total if rising else -3 * total
