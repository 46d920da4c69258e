"""Find the counts behind a column's values, if some transform has hidden them.

Each function takes the distinct positive `values`, which rise, and the rows or `mass` of each.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from zidep._typing import Array

# Besides doing nothing, these undo log1p in the bases e, 2 and 10, a square root, and an arcsinh.
INVERSES: tuple[Callable[[Any], Any], ...] = (
    np.positive,
    np.expm1,
    lambda values: np.exp2(values) - 1,
    lambda values: np.power(10.0, values) - 1,
    np.square,
    np.sinh,
)
# A pattern in fewer rows could be chance.
FEWEST_ROWS = 10

# What single precision may take from a count, and what a logarithm with two decimals may.
_ROUNDING, _COARSE_ROUNDING = 2e-6, 0.006
# Beyond the first of these, single precision cannot show that a count is whole.
_LARGEST_CHECKED, _LARGEST_RECOVERED = 1e4, 1e9
# So many of the lowest values must lie this near to equal steps.
_CHECKED_STEPS, _STEP_ROUNDING = 12, 0.05
# Zeros must be missing where the lowest two counts predict so many.
_FEWEST_MISSING_ZEROS = 8


class Recovery(NamedTuple):
    """A positive value x stands for (max(round((f(x) - start) / step), 1) - pseudocount) / factor.

    f is `INVERSES[inverse]`. The defaults leave whole numbers as they are.
    """

    inverse: int = 0
    start: float = 0.0
    step: float = 1.0
    pseudocount: float = 0.0
    factor: float = 1.0

    def counts(self, values: Array) -> Array:
        """NaN stays NaN."""
        steps = (INVERSES[self.inverse](values) - self.start) / self.step
        return (np.maximum(np.rint(steps), 1) - self.pseudocount) / self.factor


def find_recovery(values: Array, mass: Array, has_zeros: bool) -> Recovery | None:
    """Return None for amounts."""
    recovery = _to_whole_numbers(values, mass)
    if recovery is None or len(values) < 2:
        return recovery

    counts = recovery.counts(values)
    if not has_zeros and _lacks_its_zeros(*mass[:2]):
        recovery = recovery._replace(pseudocount=counts[0])
        counts -= counts[0]
    if mass[counts > 0].sum() >= FEWEST_ROWS:
        recovery = recovery._replace(factor=float(np.gcd.reduce(counts.astype(np.int64))))
    return recovery


def _lacks_its_zeros(ones: float, twos: float) -> bool:
    """Poisson mixtures with f1 ones and f2 twos have f1^2 / (2 f2) zeros or more (Chao 1984)."""
    return ones * (ones - 1) / (2 * (twos + 1)) >= _FEWEST_MISSING_ZEROS


def _to_whole_numbers(values: Array, mass: Array) -> Recovery | None:
    """Try the surest ways first. The later ones need ties, or prices would pass for counts."""
    is_tied = len(values) > 1 and mass.sum() >= max(2 * len(values), FEWEST_ROWS)
    is_fraction = np.floor(values) < values
    if not is_fraction.any():
        could_be_scaled = is_tied and values[0] > 2 and len(values) > 3
        return (could_be_scaled and _in_equal_steps(values, mass)) or Recovery()

    with np.errstate(over="ignore"):
        usable = [k for k, f in enumerate(INVERSES) if f(values[-1]) < _LARGEST_RECOVERED]
    for inverse in usable:
        if _are_whole_once_undone(INVERSES[inverse], values, is_fraction):
            return Recovery(inverse)
    for inverse in usable if is_tied else []:
        undone = INVERSES[inverse](values)
        if np.rint(undone[:2]).tolist() == [1, 2] and _are_whole(undone, _COARSE_ROUNDING):
            return Recovery(inverse)
        if recovery := _in_equal_steps(undone, mass):
            return recovery._replace(inverse=inverse)
    return Recovery() if _are_nearly_whole(values, mass) else None


def _are_whole_once_undone(
    inverse: Callable[[Any], Any], values: Array, is_fraction: Array
) -> bool:
    """Most fractions must give counts that are small enough to tell."""
    fractions = values[is_fraction]
    if (
        inverse(values[0]) <= 0.5
        or inverse(fractions[(len(fractions) - 1) // 2]) >= _LARGEST_CHECKED
    ):
        return False
    undone = inverse(fractions)
    return _are_whole(undone[undone < _LARGEST_CHECKED], _ROUNDING)


def _in_equal_steps(values: Array, mass: Array) -> Recovery | None:
    """A multiple, a fractional pseudocount or a background leaves x = start + step * count."""
    lowest = values[:_CHECKED_STEPS]
    counts = np.arange(1, len(lowest) + 1)
    # Only up to the first count that no row has.
    is_next = np.diff(lowest) < 1.5 * (lowest[1] - lowest[0])
    n_dense = 1 + int(np.cumprod(is_next).sum())
    if n_dense < min(len(values), 3) or mass[0] < FEWEST_ROWS / 2:
        return None

    step, start = np.polyfit(counts[:n_dense], lowest[:n_dense], 1)
    steps = (values - start) / step
    steps = steps[steps < 2 * n_dense]
    are_even = np.abs(steps - np.rint(steps)).max() <= _STEP_ROUNDING
    return Recovery(0, start, step) if are_even and start <= _STEP_ROUNDING * step else None


def _are_nearly_whole(values: Array, mass: Array) -> bool:
    """Shared reads, or a background that differs between rows, leave most values nearly whole."""
    rounded = np.maximum(np.rint(values), 1)
    distance = np.abs(values - rounded)
    if np.average(distance == 0, weights=mass) > 0.5:
        return True
    ones, twos = mass[rounded == 1].sum(), mass[rounded == 2].sum()
    return bool(np.average(distance < 0.25, weights=mass) > 0.9 and min(ones, twos) >= FEWEST_ROWS)


def _are_whole(values: Array, rounding: float) -> bool:
    return bool((np.abs(values - np.rint(values)) <= rounding * (values + 1)).all())
