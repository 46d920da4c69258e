"""Each feature's evidence of an association with a target."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from zidep._core.testing.significance import pvalue_from_log
from zidep._options import RowArguments, Settings
from zidep._pairwise import Quantity
from zidep._selection.screening import Screening
from zidep._typing import Array, TableLike, TargetKind, VectorLike


class Evidence(NamedTuple):
    """For each feature: the target's column that suits it best, and how well.

    `log_p` allows for that choice, and is NaN where there is no test. `score` is -log10 p, or
    without p-values the size of the classical correlation. `tie_break` orders equal scores.
    """

    best: Array
    log_p: Array
    score: Array
    tie_break: Array

    @property
    def pvalue(self) -> Array:
        """1 where there is no test, as selectors need numbers."""
        return pvalue_from_log(np.nan_to_num(self.log_p))


def zi_spearman_score(
    X: TableLike, y: VectorLike, *, target: TargetKind = "auto"
) -> tuple[Array, Array]:
    """Score each feature by its evidence of an association with the target, of either sign.

    Use it as the `score_func` of `SelectKBest`, `SelectPercentile`, `SelectFdr` or `SelectFwe`.

    Parameters
    ----------
    X : table of shape (n_rows, n_features)
        Non-negative counts or amounts. Each feature uses its own complete rows.
    y : array-like of shape (n_rows,)
        Numbers, booleans, class labels of any type, or ordered categories.
    target : {"auto", "ordered", "classes"}, default="auto"
        With "ordered", it measures how a feature rises or falls with y. "classes" tests each class
        against the rest, and multiplies the best p-value by the number of classes; two classes make
        one test. "auto" means "classes" for three or more unordered text labels, and else
        "ordered".

    Returns
    -------
    scores : ndarray of shape (n_features,)
        -log10 p. It stays finite and in order where p underflows, and is 0 for a constant feature.
    pvalues : ndarray of shape (n_features,)
        Two-sided p-values, 1 for a constant feature.

    See Also
    --------
    ZISpearmanSelector : A selector that also adjusts for strata and covariates.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> import zidep
    >>> from sklearn.feature_selection import SelectKBest
    >>> X = zidep.datasets.load_rand_hie()
    >>> y = X.pop("admissions")
    >>> SelectKBest(zidep.zi_spearman_score, k=2).fit(X, y).get_feature_names_out().tolist()
    ['outpatient_spending', 'inpatient_spending']
    """
    screening = Screening(X, y, target, RowArguments(), Settings())
    evidence = weigh_evidence(measure_target(screening), screening.rows.has_pvalues)
    return evidence.score, evidence.pvalue


def measure_target(screening: Screening, *more: Quantity) -> dict[Quantity, Array]:
    """Go over the features once, for all that the evidence needs and for any other quantities."""
    if screening.classes is None and screening.rows.has_pvalues:
        return screening.measure("log_pvalue", *more)
    return screening.measure("log_pvalue", "classical", *more)


def strengths(found: dict[Quantity, Array], has_pvalues: bool) -> Array:
    """Return -log10 p of each test, or without p-values the size of the classical correlation."""
    values = found["log_pvalue"] / np.log(10) if has_pvalues else found["classical"]
    return np.abs(np.nan_to_num(values))


def weigh_evidence(
    found: dict[Quantity, Array], has_pvalues: bool, among: Array | None = None
) -> Evidence:
    """Find each feature's best column of the target, of all or `among` those of a mask."""
    log_p, strength = found["log_pvalue"], strengths(found, has_pvalues)
    if among is not None:
        log_p = np.where(among | np.isnan(log_p), log_p, 0)
        strength = np.where(among, strength, 0)
    strongest = strength.max(axis=0)
    # Of classes with the same evidence, take the one in which the feature is highest.
    tied = strength >= strongest * (1 - 1e-9)
    if has_pvalues:
        tied &= ~np.isnan(log_p)
    height = np.nan_to_num(found.get("classical", 0.0))
    best = np.where(tied, height, -np.inf).argmax(axis=0)

    n_classes = len(log_p)
    n_tests = n_classes if n_classes > 2 else 1
    log_p = np.minimum(np.fmin.reduce(log_p, axis=0) + np.log(n_tests), 0)
    score = np.abs(np.nan_to_num(log_p)) / np.log(10) if has_pvalues else strongest
    return Evidence(best, log_p, score, tie_break=strongest)
