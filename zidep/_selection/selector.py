"""`ZISpearmanSelector`: keep the features that go with a target."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from zidep._checks import (
    check_choice,
    check_count,
    check_fdr,
    check_flag,
    check_n_jobs,
    check_range,
    resolve_method,
)
from zidep._compat.sklearn import wanted_output
from zidep._core.measures.methods import MEASURES
from zidep._input import (
    Source,
    as_plain_numbers,
    factorize,
    fractional_weights_error,
    is_instance,
    unwrap,
)
from zidep._options import RowArguments, Settings, not_requested
from zidep._persistence.fitted import check_same_labels, fitted_names, store_fit
from zidep._persistence.labels import StoredIndex, load_index, store_index
from zidep._selection.migration import as_ranking, migrate
from zidep._selection.report import SelectionOptions, make_report
from zidep._selection.screening import Screening
from zidep._typing import (
    AnyMethod,
    Array,
    RankBy,
    RowsLike,
    Strategy,
    TableLike,
    TargetKind,
    VectorLike,
)
from zidep._warnings import warn


class ZISpearmanSelector(SelectorMixin, BaseEstimator):
    """Keep the features that are most clearly associated with the target.

    With neither `k` nor `fdr` it keeps n / log n features for n rows, as sure independence
    screening does. It never keeps a constant feature, and ties go to the earlier feature.

    Parameters
    ----------
    k : int or "all", optional
        Keep at most this many features.
    fdr : float, optional
        Keep only Benjamini-Hochberg discoveries at this false discovery rate.
    strategy : {"ranking", "forward"}, default="ranking"
        By default, keep the features that are best one by one. "forward" picks each next feature
        by what it adds to those already picked, which usually predicts better with few features.
        It picks among the max(1000, 5 k) features with the most evidence, and with `fdr` among the
        discoveries. With ``k="all"``, or with `fdr` alone, both keep the same features. "forward"
        cannot be used with `rank_by`, `per_class` or `max_redundancy`.
    rank_by : {"evidence", "rho", "normalized"}, default="evidence"
        Rank by -log10 p, or by the absolute value of rho or of the normalized value. Rare
        features reach their bounds most easily, so "normalized" predicts poorly, even with `fdr`.
    target : {"auto", "ordered", "classes"}, default="auto"
        How to read y. With "ordered" it is a quantity, such as a count, and a good feature rises or
        falls with it. With "classes" each value is a label, such as a topic, and a good feature
        tells one class from the rest. "auto" takes three or more unordered text labels as classes,
        and all else as ordered. So for a classifier whose labels are 0, 1, 2, pass "classes".
    per_class : bool, default=False
        Read the target as classes, and let those take turns: each picks its next best feature that
        is high in it. With `fdr`, the feature must be a discovery, and also one in that class.
    max_redundancy : float, optional
        Skip a feature if its absolute Spearman correlation with a kept one exceeds this. The
        correlation is the classical one, under the same adjustments.
    method, signed, n_jobs, progress : optional
        As in `zi_corr_matrix`.

    Attributes
    ----------
    scores_ : ndarray of shape (n_features,)
        Each feature's score on its own, 0 for a constant one. Weights that are not whole numbers
        give no p-values; "evidence" is then the absolute weighted classical Spearman correlation.
    pvalues_ : ndarray of shape (n_features,)
        1 for a constant feature. NaN if the weights are not whole numbers.
    rho_ : ndarray of shape (n_features,)
        Each feature's rho with the target, or with its best class. For "kendall" it is tau.
    ranking_ : ndarray of shape (n_features,)
        1 for the first pick, 2 for the next, and so on. It is 0 for a feature that is not kept,
        unlike in scikit-learn's RFE, where every kept feature has 1 and the others more.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if all are text.

    See Also
    --------
    zi_spearman_score : The same evidence, for scikit-learn's own selectors.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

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
    ranking_: Array
    n_features_in_: int
    feature_names_in_: Array
    # The columns of the two summaries, and the classes' labels.
    _report: dict[str, Array]
    _class_report: dict[str, Array]
    _classes: StoredIndex | None
    # The gain of each pick in turn, and the categories of the features that hold ordered text.
    _gains: Array
    _categories: dict[int, list[str]]

    __metadata_request__fit = not_requested(
        "strata", "exposure", "covariates", "groups", "coordinates"
    )

    def __init__(
        self,
        *,
        k: int | Literal["all"] | None = None,
        fdr: float | None = None,
        strategy: Strategy = "ranking",
        rank_by: RankBy = "evidence",
        target: TargetKind = "auto",
        per_class: bool = False,
        max_redundancy: float | None = None,
        method: AnyMethod = "arends",
        signed: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.k = k
        self.fdr = fdr
        self.strategy = strategy
        self.rank_by = rank_by
        self.target = target
        self.per_class = per_class
        self.max_redundancy = max_redundancy
        self.method = method
        self.signed = signed
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self,
        X: TableLike,
        y: VectorLike,
        sample_weight: RowsLike = None,
        *,
        strata: RowsLike = None,
        exposure: RowsLike = None,
        covariates: RowsLike = None,
        groups: RowsLike = None,
        coordinates: RowsLike = None,
    ) -> Self:
        """Score the features and choose among them.

        All vectors are matched with X's rows by position.

        Parameters
        ----------
        X, y : table and vector
            As in `zi_spearman_score`.
        sample_weight, strata, exposure, covariates, groups, coordinates : vector or table, optional
            As in `zi_corr_matrix`, but as values, not as names. Weights that are not whole numbers
            cannot be used with `fdr`.

        Returns
        -------
        self
            The fitted selector.
        """
        self._check_options()
        method = resolve_method(self.method, AnyMethod)
        settings = Settings(method, n_jobs=self.n_jobs, progress=self.progress)
        arguments = RowArguments(sample_weight, strata, exposure, covariates, groups, coordinates)
        target = "classes" if self.per_class else self.target
        screening = Screening(X, y, target, arguments, settings, self.signed)
        if self.fdr is not None and not screening.rows.has_frequency_weights:
            raise fractional_weights_error("fdr", " Use k instead.")

        report, class_report, gains = make_report(screening, self._options(screening))
        classes = screening.classes
        state = {
            "scores_": report["score"],
            "pvalues_": report["pvalue"],
            "rho_": report[MEASURES[settings.method].symbol],
            "ranking_": as_ranking(list(gains), screening.features.n_columns),
            "_gains": np.array(list(gains.values())),
            "_categories": screening.features.categories,
            "_report": report,
            "_class_report": class_report,
            "_classes": None if classes is None else store_index(classes),
        }
        store_fit(self, screening.features, state)
        return self

    def transform(self, X: Any) -> Any:
        """Reduce X to the kept features, read as `fit` reads them.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
            The features, in the order in which they were fitted.

        Returns
        -------
        table of shape (n_rows, n_kept)
            Sparse input stays sparse, and plain numbers keep their dtype. Ordered text gets the
            codes of the fitted categories.
        """
        kept, source = self.get_support(indices=True), replace(unwrap(X), is_of_features=True)
        self._check_columns(source.labels, source.shape[1])
        if len(kept) == 0:
            warn("No features were selected: none was clearly enough associated with the target.")
        output = wanted_output(self)
        if isinstance(X, pd.DataFrame) and output != "default":
            frame = X.iloc[:, kept].copy(deep=False)
            for place, codes in self._codes(source, kept):
                frame.isetitem(place, codes)
            return frame
        if is_instance(X, "polars", "DataFrame") and output == "polars":
            frame = X[:, kept.tolist()]
            for place, codes in self._codes(source, kept):
                frame.replace_column(place, type(frame[:, place])(frame.columns[place], codes))
            return frame
        # Without its mask, a missing value would be a number.
        if np.ma.isMaskedArray(X):
            return X[:, kept]
        return as_plain_numbers(source, kept, self._categories)

    def inverse_transform(self, X: TableLike) -> Any:
        """Put columns of zeros in the places of the features that were dropped.

        Parameters
        ----------
        X : table of shape (n_rows, n_kept)
            The kept features.

        Returns
        -------
        array or sparse matrix of shape (n_rows, n_features)
            All features, in their fitted order.
        """
        if sparse.issparse(X):
            return super().inverse_transform(X)
        support, source = self.get_support(), unwrap(X)
        if source.shape[1] != support.sum():
            raise ValueError(f"X has {source.shape[1]} columns, but {support.sum()} were kept.")
        values = as_plain_numbers(source, np.arange(source.shape[1]), {})
        if sparse.issparse(values):
            return super().inverse_transform(values)
        restored = np.zeros((len(values), len(support)), values.dtype)
        restored[:, support] = values
        return restored

    def summary(self, input_features: Iterable[str] | None = None) -> pd.DataFrame:
        """Return a row for each feature, in the order of X.

        Parameters
        ----------
        input_features : array-like of str, optional
            The features' names, as `get_feature_names_out` takes them. After a vectorizer, pass
            its ``get_feature_names_out()``.

        Returns
        -------
        DataFrame
            The columns are rho (or tau), lower, upper, normalized, pvalue, qvalue, score and kept.
            With `max_redundancy`, displaced_by names the kept feature that a skipped one is most
            correlated with. With classes, best_class names the class that the estimates are about.
            With `per_class`, only classes in which the feature is high count, and a kept feature
            has the class that picked it.
        """
        check_is_fitted(self)
        names = self._names(input_features)
        report: dict[str, Array | pd.Series] = dict(self._report)
        classes = None if self._classes is None else load_index(self._classes)
        for column, labels in (("displaced_by", names), ("best_class", classes)):
            if column in report and labels is not None:
                choices = np.append(labels.to_flat_index().to_numpy(object), np.array(None))
                report[column] = pd.Series(choices[report[column]], dtype=object)
        return pd.DataFrame(report).set_axis(names)

    def pick_summary(self, input_features: Iterable[str] | None = None) -> pd.DataFrame:
        """Return a row for each kept feature, in the order of the picks.

        Parameters
        ----------
        input_features : array-like of str, optional
            The features' names, as `get_feature_names_out` takes them. After a vectorizer, pass
            its ``get_feature_names_out()``.

        Returns
        -------
        DataFrame
            The column gain is what a feature added to the earlier picks: the share of the variance
            of the target's ranks that it explains in a ridge regression, summed over the classes if
            there are three or more. It is NaN unless forward selection chose a limited number of
            features, and for selectors stored by zidep 0.5 or earlier. The columns rho (or tau) and
            pvalue describe the feature on its own, as in `summary`.

        Examples
        --------
        >>> import zidep
        >>> X = zidep.datasets.load_rand_hie().drop(columns="inpatient_spending")
        >>> y = X.pop("admissions")
        >>> picks = zidep.ZISpearmanSelector(k=2, strategy="forward").fit(X, y).pick_summary()
        >>> picks.index.tolist()
        ['outpatient_spending', 'drug_spending']
        """
        check_is_fitted(self)
        kept = np.flatnonzero(self.ranking_)
        picks = kept[self.ranking_[kept].argsort()]
        symbol = "tau" if "tau" in self._report else "rho"
        columns = {"gain": self._gains, symbol: self.rho_[picks], "pvalue": self.pvalues_[picks]}
        return pd.DataFrame(columns, index=self._names(input_features)[picks])

    def class_summary(self, input_features: Iterable[str] | None = None) -> pd.DataFrame:
        """Return a row for each class and feature: that feature in that class, against the rest.

        Parameters
        ----------
        input_features : array-like of str, optional
            The features' names, as `get_feature_names_out` takes them. After a vectorizer, pass
            its ``get_feature_names_out()``.

        Returns
        -------
        DataFrame
            The index has the levels "class" and "feature". Within a class, the features that are
            most clearly high in it come first. The columns are rho (or tau), normalized, pvalue and
            qvalue, which allows for all the rows of this table.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie(full=True).query("year == 1")
        >>> X, site = df[["doctor_visits", "other_visits", "drug_spending"]], df["site"]
        >>> table = zidep.ZISpearmanSelector(per_class=True).fit(X, site).class_summary()
        >>> table.loc[1].index[0]
        'drug_spending'
        """
        check_is_fitted(self)
        if self._classes is None:
            raise ValueError(
                "class_summary needs classes, but the target was read as ordered values. Fit "
                "with target='classes' or per_class=True."
            )
        if not self._class_report:
            raise ValueError("An earlier release stored this fit without class_summary. Fit again.")
        classes, names = load_index(self._classes), self._names(input_features).to_flat_index()
        columns = dict(self._class_report)
        class_order = factorize(classes).codes.argsort()
        feature = np.argsort(-columns.pop("strength")[class_order], axis=1, kind="stable").ravel()
        owner = class_order.repeat(len(names))
        index = pd.MultiIndex.from_arrays(
            [classes[owner], names[feature]], names=["class", "feature"]
        )
        return pd.DataFrame(
            {name: values[owner, feature] for name, values in columns.items()}, index
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = not self.signed
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(state))

    def _codes(self, source: Source, kept: Array) -> Iterator[tuple[int, Array]]:
        """Yield the place of each kept feature that holds ordered text, and its codes."""
        for place in np.flatnonzero(np.isin(kept, list(self._categories))).tolist():
            yield place, as_plain_numbers(source, kept[[place]], self._categories)[:, 0]

    def _check_options(self) -> None:
        if self.k is not None and not (isinstance(self.k, str) and self.k == "all"):
            check_count("k", self.k)
        check_choice("rank_by", self.rank_by, RankBy)
        check_fdr(self.fdr)
        check_n_jobs(self.n_jobs)
        check_choice("target", self.target, TargetKind)
        check_flag("per_class", self.per_class)
        if self.per_class and self.target == "ordered":
            raise ValueError("per_class=True reads the target as classes, not as target='ordered'.")
        if self.max_redundancy is not None:
            check_range("max_redundancy", self.max_redundancy, 0, 1)
        check_flag("signed", self.signed)
        if self.progress is not None:
            check_flag("progress", self.progress)
        check_choice("strategy", self.strategy, Strategy)
        if self.strategy == "forward":
            self._check_forward()

    def _check_forward(self) -> None:
        if self.max_redundancy is not None:
            reason = "max_redundancy: it already passes over features that repeat the picked ones"
        elif self.per_class:
            reason = "per_class=True: it already serves all classes at once. Pass target='classes'"
        elif self.rank_by != "evidence":
            reason = f"rank_by={self.rank_by!r}: it picks by what a feature adds, not by a ranking"
        else:
            return
        raise ValueError(f"strategy='forward' cannot be used with {reason}.")

    def _check_columns(self, labels: pd.Index | None, width: int) -> None:
        """Let scikit-learn check all that it can, in its own words, and check the other labels."""
        plain = labels is not None and labels.is_unique and set(map(type, labels)) == {str}
        if plain or labels is None or not hasattr(self, "feature_names_in_"):
            header = pd.DataFrame(np.empty((1, width)), columns=labels if plain else None)
            validate_data(self, header, reset=False, skip_check_array=True)
        elif width != self.n_features_in_:
            raise ValueError(f"X has {width} features, but {self.n_features_in_} were fitted.")
        check_same_labels(self, labels)

    def _options(self, screening: Screening) -> SelectionOptions:
        keeps_all = self.k == "all" or (self.k is None and self.fdr is not None)
        if keeps_all:
            limit = screening.features.n_columns
        elif self.k is None:
            limit = int(screening.n_observations / np.log(max(screening.n_observations, 2)))
        else:
            limit = int(self.k)
        is_forward = self.strategy == "forward" and not keeps_all
        return SelectionOptions(
            limit, self.fdr, self.rank_by, self.max_redundancy, self.per_class, is_forward
        )

    def _names(self, input_features: Iterable[str] | None) -> pd.Index:
        if input_features is None:
            return fitted_names(self)
        names = np.asarray(list(input_features), dtype=object)
        self.get_feature_names_out(names)  # It checks them, in scikit-learn's words.
        return pd.Index(names)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._report["kept"].copy()
