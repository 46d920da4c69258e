"""A matrix of one statistic, in colour."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._matrix import zi_corr_matrix
from zidep._typing import Array, Statistic
from zidep.plot._canvas import PLAIN, axes, pyplot, spell, write_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 40
_MOST_WRITTEN = 12
_MOST_SHARP = 500
_TITLES = {
    "rho": "rho",
    "normalized": "rho as a share of its bound",
    "lower": "lower bound of rho",
    "upper": "upper bound of rho",
    "pvalue": "-log10 p, up to 300",
    "n": "complete rows",
}


def heatmap(
    X: Any, Y: Any = None, *, statistic: Statistic = "rho", ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """Draw one statistic for all pairs, on a colour scale centred on 0.

    The scale fits the cells off the diagonal, or is [-1, 1] for "normalized". Undefined cells are
    grey, and p-values are drawn as -log10 p. Small matrices show their numbers, and large ones
    label every few columns.

    Parameters
    ----------
    X, Y, statistic, **options
        As in `zi_corr_matrix`.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.heatmap(zidep.datasets.load_rand_hie(), statistic="normalized")
    >>> ax.images[0].get_clim()[1] == -ax.images[0].get_clim()[0]
    True
    """
    colours = pyplot().get_cmap("RdBu_r").with_extremes(bad="#999999")
    matrix = pd.DataFrame(zi_corr_matrix(X, Y, statistic=statistic, **options))
    values = matrix.to_numpy(dtype=float)
    if statistic == "pvalue":
        values = np.abs(np.log10(np.maximum(values, 1e-300)))
    limit = 1.0 if statistic == "normalized" else _colour_limit(values, skip_diagonal=Y is None)

    height, width = (min(2.4 + 0.5 * count, 9) for count in values.shape)
    ax = axes(ax, (width + 1.2, height))
    aspect: Any = "equal" if values.shape[0] == values.shape[1] else "auto"
    # With fewer pixels than cells, picking the nearest cell would drop whole columns.
    smoothing = "nearest" if max(values.shape) <= _MOST_SHARP else "antialiased"
    image = ax.imshow(
        values, colours, aspect=aspect, interpolation=smoothing, vmin=-limit, vmax=limit
    )
    _label_ticks(ax.set_xticks, matrix.columns, ha="right", rotation_mode="anchor", rotation=60)
    _label_ticks(ax.set_yticks, matrix.index)
    extend = "max" if (values > limit).any() else "min" if (values < -limit).any() else "neither"
    bar = ax.figure.colorbar(image, ax=ax, label=_TITLES[statistic], shrink=0.8, extend=extend)
    if statistic in ("upper", "pvalue", "n"):
        bar.ax.set_ylim(0, limit)
    elif statistic == "lower":
        bar.ax.set_ylim(-limit, 0)

    if max(values.shape) <= _MOST_WRITTEN:
        digits = {"n": 0, "pvalue": 1}.get(statistic, 2 if limit > 0.1 else 3)
        for (i, j), value in np.ndenumerate(values):
            if not np.isnan(value):
                write_cell(ax, j, i, f"{value:z.{digits}f}", np.array(image.to_rgba(value)))
    return ax


def _colour_limit(values: Array, *, skip_diagonal: bool) -> float:
    sizes = np.nan_to_num(np.abs(values))
    if skip_diagonal:
        np.fill_diagonal(sizes, 0)
    return float(sizes.max()) or 1.0


def _label_ticks(set_ticks: Any, labels: pd.Index, **style: Any) -> None:
    ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
    size = 9 if len(ticks) <= 20 else 7
    set_ticks(ticks, [spell(labels[tick]) for tick in ticks], fontsize=size, **style, **PLAIN)
