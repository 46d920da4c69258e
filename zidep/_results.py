"""The small public types that results come in."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass, field
from typing import Any, NamedTuple

from zidep._typing import Array
from zidep._warnings import warn


class Bounds(NamedTuple):
    """The least and the greatest rho, or tau, that two margins allow.

    Attributes
    ----------
    lower, upper : float
        The bounds. No pairing of the two columns gives a value outside them.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    """

    lower: float
    upper: float


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval, named as in `scipy.stats`.

    Attributes
    ----------
    low, high : float
        The ends. Both are NaN if the interval is undefined.
    """

    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult:
    """The standard error and the intervals that `bootstrap` returns.

    Attributes
    ----------
    standard_error : float
        The standard deviation of the estimate over the resamples.
    confidence_interval : ConfidenceInterval
        The interval for the estimate: BCa, widened if there are few groups or few small strata.
    normalized_interval : ConfidenceInterval
        The interval for the normalized value, with the bounds recomputed in each resample.
        Resamples in which a column is constant are left out.
    latent_interval : ConfidenceInterval
        The interval for the latent correlation, from the same resamples. It is computed when it
        is first read or printed, which takes as long as the bootstrap did.
    bootstrap_distribution : ndarray of shape (n_resamples,)
        The estimate in each resample.
    """

    standard_error: float
    confidence_interval: ConfidenceInterval
    normalized_interval: ConfidenceInterval
    bootstrap_distribution: Array = field(repr=False)
    _find_latent_interval: InitVar[Callable[[], ConfidenceInterval] | None] = None
    _latent_doubt: InitVar[str | None] = None

    def __post_init__(
        self, find: Callable[[], ConfidenceInterval] | None, warning: str | None
    ) -> None:
        vars(self).update(_find_latent_interval=find, _latent_doubt=warning)

    @property
    def latent_interval(self) -> ConfidenceInterval:
        """NaN in a stored result that lacks it. Run `bootstrap` again to get it."""
        if warning := vars(self).get("_latent_doubt"):
            warn(warning)
        return self._found_latent_interval()

    def __repr__(self) -> str:
        names = "standard_error", "confidence_interval", "normalized_interval", "latent_interval"
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"BootstrapResult({fields})"

    def __getstate__(self) -> dict[str, Any]:
        """Store the interval itself, and not the private function that finds it."""
        self._found_latent_interval()
        return vars(self) | {"_find_latent_interval": None}

    def _found_latent_interval(self) -> ConfidenceInterval:
        state = vars(self)
        if "latent_interval" not in state:
            find = state.get("_find_latent_interval")
            undefined = ConfidenceInterval(float("nan"), float("nan"))
            state["latent_interval"] = undefined if find is None else find()
        return state["latent_interval"]


@dataclass(frozen=True, eq=False)
class PermutationTestResult:
    """The result of `permutation_test`.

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
