"""A table split by which values are zero, and the components that rho and tau share."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin, ratio
from zidep._typing import Array


class Decomposition:
    """The four parts of a table. Components have their own indices first and the strata last.

    A component whose conditioning set is empty is NaN. Its weight in rho and tau is 0.
    """

    def __init__(self, table: JointTable) -> None:
        x_positive, y_positive = table.x.rank > 0, table.y.rank > 0
        self.table = table
        self.x_only = table.where(x_positive & ~y_positive)
        self.y_only = table.where(~x_positive & y_positive)
        self.both = table.where(x_positive & y_positive)

    @cached_property
    def patterns(self) -> Array:
        """The masses with a = [X > 0] and b = [Y > 0], indexed [a, b]."""
        x_only, y_only, both = self.x_only.total, self.y_only.total, self.both.total
        neither = self.table.total - x_only - y_only - both
        return np.array([[neither, y_only], [x_only, both]])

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
        (neither, y_only), (x_only, _) = self.patterns
        return ratio(np.array([neither + y_only, neither + x_only]), self.table.total)

    @property
    def p_star(self) -> Array:
        """For X and for Y: the chance that a value is greater where it alone is positive."""
        return self._means(lambda both: both.cumulative - both.mass)

    @property
    def p_dagger(self) -> Array:
        """The chance that the two values are equal."""
        return self._means(lambda both: both.mass)

    @property
    def zero_terms(self) -> Array:
        """All that involves a zero. Rho has three times this, and tau twice."""
        (p00, p01), (p10, p11) = self.p_ab
        # These are 1 - 2 p_star - p_dagger, in a form that does not cancel.
        x_shift, y_shift = np.nan_to_num(self._means(lambda both: -both.scores))
        return p11 * (p10 * x_shift + p01 * y_shift) + (p00 * p11 - p01 * p10)

    def _means(self, mass_of: Callable[[Margin], Array]) -> Array:
        """Average a share of the shared rows over the rows where only X, or only Y, is positive.

        `mass_of` takes a margin of the shared rows, and gives some mass for each of its levels.
        """
        x = self.x_only.x_margin, self.both.x_margin
        y = self.y_only.y_margin, self.both.y_margin
        return np.array(
            [ratio(alone.sum(mass_of(both)), alone.total * both.total) for alone, both in (x, y)]
        )
