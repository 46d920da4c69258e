"""`df.zi`: forwards to the functions, and computes and keeps nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
import pandas as pd

from zidep import plot
from zidep._checks import check_known
from zidep._functions.differences import zi_corr_diff
from zidep._functions.keywords import (
    BoundsKeywords,
    DifferenceKeywords,
    HeatmapKeywords,
    JointTableKeywords,
    KendallKeywords,
    MatrixKeywords,
    MetaKeywords,
    PairsKeywords,
)
from zidep._functions.matrix import zi_corr_matrix
from zidep._functions.meta import zi_corr_meta
from zidep._functions.pairs import zi_corr_pairs
from zidep._functions.refusals import refuse_others
from zidep._input import ColumnChoice
from zidep._typing import Names, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@pd.api.extensions.register_dataframe_accessor("zi")
class ZIAccessor:
    """Zero-inflated rank correlation of a frame's columns, as `df.zi`.

    With `numeric_only=True`, columns of text, dates or complex values are left out instead of
    refused. Text that is a plain number counts as numeric. `strata`, `exposure`, `covariates`,
    `groups`, `coordinates` and `sample_weight` may name columns of the frame, which then leave the
    comparison.

    Parameters
    ----------
    frame : DataFrame
        The frame, which pandas passes when you write ``df.zi``.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def corr(
        self, *, numeric_only: bool = False, **options: Unpack[MatrixKeywords]
    ) -> pd.DataFrame:
        """Return one statistic for all pairs of columns.

        Parameters
        ----------
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_matrix`.

        Returns
        -------
        DataFrame
            A square matrix, labelled by the columns.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> print(df.zi.corr(statistic="upper").loc["doctor_visits", "admissions"].round(3))
        0.245
        """
        check_known("df.zi.corr", options, MatrixKeywords)
        choice = ColumnChoice(self._frame, numeric_only=numeric_only)
        return cast(pd.DataFrame, zi_corr_matrix(choice, **options))

    def spearman(
        self,
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[PairsKeywords],
    ) -> pd.DataFrame:
        """List pairs of columns with their rho, strongest evidence first.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side. One left out means all the other columns, and both left out
            means all pairs. No pair is listed twice.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_pairs`.

        Returns
        -------
        DataFrame
            A row for each pair, as from `zidep.zi_corr_pairs`.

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
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[KendallKeywords],
    ) -> pd.DataFrame:
        """List pairs of columns as `spearman` does, with Kendall's tau in place of rho.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side. One left out means all the other columns, and both left out
            means all pairs. No pair is listed twice.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_pairs`, except `method`.

        Returns
        -------
        DataFrame
            A row for each pair, with the column tau in place of rho.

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
        self, other: VectorLike, *, numeric_only: bool = False, **options: Unpack[MatrixKeywords]
    ) -> pd.Series:
        """Return one statistic for each column against one other.

        Parameters
        ----------
        other : vector or label
            A Series is aligned on the index, and any other vector goes by position. A label sets
            that column against the others.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_matrix`.

        Returns
        -------
        Series
            A value for each column.

        Examples
        --------
        >>> import zidep
        >>> df = zidep.datasets.load_rand_hie()
        >>> df[["doctor_visits"]].zi.corrwith(df["admissions"]).round(3).to_dict()
        {'doctor_visits': 0.114}
        """
        check_known("df.zi.corrwith", options, MatrixKeywords)
        shape = np.shape(cast(Any, other))
        if other is not None and len(shape) <= 1:
            choice = ColumnChoice(self._frame, numeric_only=numeric_only)
            matrix = cast(pd.DataFrame, zi_corr_matrix(choice, other, **options))
            if matrix.shape[1] == 1:
                return matrix.iloc[:, 0].rename(None)
        raise ValueError(
            f"other must be one column; got {type(other).__name__} of shape {shape}. "
            "For several, use zi_corr_matrix(df, other)."
        )

    def corr_diff(
        self,
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[DifferenceKeywords],
    ) -> pd.DataFrame:
        """List the pairs whose association differs between two conditions.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side, as in `spearman`.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_diff`, of which `by` is required.

        Returns
        -------
        DataFrame
            A row for each pair, as from `zidep.zi_corr_diff`.

        Examples
        --------
        >>> import zidep
        >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
        >>> found = people.zi.corr_diff("doctor_visits", "admissions", by="female")
        >>> found[["n_a", "n_b"]].sum().tolist()
        [2717, 2921]
        """
        refuse_others("zi_corr_diff", options)
        check_known("df.zi.corr_diff", options, DifferenceKeywords)
        return zi_corr_diff(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def corr_meta(
        self,
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[MetaKeywords],
    ) -> pd.DataFrame:
        """List the pairs whose association repeats across donors, sites or studies.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side, as in `spearman`.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.zi_corr_meta`, of which `by` is required.

        Returns
        -------
        DataFrame
            A row for each pair, as from `zidep.zi_corr_meta`.

        Examples
        --------
        >>> import zidep
        >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
        >>> people.zi.corr_meta("doctor_visits", "admissions", by="site")["n_agree"].tolist()
        [6]
        """
        refuse_others("zi_corr_meta", options)
        check_known("df.zi.corr_meta", options, MetaKeywords)
        return zi_corr_meta(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def plot_bounds(
        self,
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[BoundsKeywords],
    ) -> Axes:
        """Draw each pair's rho on its attainable range.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side. One left out means all the other columns, and both left out
            means all pairs. No pair is listed twice.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.plot.bounds`.

        Returns
        -------
        Axes
            The matplotlib Axes that were drawn on.
        """
        check_known("df.zi.plot_bounds", options, BoundsKeywords)
        return plot.bounds(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def plot_heatmap(
        self,
        x: Names = None,
        y: Names = None,
        *,
        numeric_only: bool = False,
        **options: Unpack[HeatmapKeywords],
    ) -> Axes:
        """Draw a matrix of the columns `x` by the columns `y`.

        Parameters
        ----------
        x, y : label or list of labels, optional
            The columns on each side. One left out means all the other columns, and both left out
            means all pairs. No pair is listed twice.
        numeric_only : bool, default=False
            Leave out columns of text, dates or complex values, instead of refusing them.
        **options
            The options of `zidep.plot.heatmap`.

        Returns
        -------
        Axes
            The matplotlib Axes that were drawn on.
        """
        check_known("df.zi.plot_heatmap", options, HeatmapKeywords)
        return plot.heatmap(ColumnChoice(self._frame, x, y, numeric_only), **options)

    def plot_joint_table(self, x: Names, y: Names, **options: Unpack[JointTableKeywords]) -> Axes:
        """Draw the joint table of two columns.

        Parameters
        ----------
        x, y : label
            The columns along the horizontal and the vertical axis.
        **options
            The options of `zidep.plot.joint_table`.

        Returns
        -------
        Axes
            The matplotlib Axes that were drawn on.
        """
        check_known("df.zi.plot_joint_table", options, JointTableKeywords)
        return plot.joint_table(ColumnChoice(self._frame, x, y), **options)
