"""What every bootstrap and permutation test shares: its settings, checks and warnings."""

import copy
from typing import TypeVar

import numpy as np

from zidep._checks import check_count, check_range
from zidep._core.resampling.bootstrap import Intervals, Resampled, bootstrap
from zidep._core.resampling.intervals import (
    IntervalWarning,
    few_groups_warning,
    few_positives_warning,
)
from zidep._core.resampling.units import effective_count
from zidep._core.tables.decomposition import Decomposition
from zidep._input import CheckedTable, fractional_weights_error
from zidep._scoring.sample import Sample
from zidep._typing import Array

# Beyond this, a 95% interval covers less than 92% of the time.
_MOST_VARIANCE_RATIO = 1.25

_Table = TypeVar("_Table", bound=CheckedTable)


class Resampler:
    """How to bootstrap. Every pair that it is run on gets the same random numbers."""

    def __init__(
        self, method: str, n_resamples: int, confidence_level: float, rng: np.random.Generator
    ) -> None:
        check_count("n_resamples", n_resamples, minimum=2)
        check_range("confidence_level", confidence_level, 0, 1, ends="()")
        self.method = method
        self.n_resamples = n_resamples
        self.level = confidence_level
        self._rng = copy.deepcopy(rng)

    def run(
        self, pairs: Resampled, more: tuple[str, ...] = (), rng: np.random.Generator | None = None
    ) -> tuple[list[Array], list[Intervals]]:
        """Resample, and move `rng` on if one is given."""
        rng = copy.deepcopy(self._rng) if rng is None else rng
        return bootstrap(pairs, self.n_resamples, self.level, rng, more)


# One pair's number, its intervals, and why some of those are not sound.
PairIntervals = tuple[int, Intervals, IntervalWarning | None]


def listed_columns(columns: _Table, positions: Array) -> tuple[_Table, Array]:
    """Return the columns that occur, in a form that is cheap to take from, and each one's place."""
    used, places = np.unique(positions, return_inverse=True)
    return columns.take(used).by_column(), places


def check_resampling(sample: Sample) -> None:
    if sample.rows.has_coordinates:
        raise coordinates_error()
    if not sample.has_frequency_weights:
        raise fractional_weights_error("Resampling")
    if sample.n_rows.sum() == 0:
        raise ValueError("There are no rows to resample: each row so far had a missing value.")
    if sample.groups is not None and sample.groups.group.max() == 0:
        raise one_group_error()


def one_group_error() -> ValueError:
    return ValueError("Resampling needs several groups, but groups has one label only.")


def coordinates_error() -> ValueError:
    return ValueError(
        "Intervals and permutation tests cannot be used with coordinates: resampling single rows "
        "would part them from their neighbours. Cut the times or the map into blocks that are far "
        "wider than the pattern, and pass those as groups in place of coordinates."
    )


def group_levels_warning(variance_ratio: float) -> str | None:
    """Say if the other levels of groups make a pair vary more than its combined labels do."""
    if not variance_ratio > _MOST_VARIANCE_RATIO:
        return None
    return (
        "Resampling keeps only the combined labels of groups whole, but their separate columns "
        f"make the variance up to {variance_ratio:.1f} times as large. So intervals are too "
        "narrow, and permutation p-values too small. For those, pass the coarsest column alone as "
        "groups. The usual p-values allow for all columns."
    )


def both_positive_warning(sample: Sample) -> IntervalWarning | None:
    patterns = Decomposition(sample.table).patterns.sum(axis=-1)
    return few_positives_warning(patterns.astype(np.int64))


def group_sizes_warning(group: Array, weights: Array | None) -> str | None:
    sizes = np.bincount(group, weights)
    return few_groups_warning(len(sizes), effective_count(sizes))
