"""All that the estimators of one pair share. A subclass adds its own measure's components."""

from abc import ABCMeta, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from zidep._checks import as_generator, check_choice, check_count
from zidep._core.bounds import normalize
from zidep._core.cumulants import Cumulants, null_cumulants
from zidep._core.decomposition import Decomposition
from zidep._core.margins import pool
from zidep._core.measures import MEASURES
from zidep._core.permutation import MAX_ROWS, permutation_test
from zidep._core.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._estimators.sample import Sample
from zidep._fitted import (
    check_same_labels,
    fitted_labels,
    fitted_names,
    store_fit,
    upgrade_format_1,
)
from zidep._input import Columns, Rows, read_compared, read_rows_by_position, unwrap
from zidep._options import RowArguments, Settings
from zidep._pairwise import Comparison, warn_of_drift
from zidep._results import BootstrapResult, Bounds, PermutationTestResult
from zidep._typing import Alternative, Array, NanPolicy, Seed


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

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        strata: Any = None,
        exposure: Any = None,
        groups: Any = None,
    ) -> Self:
        """Estimate the association of X's two columns. All vectors go by position.

        Parameters
        ----------
        X : table of shape (n_rows, 2)
            Non-negative counts or amounts.
        y : None
            Ignored.
        sample_weight, strata, exposure : vector, optional
            As in `zi_corr_matrix`.
        groups : vector or table of labels, optional
            Rows that belong together, such as one person's years. The estimate stays as it is.
            `bootstrap` and `permutation_test` keep each group whole, and `pvalue_` is NaN.
        """
        columns, rows = self._read(X, y, RowArguments(sample_weight, strata, exposure, groups))
        sample = Sample.of((columns, columns), (0, 1), rows)
        if sample.n_rows.sum() == 0:
            first, second = columns.names.tolist()
            raise ValueError(
                f"Columns {first!r} and {second!r} have no rows to compare: each row has a "
                "missing value or a weight of 0."
            )
        if exposure is not None:
            warn_of_drift(Comparison(columns, None, rows, Settings()))
        return self._store(columns, sample, exposure is not None or groups is not None)

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, strata: Any = None
    ) -> Self:
        """Add a chunk of rows, with the same result as one `fit` on all rows so far.

        A rejected chunk changes nothing. Until a complete row has come, the estimates are NaN.
        The parameters are those of `fit`. Give `strata` with every chunk or with none.
        """
        columns, rows = self._read(X, y, RowArguments(sample_weight, strata), is_chunk=True)
        sample = Sample.of((columns, columns), (0, 1), rows)
        if hasattr(self, "bounds_"):
            earlier = Sample.from_state(vars(self))
            self._check_next_chunk(columns, earlier, sample)
            sample = earlier.merged_with(sample)
            columns = replace(columns, labels=fitted_labels(self))
        return self._store(columns, sample, needs_all_rows=False)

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
        symbol = MEASURES[self._fitted_method].symbol
        entries = {
            "n": self.n_samples_,
            symbol: getattr(self, f"{symbol}_"),
            "lower": self.bounds_.lower,
            "upper": self.bounds_.upper,
            "normalized": getattr(self, f"{symbol}_normalized_"),
            "pvalue": self.pvalue_,
            **self._own_entries(),
        }
        for name in ("p_zero", "p_star", "p_dagger"):
            entries[f"{name}_x"], entries[f"{name}_y"] = getattr(self, f"{name}_")
        return pd.Series(entries, dtype=float, name=self._fitted_method)

    def strata_summary(self) -> pd.DataFrame:
        """Give a row for each stratum, as if it had been fitted alone.

        The columns are n, rho (or tau), lower, upper, normalized and pvalue. The index holds the
        strata's labels, and the bands of exposure as intervals. Without strata there is one row.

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
        sample, measure = Sample.from_state(vars(self)), MEASURES[self._fitted_method]
        table = sample.whole_table()
        estimate = measure.estimate(table)
        lower, upper = measure.bounds(table.x_margin, table.y_margin)
        pvalue = pvalue_from_log(
            log_pvalue(statistic_of(table), null_cumulants(table), table.total)
        )
        columns = {
            "n": sample.sizes,
            measure.symbol: estimate,
            "lower": lower,
            "upper": upper,
            "normalized": normalize(estimate, lower, upper),
            "pvalue": pvalue if sample.has_pvalue else np.nan,
        }
        frame = pd.DataFrame(columns)
        return (
            frame if sample.strata is None else frame[: len(sample.strata)].set_axis(sample.strata)
        )

    def bootstrap(
        self, n_resamples: int = 1000, *, confidence_level: float = 0.95, random_state: Seed = None
    ) -> BootstrapResult:
        """Give a standard error and confidence intervals by resampling the rows.

        Groups are resampled whole, and so are small strata. For ungrouped counts, the cost does not
        grow with the rows. It warns when too few rows have both values positive for an interval
        to keep its level.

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
        check_is_fitted(self)
        return Sample.from_state(vars(self)).bootstrap(
            self._fitted_method,
            fitted_names(self).tolist(),
            n_resamples,
            confidence_level,
            random_state,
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
        check_is_fitted(self)
        sample = Sample.from_state(vars(self))
        sample.check_resampling()
        check_count("n_resamples", n_resamples)
        check_choice("alternative", alternative, Alternative)
        if self.n_samples_ >= MAX_ROWS:
            raise ValueError(
                f"permutation_test takes fewer than {MAX_ROWS:,} rows; got {self.n_samples_:,}. "
                "Use pvalue_ instead."
            )
        rng = as_generator(random_state)
        return permutation_test(sample.table, sample.groups, n_resamples, alternative, rng)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("_format_version") == 1:
            names = state.get("feature_names_in_")
            state = upgrade_format_1(state, None if names is None else pd.Index(names))
            state |= dict.fromkeys(["_cell_strata", "_strata", "_groups"])
            state |= {
                "n_strata_": min(state["_n_rows"], 1),
                "_n_rows": np.array([state["_n_rows"]]),
            }
            state |= {"_categories": [None, None], "_needs_all_rows": False}
        super().__setstate__(state)

    @abstractmethod
    def _method(self) -> str:
        """Name the measure."""

    @abstractmethod
    def _own_attributes(self, parts: Decomposition, bounds: Array) -> dict[str, Any]:
        """Give the fitted attributes that only this measure has, from each stratum's bounds."""

    @abstractmethod
    def _own_entries(self) -> dict[str, float]:
        """Give the middle of the summary."""

    def _read(
        self, X: Any, y: Any, arguments: RowArguments, *, is_chunk: bool = False
    ) -> tuple[Columns, Rows]:
        self._method()
        check_choice("nan_policy", self.nan_policy, NanPolicy)
        source = unwrap(X, allow_vector=True)
        width = source.shape[1]
        # A misread file comes as one column, and its values tell more than its width does.
        columns = read_compared(source, self.nan_policy) if width <= 2 else None
        if columns is None or width != 2:
            advice = "For any other number of columns, use zi_corr_matrix."
            if width == 1 and y is not None:
                advice = 'y is ignored: call fit(df[["a", "b"]]) or fit(np.column_stack([a, b])).'
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting 2 features as "
                f"input: the two columns of one pair. {advice}"
            )
        return columns, read_rows_by_position(source, arguments, self.nan_policy, is_chunk=is_chunk)

    def _check_next_chunk(self, columns: Columns, earlier: Sample, chunk: Sample) -> None:
        check_same_labels(self, columns.labels)
        if self._needs_all_rows:
            raise ValueError(
                "partial_fit cannot add to a fit with exposure or groups, which need all rows at "
                "once. Call fit on all rows, or cut exposure into bands and pass those as strata."
            )
        if (earlier.strata is None) != (chunk.strata is None):
            raise ValueError("strata must be given with every chunk, or with none.")
        for position, expected in enumerate(self._categories):
            if (got := columns.categories.get(position)) != expected:
                raise ValueError(
                    f"Column {columns.names.tolist()[position]!r} must have the same ordered "
                    f"categories in every chunk: expected {expected}, got {got}."
                )

    def _store(self, columns: Columns, sample: Sample, needs_all_rows: bool) -> Self:
        method, table = self._method(), sample.whole_table()
        measure, parts, n = MEASURES[method], Decomposition(table), table.total
        bounds = np.array(measure.bounds(table.x_margin, table.y_margin))
        estimate, (lower, upper) = pool(measure.estimate(table), n), pool(bounds, n)
        statistic, null = statistic_of(table), null_cumulants(table)
        log_p = log_pvalue(statistic.sum(), Cumulants(*map(np.sum, null)), n.sum())
        state = {
            f"{measure.symbol}_": float(estimate),
            f"{measure.symbol}_normalized_": float(normalize(estimate, lower, upper)),
            "bounds_": Bounds(float(lower), float(upper)),
            "pvalue_": float(pvalue_from_log(log_p)) if sample.has_pvalue else np.nan,
            "p_ab_": pool(parts.p_ab, n),
            "p_star_": pool(parts.p_star, n),
            "p_dagger_": pool(parts.p_dagger, n),
            "p_zero_": pool(parts.p_zero, n),
            "n_samples_": int(sample.sizes.sum()),
            "n_strata_": int(np.count_nonzero(n)),
            "_fitted_method": method,
            "_categories": [columns.categories.get(position) for position in range(2)],
            "_needs_all_rows": needs_all_rows,
        }
        store_fit(self, columns, state | self._own_attributes(parts, bounds) | sample.to_state())
        return self


def square_entries(name: str, square: Array) -> dict[str, float]:
    return {f"{name}_{a}{b}": square[a, b] for a in (0, 1) for b in (0, 1)}
