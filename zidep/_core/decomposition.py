"""A table split by which values are zero, and the components that rho and tau share."""

from functools import cached_property

import numpy as np

from zidep._core.margins import Margin, ratio
from zidep._core.table import Table
from zidep._typing import Array


class Decomposition:
    """The four parts of a table. Components have their own indices first and the strata last.

    A component whose conditioning set is empty is NaN. Its weight in rho and tau is 0.
    """

    def __init__(self, table: Table) -> None:
        x_positive, y_positive = table.x.rank > 0, table.y.rank > 0
        self.table = table
        self.x_only = table.where(x_positive & ~y_positive)
        self.y_only = table.where(~x_positive & y_positive)
        self.both = table.where(x_positive & y_positive)

    @cached_property
    def patterns(self) -> Array:
        """The masses with a = [X > 0] and b = [Y > 0], indexed [a, b]."""
        x_only, y_only, both = self.x_only.total, self.y_only.total, self.both.total
        return np.array([[self.table.total - x_only - y_only - both, y_only], [x_only, both]])

    @cached_property
    def p_ab(self) -> Array:
        return ratio(self.patterns, self.table.total)

    @property
    def both_positive(self) -> Array:
        """The mass with both positive: as observed, and as expected under independence."""
        (_, y_only), (x_only, both) = self.patterns
        return np.array([both, ratio((x_only + both) * (y_only + both), self.table.total)])

    @property
    def p_zero(self) -> Array:
        return ratio(self.patterns[0, 0] + self.patterns[[0, 1], [1, 0]], self.table.total)

    @property
    def p_star(self) -> Array:
        return self._comparisons[:, 0]

    @property
    def p_dagger(self) -> Array:
        return self._comparisons[:, 1]

    @property
    def zero_terms(self) -> Array:
        """All that involves a zero. Rho has three times this, and tau twice."""
        (p00, p01), (p10, p11) = self.p_ab
        shifts = 1 - 2 * self.p_star - self.p_dagger
        x_shift, y_shift = np.where(np.isnan(shifts), 0, shifts)
        return p11 * (p10 * x_shift + p01 * y_shift) + (p00 * p11 - p01 * p10)

    @cached_property
    def _comparisons(self) -> Array:
        x = _compare(self.x_only.x_margin, self.both.x_margin)
        return np.array([x, _compare(self.y_only.y_margin, self.both.y_margin)])


def _compare(first: Margin, second: Margin) -> tuple[Array, Array]:
    """Give P(A > B) and P(A = B) for independent A and B with these margins."""
    pairs = first.total * second.total
    below = second.cumulative - second.mass
    return ratio(first.sum(below), pairs), ratio(first.sum(second.mass), pairs)
