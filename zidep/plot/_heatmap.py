"""A matrix of one statistic, in colour."""

from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from zidep._checks import check_choice, check_fdr, check_known
from zidep._core.measures import MEASURES
from zidep._input import open_operands
from zidep._matrix import check_matrix_size, compute_matrices
from zidep._options import Keywords, Options
from zidep._pairwise import Comparison, compare, matrices
from zidep._typing import Array, Statistic
from zidep.plot._canvas import PLAIN, axes, pyplot, write_cell
from zidep.plot._text import below_one, significant, spell_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 60
_MOST_WRITTEN = 12
_MOST_SHARP = 500
_MOST_FINELY_ORDERED = 500
_LEAST_P = 1e-300
# The darkest colour stands for at least this share of the widest bound, so weak pairs stay pale.
_LEAST_DARKEST = 0.25
_GREY = (0.75, 0.75, 0.75, 1.0)
_TITLES = {
    "rho": "{}",
    "normalized": "{} as a share of its bound",
    "lower": "lower bound of {}",
    "upper": "upper bound of {}",
    "pvalue": "-log10 p",
    "qvalue": "-log10 q",
    "n": "complete rows",
    "n_both": "rows with both positive",
    "expected_both": "expected rows with both positive",
}


def heatmap(
    X: Any,
    Y: Any = None,
    *,
    statistic: Statistic = "rho",
    fdr: float | None = None,
    order: Literal["cluster"] | None = None,
    ax: "Axes | None" = None,
    **keywords: Unpack[Keywords],
) -> "Axes":
    """Draw one statistic for all pairs, on a colour scale centred on 0.

    The scale is [-1, 1] for "normalized", and otherwise fits the pairs shown. For rho it reaches at
    least a quarter of the widest bound, so that weak pairs look weak. Undefined cells and the
    diagonal are grey, and p-values are drawn as -log10 p. Small matrices show their numbers, and
    large ones label every few columns.

    Parameters
    ----------
    X, Y, statistic : optional
        As in `zi_corr_matrix`.
    fdr : float, optional
        Leave blank the pairs that are not discoveries at this false discovery rate. Use it with
        "normalized" on sparse data, where rare columns reach their bounds by luck.
    order : {"cluster"}, optional
        Bring related columns together, by average linkage on their Spearman correlations. With
        `fdr`, a matrix of more than 60 columns then leaves out those that have no discovery.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.
    **keywords
        Any other option of `zi_corr_matrix`.

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.heatmap(zidep.datasets.load_rand_hie(), fdr=0.05, order="cluster")
    >>> ax.get_title()
    '28 of 28 pairs pass fdr=0.05'
    """
    colours = pyplot().get_cmap("RdBu_r").with_extremes(bad="white")
    check_choice("statistic", statistic, Statistic)
    check_fdr(fdr)
    if order is not None:
        check_choice("order", order, Literal["cluster"])
    check_known("heatmap", keywords, Keywords)
    options = Options(**keywords)
    operands = open_operands(X, Y, options)
    check_matrix_size(operands, options)
    comparison = compare(operands, options, needs_pvalues=fdr is not None)

    found = compute_matrices(comparison, statistic, *([] if fdr is None else ["qvalue"]))
    values = found[statistic].astype(float)
    label = _TITLES[statistic].format(MEASURES[comparison.settings.method].symbol)
    if statistic in ("pvalue", "qvalue"):
        values = np.abs(np.log10(np.maximum(values, _LEAST_P)))
    is_pair = np.full(values.shape, True) if Y is not None else ~np.eye(len(values), dtype=bool)
    grey, shown = np.isnan(values) | ~is_pair, is_pair
    if fdr is not None:
        shown = found["qvalue"] <= fdr
        values[is_pair & ~shown] = np.nan
    limit = _colour_limit(comparison, statistic, values, is_pair)
    if statistic in ("pvalue", "qvalue") and limit >= -np.log10(_LEAST_P):
        label += ", cut off at 300"
    rows, columns = map(np.arange, values.shape) if order is None else _cluster(comparison, shown)
    note, takes_part = "", shown.sum(axis=1) > 0
    if order and Y is None and len(rows) > _MOST_TICKS and 0 < takes_part.sum() < len(rows):
        rows = columns = rows[takes_part[rows]]
        note = f"\n{len(values) - len(rows):,} columns without such a pair are left out"
    values, grey = values[np.ix_(rows, columns)], grey[np.ix_(rows, columns)]

    height, width = (min(2.4 + 0.6 * count, 10) for count in values.shape)
    ax = axes(ax, (width + 1.2, height))
    style: dict[str, Any] = {
        "aspect": "equal" if values.shape[0] == values.shape[1] else "auto",
        # With fewer pixels than cells, picking the nearest cell would drop whole columns.
        "interpolation": "nearest" if max(values.shape) <= _MOST_SHARP else "antialiased",
    }
    image = ax.imshow(values, colours, vmin=-limit, vmax=limit, **style)
    ax.imshow(grey[..., np.newaxis] * (255 * np.array(_GREY)).astype(np.uint8), **style)
    slanted: dict[str, Any] = {"ha": "right", "va": "center", "rotation_mode": "anchor"}
    angle = 60 if len(columns) <= 20 else 90
    _label_ticks(ax.set_xticks, comparison.y.names[columns], rotation=angle, **slanted)
    _label_ticks(ax.set_yticks, comparison.x.names[rows])
    bar = ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8)
    if statistic not in ("rho", "normalized"):
        bar.ax.set_ylim((-limit, 0) if statistic == "lower" else (0, limit))
    if fdr is not None:
        passed, pairs = (mask.sum() // (1 + (Y is None)) for mask in (shown, is_pair))
        ax.set_title(f"{passed:,} of {pairs:,} pairs pass fdr={fdr:g}{note}", fontsize=11)

    if max(values.shape) <= _MOST_WRITTEN:
        for i, j in np.argwhere(~np.isnan(values) & ~(grey & (statistic == "pvalue"))):
            background = np.array(_GREY if grey[i, j] else image.to_rgba(values[i, j]))
            write_cell(ax, j, i, significant(below_one(values[i, j], 2), 2), background)
    return ax


def _colour_limit(
    comparison: Comparison, statistic: Statistic, values: Array, is_pair: Array
) -> float:
    if statistic == "normalized":
        return 1.0
    sizes = np.abs(values)
    if statistic == "rho":
        sizes = np.fmax(sizes, _LEAST_DARKEST * matrices(comparison, "upper")["upper"])
    return float(np.nan_to_num(sizes).max(where=is_pair, initial=0)) or 1.0


def _cluster(comparison: Comparison, shown: Array) -> tuple[Array, Array]:
    """Order the rows and the columns. A pair that is not shown counts as unrelated."""
    likeness = np.nan_to_num(matrices(comparison, "classical")["classical"]) * shown

    def leaves(distances: Array) -> Array:
        if len(distances) == 0:
            return np.arange(1)
        finely = len(distances) <= _MOST_FINELY_ORDERED**2 / 2
        return hierarchy.leaves_list(
            hierarchy.linkage(distances, "average", optimal_ordering=finely)
        )

    if not comparison.is_symmetric:
        return leaves(pdist(likeness)), leaves(pdist(likeness.T))
    order = leaves(squareform(1 - likeness, checks=False))
    # Columns without any pair to show go last, which gathers the rest in one corner.
    order = order[np.argsort(~shown[order].any(axis=1), kind="stable")]
    return order, order


def _label_ticks(set_ticks: Any, labels: pd.Index, **style: Any) -> None:
    ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    size = 9 if len(ticks) <= 20 else 7
    set_ticks(ticks, spell_labels(labels[ticks]), fontsize=size, **style, **PLAIN)
