"""The small public types that results come in."""

from dataclasses import dataclass, field
from typing import NamedTuple

from zidep._typing import Array


class Bounds(NamedTuple):
    """The least and the greatest rho, or tau, that two margins allow."""

    lower: float
    upper: float


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval, named as in `scipy.stats`."""

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` returns.

    Attributes
    ----------
    standard_error : float
        The standard deviation of the estimate over the resamples.
    confidence_interval : ConfidenceInterval
        The BCa interval for the estimate.
    normalized_interval : ConfidenceInterval
        The BCa interval for the normalized value, with the bounds recomputed in each
        resample. Resamples in which a column is constant are left out.
    bootstrap_distribution : ndarray of shape (n_resamples,)
        The estimate in each resample.
    """

    standard_error: float
    confidence_interval: ConfidenceInterval
    normalized_interval: ConfidenceInterval
    bootstrap_distribution: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class PermutationTestResult:
    """What `permutation_test` returns.

    Attributes
    ----------
    statistic : float
        The plug-in rho, which is the test statistic for every method.
    pvalue : float
        NaN if a column is constant or there are fewer than three rows.
    null_distribution : ndarray of shape (n_resamples,)
        The statistic in each random pairing of the two columns.
    """

    statistic: float
    pvalue: float
    null_distribution: Array = field(repr=False)
