"""`ZISpearman`: Spearman's rho of one pair of columns."""

from typing import Any

from zidep._checks import resolve_method
from zidep._core.measures.spearman import conditional_rhos, rho_among_positives
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.margins import pool
from zidep._estimators.base import PairEstimator, square_entries
from zidep._results import Bounds
from zidep._scoring.protocol import PairFit
from zidep._typing import Array, NanPolicy, SpearmanMethod


class ZISpearman(PairEstimator):
    """Spearman's rho for two zero-inflated columns, with its components and bounds.

    Parameters
    ----------
    method : {"arends", "plugin"}, default="arends"
        The default is the estimator of Arends et al., which equals SciPy's if there are no zeros.
        "plugin" is rho of the sample's own distribution, and is consistent under ties. "spearman"
        means "arends". With covariates, both give the same value.
    nan_policy : {"omit", "raise"}, default="omit"
        Whether rows with a missing value are left out or refused.

    Attributes
    ----------
    rho_ : float
        The estimate.
    rho_normalized_ : float
        Rho as a share of the bound on its side. NaN if a column is constant.
    pvalue_ : float
        The two-sided p-value of independence. NaN if a column is constant, if there are fewer
        than three rows, or if the weights are not whole numbers. It allows for related rows.
    latent_correlation_ : float
        The correlation of a Gaussian copula for this pair, as in the polychoric correlation.
        Unlike rho, it can be compared between pairs. NaN if a column is constant.
    bounds_, sharp_bounds_ : Bounds
        The method's own `(lower, upper)`, and the sharp ones. They are the same for "plugin".
    p_ab_, rho_s_ab_ : ndarray of shape (2, 2)
        The shares of the four zero patterns and the conditional rhos of Theorem 1, indexed
        `[a, b]`. A component whose conditioning set is empty is NaN. All components describe the
        observed table, and are not adjusted for covariates.
    p_star_, p_dagger_, p_zero_ : ndarray of shape (2,)
        For each column: the chances that a positive value is greater, or equal, where the other
        column is zero than where it is positive; and the share of zeros.
    rho_s_star_ : float
        The part of rho among positive values.
    n_samples_ : int
        The rows used. A whole-number weight counts as that many rows.
    n_strata_ : int
        The strata that have rows, bands of exposure included; 1 without any. Each estimate and
        component is the mean over the strata that define it, weighted by their rows.
    n_features_in_ : int
        Always 2.
    feature_names_in_ : ndarray of shape (2,)
        The column names, if all are text.

    See Also
    --------
    ZIKendall : The same for Kendall's tau.
    zi_corr_matrix : One statistic for every pair of many columns.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> fit = zidep.ZISpearman().fit(df[["mental_health_visits", "mental_health_spending"]])
    >>> round(fit.rho_, 4), round(fit.bounds_.upper, 4), round(fit.rho_normalized_, 4)
    (0.0757, 0.0757, 0.9999)
    """

    rho_: float
    rho_normalized_: float
    sharp_bounds_: Bounds
    rho_s_ab_: Array
    rho_s_star_: float

    def __init__(
        self, *, method: SpearmanMethod = "arends", nan_policy: NanPolicy = "omit"
    ) -> None:
        self.method = method
        self.nan_policy = nan_policy

    def _method(self) -> str:
        return resolve_method(self.method, SpearmanMethod)

    def _measure_attributes(self, parts: Decomposition, fit: PairFit) -> dict[str, Any]:
        table, is_arends = parts.table, self._method() == "arends"
        rho_s_ab = conditional_rhos(parts, classical=is_arends)
        return {
            "sharp_bounds_": fit.sharp_bounds,
            "rho_s_ab_": pool(rho_s_ab, table.total),
            "rho_s_star_": float(pool(rho_among_positives(parts.p_ab, rho_s_ab), table.total)),
        }

    def _measure_entries(self) -> dict[str, float]:
        return {
            "sharp_lower": self.sharp_bounds_.lower,
            "sharp_upper": self.sharp_bounds_.upper,
            "rho_s_star": self.rho_s_star_,
            **square_entries("p", self.p_ab_),
            **square_entries("rho_s", self.rho_s_ab_),
        }
