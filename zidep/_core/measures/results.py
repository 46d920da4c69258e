"""From a pair's sums to its estimate, bounds and normalized value.

Fits, strata, resamples, tables and matrices all take this one step.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from zidep._core.measures.bounds import normalize
from zidep._core.measures.methods import Measure
from zidep._core.numerics.segments import Segments
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import ratio
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class PairResult:
    """Some pairs' complete rows n, and n times their estimates and bounds.

    These sums add up over strata. A sum that nobody has asked for is NaN.
    """

    n: Array
    n_times_estimate: Array | float = np.nan
    n_times_lower: Array | float = np.nan
    n_times_upper: Array | float = np.nan

    @classmethod
    def in_strata(cls, table: JointTable, measure: Measure) -> Self:
        """Measure each stratum of a table. One without rows adds nothing."""
        n = table.total
        values = measure.estimate(table), *measure.bounds(table.x_margin, table.y_margin)
        return cls(n, *(np.where(n > 0, n * value, 0) for value in values))

    def pooled(self, parts: Segments | None = None) -> "PairResult":
        """Add up the strata of each part, or all of them."""
        parts = parts or Segments.of_lengths([self.n.shape[-1]])
        sums = self.n, self.n_times_estimate, self.n_times_lower, self.n_times_upper
        return PairResult(*(parts.sum(np.asarray(values)) for values in sums))

    @property
    def estimate(self) -> Array:
        return ratio(self.n_times_estimate, self.n)

    @property
    def lower(self) -> Array:
        return ratio(self.n_times_lower, self.n)

    @property
    def upper(self) -> Array:
        return ratio(self.n_times_upper, self.n)

    @property
    def normalized(self) -> Array:
        return normalize(self.n_times_estimate, self.n_times_lower, self.n_times_upper)

    def as_dict(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("estimate", "lower", "upper", "normalized")}
