"""One margin's shifted scores and moments, and two margins' bounds.

These are scalar versions of formulas in `_core`, which work on whole arrays. Change both together:
a test ties them. A margin comes as its cumulative masses F. The first level is
zero, and only it can be empty.
"""

from typing import Any

import numpy as np

from zidep._core.measures import bounds
from zidep._core.testing.cumulants import ScoreMoments
from zidep._pairwise.compiled.kernels.arrays import ARENDS, KENDALL, Entries, Masses
from zidep._pairwise.compiled.kernels.compiler import inlined, kernel
from zidep._typing import Array

_n3_upper_bound = inlined(bounds.n3_upper_bound)
_n3_lower_bound = inlined(bounds.n3_lower_bound)
_n3_two_valued_lower_bound = inlined(bounds.n3_two_valued_lower_bound)


def empty_moments(count: int) -> Any:
    return np.recarray(count, [(name, float) for name in ScoreMoments._fields])


@kernel
def fill_masses(block: Entries, mass: Array, totals: Array, out: Masses) -> None:
    """Fill in a block's `Masses`, given the mass of each level's rows and of each stratum.

    The zeros are not stored, so each margin is added up from the top, and they are what is left.
    """
    for margin in range(len(block.stratum)):
        zero, end = block.first_level[margin], block.first_level[margin + 1]
        missing = mass[zero]
        out.missing[block.column[margin]] += missing
        F = out.cumulative[zero:end]
        F[-1] = totals[block.stratum[margin]] - missing
        for level in range(len(F) - 1, 0, -1):
            F[level - 1] = F[level] - mass[zero + level]
        out.mean_shifted[margin] = fill_shifted_scores(F, out.shifted[zero:end])
        fill_moments(F, out.moments[margin])


@inlined
def fill_shifted_scores(F: Array, shifted: Array) -> float:
    """Fill in the shifted scores. Return their mean: the positive mass, or 0 if constant."""
    varies = False
    for level in range(1, len(F)):
        shifted[level] = F[level - 1] - F[0] + F[level]
        varies |= 0 < F[level - 1] < F[level]
    return F[-1] - F[0] if varies else 0.0


@inlined
def fill_moments(F: Array, shape: Any) -> None:
    """Fill one record of `empty_moments`. It mirrors `_core.testing.cumulants.score_moments`."""
    n = max(F[-1], 1.0)
    squares = cubes = absolute_cubes = fourth_powers = 0.0
    lowest_gap = widest_gap = 0.0
    least_gap = 2.0 * n
    has_majority = two_tailed = False
    below = previous_mass = 0.0
    for level in range(len(F)):
        mass = F[level] - below
        above = F[-1] - F[level]
        u = (below - above) / n
        square = u * u
        squares += mass * square
        cubes += mass * (square * u)
        absolute_cubes += mass * (square * abs(u))
        fourth_powers += mass * (square * square)
        if previous_mass > 0:
            gap = previous_mass + mass
            if lowest_gap == 0:
                lowest_gap = gap
            widest_gap = max(widest_gap, gap)
            least_gap = min(least_gap, gap)
            two_tailed |= 3 * mass > 2 * n and above > 0
        has_majority |= 2 * mass > n
        below = F[level]
        previous_mass = mass
    shape.squares = squares
    shape.cubes = absolute_cubes if two_tailed else cubes
    shape.fourth_powers = fourth_powers
    shape.gap = (widest_gap if has_majority else lowest_gap) / n
    shape.least_gap = 0.0 if has_majority else least_gap / n
    shape.two_tailed = two_tailed


@inlined
def n_times_bound(F: Array, G: Array, method: int, is_upper: bool) -> float:
    """Return one bound times the rows. It mirrors the `bounds` of `MEASURES` in `_core`."""
    if _is_constant(F) or _is_constant(G):
        return 0.0
    n, p1, p2 = F[len(F) - 1], F[0], G[0]
    if not is_upper and p1 + p2 >= n:  # The positive values need never meet.
        factor = 2 if method == KENDALL else 3
        return -factor * (n - p1) * (n - p2) / n
    # Unless the positive values vary, the closed form is sharp too, and needs no merge.
    positives_vary = len(F) > 2 and len(G) > 2
    if method == KENDALL or (method != ARENDS and positives_vary):
        return _n_times_sharp_bound(F, G, method == KENDALL, is_upper)

    rho_11 = 1.0 if positives_vary else 0.0
    if is_upper:
        fewer_zeros, more_zeros = (F, G) if p1 <= p2 else (G, F)
        s = _step_across(fewer_zeros, more_zeros[0])
        u = _step_across(more_zeros, s[1])
        return _n3_upper_bound(n, more_zeros[0], s, u, rho_11) / n**2
    s, t = _step_across(F, n - p2), _step_across(G, n - p1)
    if len(F) == 2:
        return _n3_two_valued_lower_bound(n, p1, t) / n**2
    if len(G) == 2:
        return _n3_two_valued_lower_bound(n, p2, s) / n**2
    u, v = _step_across(G, n - s[0]), _step_across(F, n - t[0])
    return _n3_lower_bound(n, p1, p2, s, t, u, v, -rho_11) / n**2


@inlined
def _is_constant(F: Array) -> bool:
    n_occupied = len(F) if F[0] > 0 else len(F) - 1
    return n_occupied < 2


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
def _n_times_sharp_bound(F: Array, G: Array, is_kendall: bool, is_upper: bool) -> float:
    """Merge two margins in the same order, or in opposite orders, and return n rho or n tau."""
    n = F[-1]
    direction = 1 if is_upper else -1
    i = 0
    j = 0 if is_upper else len(G) - 1
    x_below = y_below = reached = total = 0.0
    while reached < n:
        x_step = F[i]
        y_lower_levels = G[j - 1] if j > 0 else 0.0
        y_step = G[j] if is_upper else n - y_lower_levels
        step = min(x_step, y_step)
        mass = step - reached
        if is_kendall:
            total += mass * (n - max(x_step, y_step))
        else:
            total += mass * (x_below - (n - x_step)) * (y_below - (n - y_step))
        reached = step
        if x_step == step:
            i += 1
            x_below = step
        if y_step == step:
            j += direction
            y_below = step
    return direction * (2 * total / n if is_kendall else 3 * total / n**2)
