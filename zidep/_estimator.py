"""`ZISpearman`: everything about one pair of columns."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from zidep._core.bootstrap import bootstrap, reason_for_doubt
from zidep._core.bounds import normalize, relaxed_bounds, sharp_bounds
from zidep._core.decomposition import decompose
from zidep._core.margins import ratio, whole_masses
from zidep._core.permutation import MAX_ROWS, permutation_test
from zidep._core.significance import table_log_pvalue
from zidep._core.table import Table, encode, tabulate
from zidep._fitted import check_same_names, store_fit
from zidep._input import Columns, concatenate_exactly, read_columns, read_weights, unwrap
from zidep._options import as_generator, check_choice, check_count, check_range
from zidep._results import BootstrapResult, Bounds, PermutationTestResult
from zidep._typing import Alternative, Array, Method, NanPolicy, Seed


class ZISpearman(BaseEstimator):
    """Spearman's rho for two zero-inflated columns, with its components and bounds.

    Parameters
    ----------
    method : {"arends", "plugin"}, default="arends"
        "arends" is the estimator of Arends et al., which equals SciPy's when there are no zeros.
        "plugin" is rho of the sample's own distribution, and is consistent under ties.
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
        than three rows, or if the weights are not whole numbers.
    bounds_, sharp_bounds_ : Bounds
        The method's own `(lower, upper)`, and the sharp ones. They are the same for "plugin".
    p_ab_, rho_s_ab_ : ndarray of shape (2, 2)
        The shares of the four zero patterns and the conditional rhos of Theorem 1, indexed
        `[a, b]`. A component whose conditioning set is empty is NaN.
    p_star_, p_dagger_, p_zero_ : ndarray of shape (2,)
        For each column: the chances that a positive value is greater, or equal, where the other
        column is zero than where it is positive; and the share of zeros.
    rho_s_star_ : float
        The part of rho among positive values.
    n_samples_ : int
        The rows used. A whole-number weight counts as that many rows.
    n_features_in_ : int
        Always 2.
    feature_names_in_ : ndarray of shape (2,)
        The column names, if all are text.

    See Also
    --------
    zi_corr_matrix : One statistic for every pair of many columns.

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
    pvalue_: float
    bounds_: Bounds
    sharp_bounds_: Bounds
    p_ab_: Array
    rho_s_ab_: Array
    p_star_: Array
    p_dagger_: Array
    p_zero_: Array
    rho_s_star_: float
    n_samples_: int
    n_features_in_: int
    feature_names_in_: Array
    # The joint table as the x value, y value and mass of each cell, and how it was made.
    _cells: tuple[Array, Array, Array]
    _n_rows: int
    _counts_rows: bool
    _fitted_method: Method

    def __init__(self, *, method: Method = "arends", nan_policy: NanPolicy = "omit") -> None:
        self.method = method
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate rho.

        Parameters
        ----------
        X : table of shape (n_rows, 2)
            Non-negative counts or amounts.
        y : ignored
        sample_weight : array-like of shape (n_rows,), optional
            Whole numbers count repeated rows. Other weights give an estimate but no inference.
        """
        columns = self._read(X)
        table, n_rows, counts_rows = _tabulate_rows(columns, sample_weight)
        if n_rows == 0:
            first, second = columns.names.tolist()
            raise ValueError(
                f"Columns {first!r} and {second!r} have no rows to compare: each row has a "
                "missing value or a weight of 0."
            )
        return self._store(columns, table, n_rows, counts_rows)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add a chunk of rows, with the same result as one `fit` on all rows so far.

        A rejected chunk changes nothing. Until a complete row has come, the estimates are NaN.
        The parameters are those of `fit`.
        """
        columns = self._read(X)
        check_same_names(self, columns.feature_names)
        table, n_rows, counts_rows = _tabulate_rows(columns, sample_weight)
        if hasattr(self, "rho_"):
            x, y, mass = map(concatenate_exactly, self._cells, _cells_of(table))
            table = tabulate(encode(x), encode(y), mass)
            n_rows += self._n_rows
            counts_rows = counts_rows and self._counts_rows and bool(table.total < 2**53)
            names = getattr(self, "feature_names_in_", None)
            columns = replace(columns, labels=None if names is None else pd.Index(names))
        return self._store(columns, table, n_rows, counts_rows)

    def summary(self) -> pd.Series:
        """Give all that was fitted as one labelled Series.

        Examples
        --------
        >>> import zidep
        >>> fit = zidep.ZISpearman().fit([[0, 0], [0, 1], [1, 0], [2, 3], [3, 3]])
        >>> fit.summary()[["rho", "lower", "upper", "p_11"]].round(3).to_dict()
        {'rho': 0.648, 'lower': -0.872, 'upper': 0.936, 'p_11': 0.4}
        """
        check_is_fitted(self)
        entries = {
            "n": self.n_samples_,
            "rho": self.rho_,
            "lower": self.bounds_.lower,
            "upper": self.bounds_.upper,
            "normalized": self.rho_normalized_,
            "pvalue": self.pvalue_,
            "sharp_lower": self.sharp_bounds_.lower,
            "sharp_upper": self.sharp_bounds_.upper,
            "rho_s_star": self.rho_s_star_,
        }
        for name, square in (("p", self.p_ab_), ("rho_s", self.rho_s_ab_)):
            entries |= {f"{name}_{a}{b}": square[a, b] for a in (0, 1) for b in (0, 1)}
        for name in ("p_zero", "p_star", "p_dagger"):
            entries[f"{name}_x"], entries[f"{name}_y"] = getattr(self, f"{name}_")
        return pd.Series(entries, dtype=float, name=self._fitted_method)

    def bootstrap(
        self, n_resamples: int = 1000, *, confidence_level: float = 0.95, random_state: Seed = None
    ) -> BootstrapResult:
        """Give a standard error and confidence intervals by resampling the rows.

        For counts, the cost does not grow with the rows. It warns when too few rows have both
        values positive for an interval to keep its level.

        Parameters
        ----------
        n_resamples : int, default=1000
        confidence_level : float, default=0.95
        random_state : int, Generator or RandomState, optional

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> fit = zidep.ZISpearman().fit(df[["doctor_visits", "admissions"]])
        >>> [round(end, 2) for end in fit.bootstrap(random_state=0).confidence_interval]
        [0.1, 0.13]
        """
        table = self._table_to_resample()
        check_count("n_resamples", n_resamples, minimum=2)
        check_range("confidence_level", confidence_level, 0, 1, ends="()")
        rng = as_generator(random_state)
        if doubt := reason_for_doubt(np.rint(self.p_ab_ * self.n_samples_).astype(int)):
            warnings.warn(
                f"{doubt} pvalue_ and permutation_test stay valid.", UserWarning, stacklevel=2
            )
        return bootstrap(table, self._fitted_method, n_resamples, confidence_level, rng)

    def permutation_test(
        self,
        n_resamples: int = 9999,
        *,
        alternative: Alternative = "two-sided",
        random_state: Seed = None,
    ) -> PermutationTestResult:
        """Test independence by pairing the two columns at random.

        For counts it draws whole tables with the same margins, so the cost does not grow with the
        rows. The test is the same for both methods.

        Parameters
        ----------
        n_resamples : int, default=9999
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            "greater" tests for a positive association. "two-sided" doubles the smaller tail.
        random_state : int, Generator or RandomState, optional

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> fit = zidep.ZISpearman().fit(df[["doctor_visits", "admissions"]])
        >>> fit.permutation_test(alternative="greater", random_state=0).pvalue
        0.0001
        """
        table = self._table_to_resample()
        check_count("n_resamples", n_resamples)
        check_choice("alternative", alternative, Alternative)
        if self.n_samples_ >= MAX_ROWS:
            raise ValueError(
                f"permutation_test takes fewer than {MAX_ROWS:,} rows; got {self.n_samples_:,}. "
                "Use pvalue_ instead."
            )
        return permutation_test(table, n_resamples, alternative, as_generator(random_state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def _read(self, X: Any) -> Columns:
        check_choice("method", self.method, Method)
        check_choice("nan_policy", self.nan_policy, NanPolicy)
        source = unwrap(X, allow_vector=True)
        width = source.shape[1]
        # A misread file comes as one column, and its values tell more than its width does.
        columns = read_columns(source, self.nan_policy) if width <= 2 else None
        if columns is None or width != 2:
            raise ValueError(
                f"X has {width} features, but ZISpearman is expecting 2 features as input: the two "
                "columns of one pair. For any other number of columns, use zi_corr_matrix."
            )
        return columns

    def _store(self, columns: Columns, table: Table, n_rows: int, counts_rows: bool) -> Self:
        state = _estimate(table, self.method, counts_rows) | {
            "n_samples_": int(table.total) if counts_rows else n_rows,
            "_cells": _cells_of(table),
            "_n_rows": n_rows,
            "_counts_rows": counts_rows,
            "_fitted_method": self.method,
        }
        store_fit(self, columns, state)
        return self

    def _table_to_resample(self) -> Table:
        check_is_fitted(self)
        if not self._counts_rows:
            raise ValueError(
                "Resampling needs sample_weight to hold whole numbers, which count repeated rows. "
                "Other weights do not say how many observations there are."
            )
        if self.n_samples_ == 0:
            raise ValueError("There are no rows to resample: each row so far had a missing value.")
        x, y, mass = self._cells
        return tabulate(encode(x), encode(y), mass)


def _tabulate_rows(columns: Columns, sample_weight: Any) -> tuple[Table, int, bool]:
    """Give the table of the usable rows, their number, and whether its masses count rows."""
    weights, counts_rows = read_weights(sample_weight, columns.n_rows)
    x, y = columns.column(0), columns.column(1)
    if columns.has_missing or weights is not None:
        usable = ~(np.isnan(x) | np.isnan(y))
        if weights is not None:
            usable &= weights > 0
            weights = weights[usable]
        x, y = x[usable], y[usable]
    table = tabulate(encode(x), encode(y), weights)
    x_values = columns.exact_values(0, table.x_values)
    y_values = columns.exact_values(1, table.y_values)
    return replace(table, x_values=x_values, y_values=y_values), len(x), counts_rows


def _cells_of(table: Table) -> tuple[Array, Array, Array]:
    return table.x_values[table.x], table.y_values[table.y], table.mass


def _estimate(table: Table, method: Method, counts_rows: bool) -> dict[str, Any]:
    if not counts_rows:
        table = table.with_mass(whole_masses(table.mass))
    components = decompose(table, method)
    rho = components.rho
    sharp = sharp_bounds(table.x_margin, table.y_margin)
    bounds = relaxed_bounds(table.x_margin, table.y_margin) if method == "arends" else sharp
    return {
        "rho_": float(rho),
        "rho_normalized_": float(normalize(rho, *bounds)),
        "pvalue_": float(np.exp(table_log_pvalue(table))) if counts_rows else np.nan,
        "bounds_": Bounds(*map(float, bounds)),
        "sharp_bounds_": Bounds(*map(float, sharp)),
        "p_ab_": components.p_ab,
        "rho_s_ab_": components.rho_s_ab,
        "p_star_": components.p_star,
        "p_dagger_": components.p_dagger,
        "p_zero_": ratio(np.array([table.x_margin[0], table.y_margin[0]]), table.total),
        "rho_s_star_": float(components.rho_s_star),
    }
