"""A matrix of one statistic, in colour."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from zidep._checks import check_choice, check_count, check_fdr, check_flag, check_range
from zidep._functions.matrix import check_matrix_size
from zidep._input import ColumnChoice, open_operands
from zidep._options import MAX_RESULT_BYTES, Options
from zidep._scoring import compare
from zidep._typing import AnyMethod, Names, NanPolicy, Order, RowsLike, Statistic, TableLike
from zidep.plot._canvas import pyplot, refuse_options
from zidep.plot._cells import cells_of_data, clustered, sorted_partners
from zidep.plot._grid import draw_grid
from zidep.plot._order import NamedOrder
from zidep.plot._results import (
    cells_of_matrix,
    cells_of_pairs,
    is_matrix_of_results,
    is_table_of_pairs,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


def heatmap(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    statistic: Statistic | Literal["difference", "change"] = "rho",
    fdr: float | None = None,
    top: int | None = None,
    order: Order = None,
    triangle: bool = False,
    vmax: float | None = None,
    cmap: Colormap | str | None = None,
    method: AnyMethod = "arends",
    strata: RowsLike = None,
    exposure: RowsLike = None,
    covariates: RowsLike = None,
    groups: RowsLike = None,
    coordinates: RowsLike = None,
    sample_weight: RowsLike = None,
    layer: str | None = None,
    signed: bool = False,
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_result_bytes: float = MAX_RESULT_BYTES,
    ax: Axes | None = None,
) -> Axes:
    """Draw one statistic for all pairs, on a colour scale centred on 0.

    The scale is [-1, 1] for "normalized" and for correlations, and otherwise fits the pairs shown.
    For rho it reaches at least a quarter of their widest bound, so that weak pairs look weak.
    Cells without a value and a column with itself are grey, and p-values are drawn as -log10 p.
    Small matrices, and those of one row or column, show their numbers. Every row has its name, or
    none has if they would not fit.

    Parameters
    ----------
    X, Y, statistic : optional
        As in `zi_corr_matrix`. X may also be a result, which is drawn as it stands: a table of
        pairs, with unlisted pairs blank, or a matrix. Of a table, `statistic` may name any column,
        such as "change", and one from `zi_corr_diff` shows its "difference". A matrix is one
        from `zi_corr_matrix`,
        a frame with the same labels on both axes, an unstacked column of a class summary, or any
        values from -1 to 1 of which some are negative.
    fdr : float, optional
        Leave blank the pairs that are not discoveries at this false discovery rate. A matrix of
        more than 12 columns also leaves out the columns that have no discovery. Use it with
        "normalized" on sparse data, where rare columns reach their bounds by luck.
    top : int, optional
        Keep only the columns of this many pairs, those with the strongest evidence. With `top` or
        `fdr`, the partners of a single column are sorted.
    order : "cluster", list of names, dict or Series, optional
        "cluster" brings related columns together, by average linkage on their Spearman
        correlations. A list of names draws just those columns, in that order. A dict from module
        to a list of names, or a Series or dict from name to module, also draws each module as a
        block with its name. Modules come in the order of their categories or of their first names,
        and a name whose module is missing is left out.
        `fdr` still counts all the pairs of X, so naming a few columns makes no new discoveries.
    triangle : bool, default=False
        Leave out the upper half of a symmetric matrix.
    vmax : float, optional
        The value that gets the darkest colour, as does its negative. Give several pictures the same
        one to compare them.
    cmap : str or Colormap, optional
        A colour map of matplotlib's; "RdBu_r" if left out.
    method, strata, exposure, covariates, groups, coordinates, sample_weight : optional
        As in `zi_corr_matrix`.
    layer, signed, nan_policy, min_periods, n_jobs, progress, max_result_bytes : optional
        As in `zi_corr_matrix`.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Returns
    -------
    Axes
        The matplotlib Axes that were drawn on.

    See Also
    --------
    zidep.zi_corr_matrix : The numbers in this picture.

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.heatmap(zidep.datasets.load_rand_hie(), fdr=0.05, order="cluster")
    >>> print(ax.get_title())
    28 of 28 pairs pass fdr=0.05
    unadjusted; 5,638 rows
    """
    colours = pyplot().get_cmap("RdBu_r" if cmap is None else cmap)
    table = X.table if isinstance(X, ColumnChoice) else X
    if not (is_table_of_pairs(table) and isinstance(statistic, str) and statistic in table.columns):
        check_choice("statistic", statistic, Statistic)
    check_fdr(fdr)
    check_flag("triangle", triangle)
    if top is not None:
        check_count("top", top)
    if vmax is not None:
        check_range("vmax", vmax, 0, np.inf, ends="()")
    named = NamedOrder.read(order)
    clusters = order is not None and named is None
    options = Options.of_call(locals())
    is_chosen = top is not None or fdr is not None
    if is_table_of_pairs(table):
        refuse_options("a table of pairs", "zi_corr_pairs", X, {"Y": Y, **options.rows._asdict()})
        cells = cells_of_pairs(
            table, statistic, fdr=fdr, top=top, named=named, max_result_bytes=max_result_bytes
        )
        is_chosen = True
    elif Y is None and is_matrix_of_results(table, signed):
        unused = {"fdr": fdr, **options.rows._asdict()}
        refuse_options("a matrix of results", "zidep.plot.heatmap, with the data", X, unused)
        cells = cells_of_matrix(table, statistic, top, named)
    else:
        operands = open_operands(X, Y, options).with_equal_columns_shared()
        check_matrix_size(operands, options)
        x, y, rows = operands.read(
            options, needs_pvalues=fdr is not None, for_rates=statistic == "rate"
        )
        comparison = compare(x, y, rows, options.settings, operands)
        cells = cells_of_data(
            comparison,
            operands,
            cast(Statistic, statistic),
            fdr=fdr,
            top=top,
            named=named,
            clusters=clusters,
        )
    if triangle and not cells.is_square:
        raise ValueError("triangle=True needs the same columns on both sides, so leave Y out.")
    if clusters:
        cells = clustered(cells)
    elif is_chosen and named is None:
        cells = sorted_partners(cells)
    is_hidden = np.triu(np.full(cells.values.shape, triangle), 1)
    return draw_grid(cells, is_hidden, named, colours, vmax, ax)
