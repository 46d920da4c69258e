"""Feature screening for scikit-learn: a score function and a selector."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from zidep._core.bounds import normalize
from zidep._core.margins import whole_masses
from zidep._core.significance import qvalues
from zidep._fitted import check_same_names, store_fit
from zidep._input import (
    Columns,
    has_awkward_labels,
    is_polars_frame,
    read_columns,
    read_target,
    read_weights,
    unwrap,
)
from zidep._options import check_choice, check_count, check_fdr
from zidep._pairwise import Job, compute_matrices
from zidep._typing import Array, Method, RankBy


def zi_spearman_score(X: Any, y: Any) -> tuple[Array, Array]:
    """Score each feature by its evidence of an association with the target, of either sign.

    Use it as the `score_func` of `SelectKBest`, `SelectPercentile`, `SelectFdr` or `SelectFwe`.

    Parameters
    ----------
    X : table of shape (n_rows, n_features)
        Non-negative counts or amounts. Each feature uses its own complete rows.
    y : array-like of shape (n_rows,)
        Numbers, booleans, two class labels of any type, or ordered categories.

    Returns
    -------
    scores : ndarray of shape (n_features,)
        -log10 p. It stays finite and in order where p underflows, and is 0 for a constant feature.
    pvalues : ndarray of shape (n_features,)
        Two-sided p-values, 1 for a constant feature.

    Examples
    --------
    >>> import zidep
    >>> from sklearn.feature_selection import SelectKBest
    >>> X = zidep.datasets.load_rand_hie()
    >>> y = X.pop("admissions")
    >>> SelectKBest(zidep.zi_spearman_score, k=2).fit(X, y).get_feature_names_out().tolist()
    ['outpatient_spending', 'inpatient_spending']
    """
    features = read_columns(unwrap(X))
    target = read_target(y, features.n_rows)
    (log_p,) = compute_matrices(target, features, Job(), "log_pvalue")
    return _evidence(log_p[0])


class ZISpearmanSelector(SelectorMixin, BaseEstimator):
    """Keep the features that are most clearly associated with the target.

    With neither `k` nor `fdr` it keeps n / log n features for n rows, as sure independence
    screening does. It never keeps a constant feature, and ties go to the earlier feature.

    Parameters
    ----------
    k : int, optional
        Keep at most this many features.
    fdr : float, optional
        Keep only Benjamini-Hochberg discoveries at this false discovery rate.
    rank_by : {"evidence", "rho", "normalized"}, default="evidence"
        Rank by -log10 p, or by the absolute value of rho or of the normalized value. A rare
        feature reaches its bound by luck, so use "normalized" only together with `fdr`.
    method : {"arends", "plugin"}, default="arends"
        See `ZISpearman`.
    n_jobs : int, optional
        See `zi_corr_matrix`.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        What the features were ranked by, 0 for a constant one. Weights that are not whole numbers
        give no p-values; "evidence" is then the absolute weighted classical Spearman correlation.
    pvalues_ : ndarray of shape (n_features,)
        1 for a constant feature. NaN if the weights are not whole numbers.
    rho_ : ndarray of shape (n_features,)
        Each feature's rho with the target.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if all are text.

    Examples
    --------
    >>> import zidep
    >>> X = zidep.datasets.load_rand_hie()
    >>> y = X.pop("admissions")
    >>> zidep.ZISpearmanSelector(k=2, fdr=0.01).fit(X, y).get_feature_names_out().tolist()
    ['outpatient_spending', 'inpatient_spending']
    """

    scores_: Array
    pvalues_: Array
    rho_: Array
    n_features_in_: int
    feature_names_in_: Array
    # The columns of `summary`, and each level of its index.
    _report: dict[str, Array]
    _label_levels: list[list[Any]]

    def __init__(
        self,
        *,
        k: int | None = None,
        fdr: float | None = None,
        rank_by: RankBy = "evidence",
        method: Method = "arends",
        n_jobs: int | None = None,
    ) -> None:
        self.k = k
        self.fdr = fdr
        self.rank_by = rank_by
        self.method = method
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Score the features and choose among them.

        Parameters
        ----------
        X, y
            As in `zi_spearman_score`.
        sample_weight : array-like of shape (n_rows,), optional
            Whole numbers count repeated rows. Other weights cannot be used with `fdr`.
        """
        if self.k is not None:
            check_count("k", self.k)
        check_fdr(self.fdr)
        check_choice("rank_by", self.rank_by, RankBy)
        job = Job(self.method, n_jobs=self.n_jobs)
        features = read_columns(unwrap(X))
        weights, counts_rows = read_weights(sample_weight, features.n_rows)
        if self.fdr is not None and not counts_rows:
            raise ValueError(
                "fdr needs p-values, and those need sample_weight to hold whole numbers, which "
                "count repeated rows. Use k instead."
            )
        target = read_target(y, features.n_rows, weights)
        usable = ~np.isnan(target.column(0))
        n_rows = int(usable.sum())
        if weights is not None and counts_rows:
            job, n_rows = replace(job, weights=weights[usable]), int(weights[usable].sum())
        elif weights is not None:
            job = replace(job, weights=whole_masses(weights[usable]))

        report = _measure(target.take_rows(usable), features.take_rows(usable), job, counts_rows)
        evidence = report.pop("evidence")
        ranked = evidence if self.rank_by == "evidence" else report[self.rank_by]
        report["score"] = np.abs(np.nan_to_num(ranked))
        report["kept"] = self._choose(report, n_rows)

        names = features.names
        levels = [names.get_level_values(level).tolist() for level in range(names.nlevels)]
        state = {"scores_": report["score"], "pvalues_": report["pvalue"], "rho_": report["rho"]}
        store_fit(self, features, state | {"_report": report, "_label_levels": levels})
        return self

    def transform(self, X: Any) -> Any:
        """Reduce X to the kept features. Sparse input stays sparse, and dtypes stay as they are."""
        if has_awkward_labels(X):
            check_same_names(self, X.columns)
            by_position = copy.copy(self)
            by_position.__dict__.pop("feature_names_in_", None)
            return by_position.transform(X.set_axis(range(X.shape[1]), axis=1))
        kept = super().transform(X)
        if np.ma.isMaskedArray(X) and isinstance(kept, np.ndarray):
            return X[:, self.get_support()]  # Without its mask, a missing value would be a number.
        # scikit-learn takes a Polars frame through NumPy, which gives all columns one dtype.
        if is_polars_frame(X) and is_polars_frame(kept):
            return X[:, self.get_support(indices=True).tolist()]
        return kept

    def summary(self) -> pd.DataFrame:
        """Give a row for each feature, in the order of X.

        The columns are rho, lower, upper, normalized, pvalue, qvalue, score and kept.
        """
        check_is_fitted(self)
        levels = self._label_levels
        index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
        return pd.DataFrame(self._report, index=index)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _choose(self, report: dict[str, Array], n_rows: int) -> Array:
        limit = self.k
        if self.k is None and self.fdr is None:
            limit = int(n_rows / np.log(max(n_rows, 2)))
        eligible = report["upper"] > 0  # A constant feature has no range.
        if self.fdr is not None:
            eligible &= report["qvalue"] <= self.fdr
        ranking = np.argsort(-report["score"], kind="stable")
        kept = np.zeros(len(ranking), dtype=bool)
        kept[ranking[eligible[ranking]][:limit]] = True
        return kept

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._report["kept"].copy()


def _measure(target: Columns, features: Columns, job: Job, counts_rows: bool) -> dict[str, Array]:
    """Give each feature's statistics against the target."""
    test = "log_pvalue" if counts_rows else "classical"
    matrices = compute_matrices(target, features, job, "rho", "lower", "upper", test)
    rho, lower, upper, tested = (matrix[0] for matrix in matrices)
    if counts_rows:
        evidence, p = _evidence(tested)
        q = np.nan_to_num(qvalues(np.exp(tested)), nan=1)
    else:
        evidence, (p, q) = tested, np.full((2, len(rho)), np.nan)
    report = {
        "rho": rho,
        "lower": lower,
        "upper": upper,
        "normalized": normalize(rho, lower, upper),
    }
    return report | {"pvalue": p, "qvalue": q, "evidence": evidence}


def _evidence(log_p: Array) -> tuple[Array, Array]:
    """Give -log10 p and p. Where there is no test they are 0 and 1, as selectors need numbers."""
    log_p = np.nan_to_num(log_p)
    return np.abs(log_p) / np.log(10), np.exp(log_p)
