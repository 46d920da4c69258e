"""`df.zi`: forwards to the functions, and computes and keeps nothing."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from zidep import plot
from zidep._checks import check_known
from zidep._functions.keywords import (
    BoundsKeywords,
    HeatmapKeywords,
    JointTableKeywords,
    KendallKeywords,
    MatrixKeywords,
    PairsKeywords,
)
from zidep._functions.matrix import zi_corr_matrix
from zidep._functions.pairs import zi_corr_pairs
from zidep._input import ColumnChoice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@pd.api.extensions.register_dataframe_accessor("zi")
class ZIAccessor:
    """Zero-inflated rank correlation of a frame's columns, as `df.zi`.

    With `numeric_only=True`, columns of text, dates or complex values are left out instead of
    refused. Text that is a plain number counts as numeric. `strata`, `exposure`, `covariates`,
    `groups`, `coordinates` and `sample_weight` may name columns of the frame, which then leave the
    comparison.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def corr(
        self, *, numeric_only: bool = False, **options: Unpack[MatrixKeywords]
    ) -> pd.DataFrame:
        """Return one statistic for all pairs of columns. The options are `zi_corr_matrix`'s.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> print(df.zi.corr(statistic="upper").loc["doctor_visits", "admissions"].round(3))
        0.245
        """
        check_known("df.zi.corr", options, MatrixKeywords)
        return zi_corr_matrix(ColumnChoice(self._frame, numeric_only=numeric_only), **options)

    def spearman(
        self,
        x: Any = None,
        y: Any = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[PairsKeywords],
    ) -> pd.DataFrame:
        """List pairs of columns, strongest evidence first. The options are `zi_corr_pairs`'s.

        `x` and `y` are each a label or a list of labels. One left out means all the other
        columns, and both left out means all pairs. No pair is listed twice.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> df.zi.spearman("admissions", top=2)["y"].tolist()
        ['inpatient_spending', 'outpatient_spending']
        """
        check_known("df.zi.spearman", options, PairsKeywords)
        return zi_corr_pairs(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def kendall(
        self,
        x: Any = None,
        y: Any = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[KendallKeywords],
    ) -> pd.DataFrame:
        """List pairs of columns as `spearman` does, with Kendall's tau in place of rho.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> df.zi.kendall("doctor_visits", "admissions")["tau"].round(3).tolist()
        [0.076]
        """
        check_known("df.zi.kendall", options, KendallKeywords)
        return zi_corr_pairs(
            ColumnChoice(self._frame, x, y, numeric_only), method="kendall", **options
        )

    def corrwith(
        self, other: Any, *, numeric_only: bool = False, **options: Unpack[MatrixKeywords]
    ) -> pd.Series:
        """Return one statistic for each column against a Series.

        A Series is aligned on the index. Any other vector goes by position. A name sets that column
        against the others.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> df[["doctor_visits"]].zi.corrwith(df["admissions"]).round(3).to_dict()
        {'doctor_visits': 0.114}
        """
        check_known("df.zi.corrwith", options, MatrixKeywords)
        if other is not None and np.ndim(other) <= 1:
            matrix = zi_corr_matrix(
                ColumnChoice(self._frame, numeric_only=numeric_only), other, **options
            )
            if matrix.shape[1] == 1:
                return matrix.iloc[:, 0].rename(None)
        raise ValueError(
            f"other must be one column; got {type(other).__name__} of shape {np.shape(other)}. "
            "For several, use zi_corr_matrix(df, other)."
        )

    def plot_bounds(
        self,
        x: Any = None,
        y: Any = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[BoundsKeywords],
    ) -> "Axes":
        """Draw the pairs of `spearman` on their ranges. The options are `zidep.plot.bounds`'s."""
        check_known("df.zi.plot_bounds", options, BoundsKeywords)
        return plot.bounds(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def plot_heatmap(
        self,
        x: Any = None,
        y: Any = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[HeatmapKeywords],
    ) -> "Axes":
        """Draw a matrix of the columns `x` by the columns `y`, which are chosen as in `spearman`.

        The options are `zidep.plot.heatmap`'s.
        """
        check_known("df.zi.plot_heatmap", options, HeatmapKeywords)
        return plot.heatmap(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def plot_joint_table(self, x: Any, y: Any, **options: Unpack[JointTableKeywords]) -> "Axes":
        """Draw the joint table of two columns. The options are `zidep.plot.joint_table`'s."""
        check_known("df.zi.plot_joint_table", options, JointTableKeywords)
        return plot.joint_table(ColumnChoice(self._frame, x, y), **options)
