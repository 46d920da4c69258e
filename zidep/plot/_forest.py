"""Draw a table of `zi_corr_meta`: each pair's mean rho, its interval, and its replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._checks import check_count
from zidep._functions.notes import notes_of
from zidep._typing import Array
from zidep.plot._canvas import (
    CHANCE_FDR,
    FADED,
    axes,
    ink,
    label_rows,
    legend_above,
    pyplot,
    set_title,
)
from zidep.plot._results import chosen_pairs
from zidep.plot._text import significant, spell_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["x", "y", "rho", "rho_low", "rho_high", "n_agree", "n_replicates", "qvalue"]
# From the Okabe-Ito palette.
_MEAN, _REPLICATE = "#D55E00", "#0072B2"
# The dots of a pair lie in a band of this height, so that equal ones do not hide each other.
_DOT_BAND = 0.5


def forest(table: pd.DataFrame, *, top: int | None = 20, ax: Axes | None = None) -> Axes:
    """Draw a row for each pair: its mean rho, its interval, and how many replicates agree.

    Pairs that could be chance, at a false discovery rate of 5%, are grey.

    Parameters
    ----------
    table : DataFrame
        The result of `zi_corr_meta`, or some of its rows. They are drawn in their order. If it was
        made with ``each=True``, each replicate is a dot.
    top : int or None, default=20
        The most pairs to draw. The title says if some were cut.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Returns
    -------
    Axes
        The matplotlib Axes that were drawn on.

    See Also
    --------
    zidep.zi_corr_meta : The numbers in this picture.

    Examples
    --------
    >>> import zidep
    >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
    >>> ax = zidep.plot.forest(people.zi.corr_meta("doctor_visits", "admissions", by="site"))
    >>> ax.texts[0].get_text()
    '0.12;  6 of 6 agree'
    """
    pyplot()
    if top is not None:
        check_count("top", top)
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
        raise ValueError(
            f"table must be a result of zi_corr_meta, with the columns {_COLUMNS}. To draw data, "
            "pass zidep.zi_corr_meta(X, by=...)."
        )
    pairs, title = chosen_pairs(table, None, top)
    notes, labels = notes_of(pairs), spell_pairs(pairs["x"], pairs["y"])
    ax = axes(ax, (7.5 + 0.07 * max(map(len, labels)), 1.8 + 0.32 * len(pairs)))

    is_real = (pairs["qvalue"] <= CHANCE_FDR).to_numpy()
    level = notes.get("confidence_level")
    interval = "interval" if level is None else f"{100 * level:g}% interval"
    legend = _draw_means(ax, pairs, is_real, f"mean and its {interval}")
    own = [name for name in pairs if str(name).startswith("rho_") and name not in _COLUMNS]
    if own:
        legend.append(("one replicate", _draw_replicates(ax, pairs[own].to_numpy(float), is_real)))

    ax.axvline(0, color=ink(FADED), linewidth=0.7, zorder=0)
    ax.set_ylim(len(pairs) - 0.5, -0.5)
    texts = list(map(_describe, pairs["rho"], pairs["n_agree"], pairs["n_replicates"]))
    label_rows(ax, labels, texts, ~is_real)
    ax.set_xlabel("Spearman's rho")
    legend_above(ax, legend)
    set_title(ax, [title, notes.get("rows", "")], pad=24)
    return ax


def _draw_means(ax: Axes, pairs: pd.DataFrame, is_real: Array, label: str) -> list[tuple[str, Any]]:
    """Draw the means and their intervals, and return their entries in the legend."""
    from matplotlib.lines import Line2D

    rows, grey = np.arange(len(pairs)), ink(0.45)
    colours = [_MEAN if real else grey for real in is_real]
    ax.hlines(rows, pairs["rho_low"], pairs["rho_high"], colors=colours, linewidth=2.5, zorder=3)
    ax.scatter(pairs["rho"], rows, s=36, color=colours, marker="D", zorder=4)
    shown = [(label, _MEAN if is_real.any() else grey)]
    if not is_real.all():
        shown.append(("could be chance", grey))
    return [(text, Line2D([], [], color=colour, marker="D", lw=2.5)) for text, colour in shown]


def _draw_replicates(ax: Axes, rho: Array, is_real: Array) -> Any:
    """Take pairs by replicates. A replicate has the same height in every row."""
    rows, replicates = np.nonzero(~np.isnan(rho))
    heights = rows + _DOT_BAND * ((replicates + 0.5) / rho.shape[1] - 0.5)
    colours = [_REPLICATE if real else ink(0.45) for real in is_real[rows]]
    return ax.scatter(rho[rows, replicates], heights, s=11, color=colours, alpha=0.55, linewidth=0)


def _describe(rho: float, n_agree: float, n_replicates: float) -> str:
    if np.isnan(rho):
        return "no replicate has both"
    return f"{significant(rho, 2)};  {n_agree:,.0f} of {n_replicates:,.0f} agree"
