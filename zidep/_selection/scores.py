"""Each feature's evidence of an association with a target."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._checks import check_choice
from zidep._core.significance import pvalue_from_log
from zidep._input import open_target, read_compared, read_rows_by_position, read_target, unwrap
from zidep._options import RowArguments, Settings
from zidep._pairwise import Comparison, matrices, warn_of_drift
from zidep._typing import Array, TargetKind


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


def zi_spearman_score(X: Any, y: Any, *, target: TargetKind = "auto") -> tuple[Array, Array]:
    """Score each feature by its evidence of an association with the target, of either sign.

    Use it as the `score_func` of `SelectKBest`, `SelectPercentile`, `SelectFdr` or `SelectFwe`.

    Parameters
    ----------
    X : table of shape (n_rows, n_features)
        Non-negative counts or amounts. Each feature uses its own complete rows.
    y : array-like of shape (n_rows,)
        Numbers, booleans, class labels of any type, or ordered categories.
    target : {"auto", "ordered", "classes"}, default="auto"
        "ordered" measures how a feature rises or falls with y. "classes" tests each class against
        the rest, and multiplies the best p-value by the number of classes; two classes make one
        test. "auto" means "classes" for three or more unordered text labels, and else "ordered".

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
    comparison, _ = compare_with_target(X, y, target, RowArguments(), Settings())
    evidence = weigh_evidence(comparison)
    return evidence.score, evidence.pvalue


def compare_with_target(
    X: Any, y: Any, kind: TargetKind, arguments: RowArguments, job: Settings
) -> tuple[Comparison, pd.Index | None]:
    """Give the target's columns against the features, and the classes that they stand for."""
    check_choice("target", kind, TargetKind)
    table = unwrap(X)
    features = read_compared(table)
    target_source = open_target(y)
    rows = read_rows_by_position(table, arguments, target=target_source)
    target = read_target(target_source, kind, rows)
    comparison = Comparison(target.columns, features, target.rows, job)
    warn_of_drift(comparison)
    return comparison, target.classes


def weigh_evidence(comparison: Comparison) -> Evidence:
    n_classes, tested = comparison.x.n_columns, comparison.rows.counts_rows
    if n_classes == 1 and tested:
        log_p, classical = matrices(comparison, "log_pvalue")["log_pvalue"], np.zeros((1, 1))
    else:
        log_p, classical = matrices(comparison, "log_pvalue", "classical").values()
        classical = np.nan_to_num(classical)
    strength = np.abs(np.nan_to_num(log_p) / np.log(10) if tested else classical)
    # Of classes with the same evidence, take the one in which the feature is highest.
    tied = (strength >= strength.max(axis=0) * (1 - 1e-9)) & ~(np.isnan(log_p) & tested)
    best = np.where(tied, classical, -np.inf).argmax(axis=0)

    n_tests = n_classes if n_classes > 2 else 1
    log_p = np.minimum(np.fmin.reduce(log_p, axis=0) + np.log(n_tests), 0)
    score = np.abs(np.nan_to_num(log_p)) / np.log(10) if tested else strength.max(axis=0)
    return Evidence(best, log_p, score, strength.max(axis=0))
