"""`ZIKendall`: Kendall's tau of one pair of columns."""

from typing import Any

from zidep._core.measures.kendall import tau_a, tau_b, tau_from_parts
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.margins import pool
from zidep._estimators.base import PairEstimator, square_entries
from zidep._scoring.protocol import PairFit
from zidep._typing import NanPolicy


class ZIKendall(PairEstimator):
    """Kendall's tau for two zero-inflated columns, with its components and sharp bounds.

    Tau is the chance that two random rows are ordered alike in both columns, less the chance that
    they are ordered oppositely. The test of independence is that of `ZISpearman`. Tau cannot be
    adjusted for `covariates`.

    Parameters
    ----------
    nan_policy : {"omit", "raise"}, default="omit"
        Whether rows with a missing value are left out or refused.

    Attributes
    ----------
    tau_ : float
        Tau of the sample's own distribution, which is consistent under ties.
    tau_normalized_ : float
        Tau as a share of the bound on its side. NaN if a column is constant.
    tau_11_ : float
        Tau on the rows where both values are positive. NaN if there are none.
    tau_perrone_ : float
        The estimator of Perrone, van den Heuvel and Zhan, which takes tau-b for `tau_11_`. It is
        biased when positive values tie, and can pass the bounds.
    bounds_ : Bounds
        The sharp `(lower, upper)`.
    latent_correlation_ : float
        The same number as `ZISpearman`'s.
    pvalue_, p_ab_, p_star_, p_dagger_, p_zero_, n_samples_, n_strata_ : as in ZISpearman
        The test and the components are the same for both measures.
    n_features_in_, feature_names_in_ : as in ZISpearman
        The columns seen in `fit`.

    See Also
    --------
    ZISpearman : The same for Spearman's rho.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    It cites Perrone, van den Heuvel and Zhan (2023) for the decomposition of tau.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> fit = zidep.ZIKendall().fit(df[["doctor_visits", "admissions"]])
    >>> round(fit.tau_, 3), round(fit.bounds_.upper, 3), round(fit.tau_normalized_, 2)
    (0.076, 0.165, 0.46)
    """

    tau_: float
    tau_normalized_: float
    tau_11_: float
    tau_perrone_: float

    def __init__(self, *, nan_policy: NanPolicy = "omit") -> None:
        self.nan_policy = nan_policy

    def _method(self) -> str:
        return "kendall"

    def _measure_attributes(self, parts: Decomposition, fit: PairFit) -> dict[str, Any]:
        tau_11, n = tau_a(parts.both), parts.table.total
        perrone = tau_from_parts(parts, tau_b(parts.both, tau_11))
        return {"tau_11_": float(pool(tau_11, n)), "tau_perrone_": float(pool(perrone, n))}

    def _measure_entries(self) -> dict[str, float]:
        entries = {"tau_perrone": self.tau_perrone_, "tau_11": self.tau_11_}
        return entries | square_entries("p", self.p_ab_)
