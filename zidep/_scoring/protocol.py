"""What ranks and models each have to provide."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from zidep._core.numerics.segments import Segments
from zidep._core.resampling.bootstrap import Resampled
from zidep._input import CheckedTable, Operands, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison
from zidep._results import Bounds
from zidep._scoring.resampling import PairIntervals, Resampler
from zidep._scoring.sample import Sample
from zidep._typing import Array


class PairFit(NamedTuple):
    """What an estimator reports. `latent` is None if it can be found from the table later.

    `variance_ratio` is the quantity of that name if groups has several columns, and else 1.
    """

    estimate: float
    lower: float
    upper: float
    normalized: float
    pvalue: float
    sharp_bounds: Bounds
    variance_ratio: float
    latent: float | None = None


class Scoring(Protocol):
    # The most pairs that a table may have intervals for.
    most_intervals: int

    def compare(
        self,
        x: CheckedTable,
        y: CheckedTable | None,
        rows: Rows,
        settings: Settings,
        operands: Operands | None,
    ) -> Comparison:
        """Prepare many pairs, and warn if the rows' differences are not fully adjusted for."""

    def bootstrap_pairs(
        self,
        comparison: Comparison,
        x: Array,
        y: Array,
        resampler: Resampler,
        more: tuple[str, ...],
    ) -> Iterator[PairIntervals]:
        """Yield the intervals of the pairs `x[k]`, `y[k]`, in any order."""

    def fit_pair(self, sample: Sample, method: str) -> PairFit:
        """Measure and test one pair, with the same warnings as `compare`."""

    def by_stratum(self, sample: Sample, method: str, parts: Segments) -> dict[str, Array]:
        """Return the estimate, its bounds, its normalized value and p for each part's strata."""

    def resampled(self, sample: Sample, method: str) -> Resampled:
        """Return one pair in the form that the bootstrap takes."""
