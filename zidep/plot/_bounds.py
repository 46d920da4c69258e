"""Which pairs the picture of bounds shows, and which of them could be chance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from zidep._checks import check_choice, check_count, check_fdr
from zidep._functions.optional import CORRELATIONS, OPTION_OF
from zidep._functions.pairs import list_pairs
from zidep._input import ColumnChoice, Operands, open_operands
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._pairwise import Comparison, strongest_pairs
from zidep._typing import AnyMethod, Array, Names, NanPolicy, RowsLike, Scale, Seed, TableLike
from zidep.plot._canvas import CHANCE_FDR, pyplot, refuse_options
from zidep.plot._ranges import draw_ranges
from zidep.plot._results import chosen_pairs, is_table_of_pairs, refuse_matrix, require_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Pairs drawn unless `top` says otherwise: of data, and of a table that the user has chosen.
_MOST_PAIRS, _MOST_ROWS = 30, 100


def bounds(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    scale: Scale = "auto",
    confidence_level: float | None = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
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
    """Draw each pair's estimate as a mark on its attainable range.

    Pairs come in the order of `zi_corr_pairs`, strongest evidence first. Without `fdr`, those that
    could be chance, at a false discovery rate of 5%, are grey and get no share of their bound. A
    column that is in both X and Y is not set against itself.

    Parameters
    ----------
    X, Y : table
        As in `zi_corr_pairs`. X may also be a table from that function, which is drawn as it
        stands, with any intervals that it has.
    top : int, optional
        The most pairs to draw; if left out, 30, or 100 of a table. The title says if some were cut.
    fdr : float, optional
        Draw only the discoveries at this false discovery rate.
    scale : {"auto", "full", "normalized", "latent", "rate"}, default="auto"
        By default the axis fits the ranges, or the marks if those would be lost on it. "full"
        runs it from -1 to 1. "normalized" stretches each range to [-1, 1], which suits columns of
        very different sparsity. "latent" and "rate" draw those correlations instead, as points.
    confidence_level : float, optional
        If given, add each pair's bootstrap interval at this level. It is left out if too few rows
        have both values positive, and dotted if there are few groups.
    n_resamples, random_state, method, strata, exposure, covariates, groups, coordinates : optional
        As in `zi_corr_pairs`.
    sample_weight, layer, signed, nan_policy, min_periods, n_jobs, progress : optional
        As in `zi_corr_pairs`.
    max_result_bytes : int, default=16 GiB
        As in `zi_corr_pairs`.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Returns
    -------
    Axes
        The matplotlib Axes that were drawn on.

    See Also
    --------
    zidep.zi_corr_pairs : The numbers in this picture.

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.bounds(zidep.datasets.load_rand_hie(), top=5)
    >>> len(ax.get_yticklabels())
    5
    """
    pyplot()
    check_choice("scale", scale, Scale)
    options = Options.of_call(locals())
    table = X.table if isinstance(X, ColumnChoice) else X
    if is_table_of_pairs(table):
        unused = {"Y": Y, "confidence_level": confidence_level, **options.rows._asdict()}
        refuse_options("a table of pairs", "zi_corr_pairs", X, unused)
        return _draw_table(table, top, fdr, scale, ax)
    if Y is None:
        refuse_matrix(table, "bounds")

    listing = TableOptions(
        top=_MOST_PAIRS if top is None else top,
        fdr=fdr,
        flags={OPTION_OF[scale]: True} if scale in CORRELATIONS else {},
        confidence_level=confidence_level,
        n_resamples=n_resamples,
        random_state=random_state,
    )
    operands = open_operands(X, Y, options).with_equal_columns_shared()
    comparison, pairs = list_pairs(operands, options, listing)
    if pairs.empty:
        reason = "there is only one column" if fdr is None else f"none passes fdr={fdr}"
        raise ValueError(f"There is no pair to draw: {reason}.")
    if fdr is None:
        is_chance = _could_be_chance(operands, comparison, pairs, options)
    else:
        is_chance = np.zeros(len(pairs), dtype=bool)
    title = ""
    if len(pairs) < operands.overlap.n_pairs:
        title = (
            f"The {len(pairs)} of {operands.overlap.n_pairs:,} pairs with the strongest evidence"
        )
    return draw_ranges(pairs, is_chance, scale, title, ax)


def _draw_table(
    table: pd.DataFrame, top: int | None, fdr: float | None, scale: Scale, ax: Axes | None
) -> Axes:
    top = _MOST_ROWS if top is None else top
    check_count("top", top)
    check_fdr(fdr)
    needed = ["tau" if "tau" in table.columns else "rho", "lower", "upper", "normalized", "qvalue"]
    require_columns(table, [scale, "qvalue"] if scale in CORRELATIONS else needed)
    pairs, title = chosen_pairs(table, fdr, top)
    is_chance = pairs["qvalue"].to_numpy() > (CHANCE_FDR if fdr is None else fdr)
    return draw_ranges(pairs, is_chance, scale, title, ax)


def _could_be_chance(
    operands: Operands, comparison: Comparison, pairs: pd.DataFrame, options: Options
) -> Array:
    is_chance = (pairs["qvalue"] > CHANCE_FDR).to_numpy()
    might_pass = is_chance & (pairs["pvalue"] <= CHANCE_FDR)
    if len(pairs) == operands.overlap.n_pairs or not might_pass.any():
        return is_chance
    # The q-values of a cut table are only upper bounds.
    listing = TableOptions(top=len(pairs), fdr=CHANCE_FDR)
    real = strongest_pairs(comparison, operands.overlap, listing, options.max_result_bytes)
    return is_chance & (np.arange(len(pairs)) >= len(real["x"]))
