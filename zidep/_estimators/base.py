"""All that the estimators of one pair share. A subclass adds its own measure's components."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from zidep._checks import as_generator, check_choice, check_count, check_flag
from zidep._core.measures.latent import latent_correlation
from zidep._core.measures.methods import MEASURES
from zidep._core.resampling.permutation import MAX_ROWS, permutation_test
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.margins import pool
from zidep._estimators.state import load_sample, store_sample
from zidep._estimators.strata import summarize_strata
from zidep._input import Columns, Rows, judge_rows, read_columns, read_rows_by_position, unwrap
from zidep._options import RowArguments, not_requested
from zidep._persistence.fitted import check_same_labels, fitted_labels, fitted_names, store_fit
from zidep._persistence.migration import migrate
from zidep._results import BootstrapResult, Bounds, PermutationTestResult
from zidep._scoring import scoring_for
from zidep._scoring.latent import latent_warning
from zidep._scoring.protocol import PairFit
from zidep._scoring.resampling import (
    Resampler,
    both_positive_warning,
    check_resampling,
    group_levels_warning,
    group_sizes_warning,
)
from zidep._scoring.sample import Sample
from zidep._typing import Alternative, Array, NanPolicy, RowsLike, Seed, TableLike
from zidep._warnings import warn


class PairEstimator(BaseEstimator, metaclass=ABCMeta):
    nan_policy: NanPolicy
    pvalue_: float
    bounds_: Bounds
    p_ab_: Array
    p_star_: Array
    p_dagger_: Array
    p_zero_: Array
    n_samples_: int
    n_strata_: int
    n_features_in_: int
    feature_names_in_: Array
    # Beside the state of `Sample`: how it was read, and whether it can take more chunks.
    _fitted_method: str
    _categories: list[list[str] | None]
    _needs_all_rows: bool
    _modelled_latent: float | None
    _variance_ratio: float

    __metadata_request__fit = not_requested(
        "strata", "exposure", "covariates", "groups", "coordinates"
    )
    __metadata_request__partial_fit = not_requested(
        "strata", "exposure", "covariates", "groups", "coordinates"
    )

    def fit(
        self,
        X: TableLike,
        y: object = None,
        sample_weight: RowsLike = None,
        *,
        strata: RowsLike = None,
        exposure: RowsLike = None,
        covariates: RowsLike = None,
        groups: RowsLike = None,
        coordinates: RowsLike = None,
    ) -> Self:
        """Estimate the association of X's two columns.

        All vectors are matched with X's rows by position.

        Parameters
        ----------
        X : table of shape (n_rows, 2)
            Non-negative counts or amounts.
        y : None
            Ignored.
        sample_weight, strata, exposure, covariates, groups, coordinates : vector or table, optional
            As in `zi_corr_matrix`, but as values, not as names. With `covariates`, the fitted
            components still describe the observed table, so they do not add up to the adjusted
            rho. With `groups`, `bootstrap` and `permutation_test` keep each group whole. With
            `coordinates` they are refused. A fit with any of these three keeps its rows, so its
            pickle holds their data.

        Returns
        -------
        self
            The fitted estimator.
        """
        arguments = RowArguments(sample_weight, strata, exposure, covariates, groups, coordinates)
        columns, rows = self._read(X, y, arguments)
        sample = Sample.of(columns, 0, columns, 1, rows)
        if sample.n_rows.sum() == 0:
            first, second = columns.names.tolist()
            raise ValueError(
                f"Columns {first!r} and {second!r} have no rows to compare: each row has a "
                "missing value or a weight of 0."
            )
        needs_all_rows = exposure is not None or bool(rows.covariates or rows.structure)
        return self._store(columns, sample, rows, needs_all_rows)

    def partial_fit(
        self,
        X: TableLike,
        y: object = None,
        sample_weight: RowsLike = None,
        *,
        strata: RowsLike = None,
        exposure: None = None,
        covariates: None = None,
        groups: None = None,
        coordinates: None = None,
    ) -> Self:
        """Add a chunk of rows, with the same result as one `fit` on all rows so far.

        A rejected chunk changes nothing. Until a complete row has come, the estimates are NaN.

        Parameters
        ----------
        X : table of shape (n_rows, 2)
            Non-negative counts or amounts.
        y : None
            Ignored.
        sample_weight, strata : vector or table, optional
            As in `fit`. Pass `strata` with every chunk or with none.
        exposure, covariates, groups, coordinates : None
            Refused, since they need all rows at once.

        Returns
        -------
        self
            The fitted estimator.
        """
        refused = RowArguments(None, None, exposure, covariates, groups, coordinates)
        for name, value in refused._asdict().items():
            if value is not None:
                raise _needs_all_rows_error(f"cannot take {name}")
        columns, rows = self._read(X, y, RowArguments(sample_weight, strata), is_chunk=True)
        sample = Sample.of(columns, 0, columns, 1, rows)
        if hasattr(self, "bounds_"):
            earlier = load_sample(vars(self))
            self._check_next_chunk(columns, earlier, sample)
            sample = earlier.merged_with(sample)
            columns = replace(columns, labels=fitted_labels(self))
        return self._store(columns, sample, rows, needs_all_rows=False)

    @property
    def latent_correlation_(self) -> float:
        """The correlation of the Gaussian copula that would give this pair's rho."""
        check_is_fitted(self)
        if self._modelled_latent is not None:
            return self._modelled_latent
        # It is computed here, so that a fit that does not need it does not pay for it.
        sample = load_sample(vars(self))
        if warning := latent_warning(sample):
            warn(warning)
        table = sample.whole_table()
        row_mass = table.total.sum() / max(self.n_samples_, 1)
        return float(latent_correlation(table, row_mass))

    def summary(self) -> pd.Series:
        """Return all that was fitted as one labelled Series.

        Returns
        -------
        Series
            The rows used, the estimate, its bounds, the normalized value, p and the components.

        Examples
        --------
        >>> import zidep
        >>> fit = zidep.ZISpearman().fit([[0, 0], [0, 1], [1, 0], [2, 3], [3, 3]])
        >>> fit.summary()[["rho", "lower", "upper", "p_11"]].round(3).to_dict()
        {'rho': 0.648, 'lower': -0.872, 'upper': 0.936, 'p_11': 0.4}
        """
        check_is_fitted(self)
        symbol = MEASURES[self._fitted_method].symbol
        entries = {
            "n": self.n_samples_,
            symbol: getattr(self, f"{symbol}_"),
            "lower": self.bounds_.lower,
            "upper": self.bounds_.upper,
            "normalized": getattr(self, f"{symbol}_normalized_"),
            "pvalue": self.pvalue_,
            **self._measure_entries(),
        }
        for name in ("p_zero", "p_star", "p_dagger"):
            entries[f"{name}_x"], entries[f"{name}_y"] = getattr(self, f"{name}_")
        return pd.Series(entries, dtype=float, name=self._fitted_method)

    def strata_summary(self, bands: bool = True) -> pd.DataFrame:
        """Return a row for each stratum, as if it had been fitted alone.

        With covariates, each stratum's rows are scored by the models of all rows.

        Parameters
        ----------
        bands : bool, default=True
            False pools the bands of exposure within each stratum.

        Returns
        -------
        DataFrame
            The columns are n, rho (or tau), lower, upper, normalized and pvalue. The index holds
            the strata's labels, and the bands of exposure as intervals. Without strata there is one
            row.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> pair = df[["doctor_visits", "admissions"]]
        >>> fit = zidep.ZISpearman().fit(pair, strata=df["drug_spending"] > 0)
        >>> fit.strata_summary()["n"].to_dict()
        {False: 2539, True: 3099}
        """
        check_is_fitted(self)
        check_flag("bands", bands)
        sample = load_sample(vars(self))
        return summarize_strata(sample, self._fitted_method, bands)

    def bootstrap(
        self, n_resamples: int = 1000, *, confidence_level: float = 0.95, random_state: Seed = None
    ) -> BootstrapResult:
        """Return a standard error and confidence intervals by resampling the rows.

        Groups are resampled whole, and so are small strata. For ungrouped counts, the cost does not
        grow with the rows. With covariates, both models are fitted again in each resample. It warns
        when there are too few groups, or too few rows with both values positive, for an interval to
        keep its level.

        Parameters
        ----------
        n_resamples : int, default=1000
            The number of bootstrap resamples.
        confidence_level : float, default=0.95
            The level of the intervals.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers.

        Returns
        -------
        BootstrapResult
            BCa intervals for the estimate, the normalized value and the latent correlation.

        See Also
        --------
        zidep.zi_corr_pairs : Its `confidence_level` gives the same intervals for many pairs.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> fit = zidep.ZISpearman().fit(df[["doctor_visits", "admissions"]])
        >>> [round(end, 2) for end in fit.bootstrap(random_state=0).confidence_interval]
        [0.1, 0.13]
        """
        check_is_fitted(self)
        sample = load_sample(vars(self))
        check_resampling(sample)
        rng = as_generator(random_state)
        resampler = Resampler(self._fitted_method, n_resamples, confidence_level, rng)
        self._warn_about_intervals(sample)
        pair = scoring_for(sample.rows).resampled(sample, self._fitted_method)
        draws, (intervals,) = resampler.run(pair, rng=rng)
        return BootstrapResult(
            float(draws[0].std(ddof=1)),
            intervals["estimate"],
            intervals["normalized"],
            draws[0],
            lambda: resampler.run(pair, ("latent",))[1][0]["latent"],
            latent_warning(sample),
        )

    def permutation_test(
        self,
        n_resamples: int = 9999,
        *,
        alternative: Alternative = "two-sided",
        random_state: Seed = None,
    ) -> PermutationTestResult:
        """Test independence by pairing the two columns at random.

        Rows change places within their strata. With `groups`, whole groups change places with
        those that have as many rows in each stratum, row for row in the order given. For counts in
        large strata the cost does not grow with the rows. The test is the same for every method.

        Parameters
        ----------
        n_resamples : int, default=9999
            The number of random pairings.
        alternative : {"two-sided", "less", "greater"}, default="two-sided"
            With "greater", it tests for a positive association. "two-sided" doubles the smaller
            tail.
        random_state : int, Generator or RandomState, optional
            The seed of the random numbers.

        Returns
        -------
        PermutationTestResult
            The statistic, its p-value and its null distribution.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> fit = zidep.ZISpearman().fit(df[["doctor_visits", "admissions"]])
        >>> fit.permutation_test(alternative="greater", random_state=0).pvalue
        0.0001
        """
        check_is_fitted(self)
        sample = load_sample(vars(self))
        check_resampling(sample)
        if sample.rows.covariates:
            raise ValueError(
                "permutation_test cannot allow for covariates: rows with different covariates "
                "cannot change places. Use pvalue_, or cut the covariates into strata."
            )
        check_count("n_resamples", n_resamples)
        check_choice("alternative", alternative, Alternative)
        if self.n_samples_ >= MAX_ROWS:
            raise ValueError(
                f"permutation_test takes fewer than {MAX_ROWS:,} rows; got {self.n_samples_:,}. "
                "Use pvalue_ instead."
            )
        rng = as_generator(random_state)
        if warning := group_levels_warning(self._variance_ratio):
            warn(warning)
        return permutation_test(sample.table, sample.groups, n_resamples, alternative, rng)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrate(state))

    @abstractmethod
    def _method(self) -> str:
        """Name the measure."""

    @abstractmethod
    def _measure_attributes(self, parts: Decomposition, fit: PairFit) -> dict[str, Any]:
        """Return the fitted attributes that only this measure has."""

    @abstractmethod
    def _measure_entries(self) -> dict[str, float]:
        """Return the middle of the summary."""

    def _read(
        self, X: TableLike, y: object, arguments: RowArguments, *, is_chunk: bool = False
    ) -> tuple[Columns, Rows]:
        self._method()
        check_choice("nan_policy", self.nan_policy, NanPolicy)
        source = unwrap(X, allow_vector=True)
        width = source.shape[1]
        # A misread file comes as one column, and its values tell more than its width does.
        columns = read_columns(source, self.nan_policy) if width <= 2 else None
        if columns is None or width != 2:
            advice = "For any other number of columns, use zi_corr_matrix."
            if width == 1 and y is not None:
                advice = 'y is ignored: call fit(df[["a", "b"]]) or fit(np.column_stack([a, b])).'
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting 2 features as "
                f"input: the two columns of one pair. {advice}"
            )
        rows = read_rows_by_position(source, columns, arguments, self.nan_policy, is_chunk=is_chunk)
        judge_rows([source], [columns], rows, needs_counts=False)
        return columns, rows

    def _check_next_chunk(self, columns: Columns, earlier: Sample, chunk: Sample) -> None:
        check_same_labels(self, columns.labels)
        if self._needs_all_rows:
            raise _needs_all_rows_error(
                "cannot add to a fit with exposure, covariates or groups, or with coordinates"
            )
        if (earlier.strata is None) != (chunk.strata is None):
            raise ValueError("strata must be given with every chunk, or with none.")
        for position, expected in enumerate(self._categories):
            if (got := columns.categories.get(position)) != expected:
                raise ValueError(
                    f"Column {columns.names.tolist()[position]!r} must have the same ordered "
                    f"categories in every chunk: expected {expected}, got {got}."
                )

    def _warn_about_intervals(self, sample: Sample) -> None:
        first, second = fitted_names(self).tolist()
        warning = both_positive_warning(sample)
        reasons = [] if warning is None else [warning.reason]
        groups = sample.groups
        if groups is not None and (few_groups := group_sizes_warning(groups.group, groups.mass)):
            reasons.append(few_groups)
        if reasons:
            about = f"This is about {first!r} with {second!r}. Their tests stay valid."
            warn(" ".join([*reasons, about]))
        if other_levels := group_levels_warning(self._variance_ratio):
            warn(other_levels)

    def _store(self, columns: Columns, sample: Sample, rows: Rows, needs_all_rows: bool) -> Self:
        method, table = self._method(), sample.whole_table()
        sample = replace(sample, columns=columns, rows=rows)
        fit = scoring_for(rows).fit_pair(sample, method)
        symbol, parts, n = MEASURES[method].symbol, Decomposition(table), table.total
        state = {
            f"{symbol}_": fit.estimate,
            f"{symbol}_normalized_": fit.normalized,
            "bounds_": Bounds(fit.lower, fit.upper),
            "pvalue_": fit.pvalue,
            "p_ab_": pool(parts.p_ab, n),
            "p_star_": pool(parts.p_star, n),
            "p_dagger_": pool(parts.p_dagger, n),
            "p_zero_": pool(parts.p_zero, n),
            "n_samples_": int(sample.sizes.sum()),
            "n_strata_": int(np.count_nonzero(n)),
            "_fitted_method": method,
            "_categories": [columns.categories.get(position) for position in range(2)],
            "_needs_all_rows": needs_all_rows,
            "_modelled_latent": fit.latent,
            "_variance_ratio": fit.variance_ratio,
        }
        store_fit(
            self, columns, state | self._measure_attributes(parts, fit) | store_sample(sample)
        )
        return self


def _needs_all_rows_error(cannot: str) -> ValueError:
    return ValueError(
        f"partial_fit {cannot}, since that needs all rows at once. Call fit on all rows. An "
        "exposure or covariates can also be cut into classes, and passed as strata."
    )


def square_entries(name: str, square: Array) -> dict[str, float]:
    return {f"{name}_{a}{b}": square[a, b] for a in (0, 1) for b in (0, 1)}
