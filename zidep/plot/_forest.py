"""Draw a table of `zi_corr_meta`: each pair's mean rho, its interval, and its replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._functions.notes import ModeratorNotes, Notes, notes_of
from zidep._typing import Array
from zidep.plot._canvas import (
    PLAIN,
    ink,
)
from zidep.plot._rows import PairRows, first_pairs, frame_rows
from zidep.plot._text import describe_change, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["x", "y", "rho", "rho_low", "rho_high", "n_agree", "n_replicates", "qvalue"]
_CHANGE = ["change", "change_low", "change_high"]
# From the Okabe-Ito palette.
_TESTED, _REPLICATE, _TWO_LABELS = "#D55E00", "#0072B2", ("#0072B2", "#E69F00")
# The dots of a pair lie in a band of this height, so that equal ones do not hide each other.
_DOT_BAND = 0.5


def forest(table: pd.DataFrame, *, top: int | None = 20, ax: Axes | None = None) -> Axes:
    """Draw a row for each pair: its mean rho, its interval, and how many replicates agree.

    Pairs that could be chance, at a false discovery rate of 5%, are grey. With a moderator, a
    second panel has each pair's change and its interval.

    Parameters
    ----------
    table : DataFrame
        The result of `zi_corr_meta`, or some of its rows. They are drawn in their order. If it was
        made with ``each=True``, each replicate is a dot, in the colour of its moderator.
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
    pairs, is_chance, title = first_pairs(table, top, "zi_corr_meta", _COLUMNS)
    notes, has_change = notes_of(pairs), set(_CHANGE) <= set(pairs.columns)
    layout = PairRows(pairs, ax, width=10 if has_change else 7.5)
    ax, level = layout.ax, notes.get("confidence_level")
    interval = "interval" if level is None else f"{100 * level:g}% interval"

    # With a moderator, what could be chance is the change, and not the mean.
    colours = [ink(0.45) if could_be else _TESTED for could_be in is_chance]
    _draw_intervals(ax, pairs[_COLUMNS[2:5]], [ink(0.75)] * len(pairs) if has_change else colours)
    legend = [
        (f"mean and its {interval}", _key(ink(0.75) if has_change else colours[is_chance.argmin()]))
    ]
    if is_chance.any() and not has_change:
        legend.append(("could be chance", _key(ink(0.45))))

    if own := _replicate_columns(pairs, notes):
        dots = _draw_replicates(ax, pairs[own].to_numpy(float))
        if "moderator" in notes:
            legend += _colour_by_moderator(ax, dots, pairs[own], notes)
        else:
            rows, _ = np.nonzero(pairs[own].notna().to_numpy())
            dots.set_color([ink(0.45) if could_be else _REPLICATE for could_be in is_chance[rows]])
            legend.append(("one replicate", dots))

    texts = list(map(_describe, pairs["rho"], pairs["n_agree"], pairs["n_replicates"]))
    if has_change:
        _draw_changes(ax, pairs, colours, notes.get("moderator"))
        texts = list(map(describe_change, pairs["change"], pairs["qvalue"]))
    titles, texts_at = [title, notes.get("rows", "")], 1.5 if has_change else 1.02
    return layout.finish(texts, is_chance, "Spearman's rho", legend, titles, texts_at)


def _draw_intervals(ax: Axes, columns: pd.DataFrame, colours: list[Any]) -> None:
    """Take an estimate and the ends of its interval."""
    rows, (estimate, low, high) = np.arange(len(columns)), columns.to_numpy(float).T
    ax.hlines(rows, low, high, colors=colours, linewidth=2.5, zorder=3)
    ax.scatter(estimate, rows, s=36, color=colours, marker="D", zorder=4)


def _key(colour: Any, marker: str = "D", linewidth: float = 2.5) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, marker=marker, linewidth=linewidth)


def _draw_changes(
    ax: Axes, pairs: pd.DataFrame, colours: list[Any], moderator: ModeratorNotes | None
) -> None:
    ax.locator_params(axis="x", nbins=6)  # The second panel leaves less room for labels.
    panel = ax.inset_axes((1.06, 0, 0.4, 1))
    panel.grid(False)
    _draw_intervals(panel, pairs[_CHANGE], colours)
    frame_rows(panel, len(pairs))
    panel.set_yticks([])
    panel.locator_params(axis="x", nbins=4)
    label = "Change"
    if moderator is not None:
        label += f" from {moderator['labels'][0]} to {moderator['labels'][-1]}"
    panel.set_xlabel(label, **PLAIN)


def _replicate_columns(pairs: pd.DataFrame, notes: Notes) -> list[str]:
    """Find the columns that `each` appended. Without notes, they must fit n_replicates."""
    if "replicates" in notes:
        return [name for name in notes["replicates"] if name in pairs.columns]
    names = [name for name in map(str, pairs) if name.startswith("rho_") and name not in _COLUMNS]
    for count in range(len(names), 1, -1):
        if (pairs[names[:count]].count(axis=1) == pairs["n_replicates"]).all():
            return names[:count]
    return []


def _draw_replicates(ax: Axes, rho: Array) -> Any:
    """Take pairs by replicates. A replicate has the same height in every row."""
    rows, replicates = np.nonzero(~np.isnan(rho))
    heights = rows + _DOT_BAND * ((replicates + 0.5) / rho.shape[1] - 0.5)
    return ax.scatter(rho[rows, replicates], heights, s=13, alpha=0.7, linewidth=0)


def _colour_by_moderator(
    ax: Axes, dots: Any, rho: pd.DataFrame, notes: Notes
) -> list[tuple[str, Any]]:
    """Return the legend's entries for two labels. Any other moderator gets a colour bar."""
    moderator = notes["moderator"]
    place = pd.Series(moderator["of_replicates"], notes["replicates"])[rho.columns].to_numpy()
    of_dots = place[np.nonzero(rho.notna().to_numpy())[1]]
    if len(moderator["labels"]) == 2:
        dots.set_color([_TWO_LABELS[int(each)] for each in of_dots])
        entries = zip(moderator["labels"], _TWO_LABELS, strict=True)
        return [(f"{moderator['name']} = {label}", _key(c, "o", 0)) for label, c in entries]

    dots.set(array=of_dots, cmap="viridis", clim=(0, 1), alpha=0.9)
    bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.06, 1.02, 0.4, 0.025)), location="top")
    ticks = np.unique(np.abs(np.subtract.outer([0, 0.5, 1], moderator["places"])).argmin(axis=1))
    labels = np.take(moderator["labels"], ticks).tolist()
    bar.set_ticks(np.take(moderator["places"], ticks).tolist(), labels=labels, fontsize=8, **PLAIN)
    bar.set_label(moderator["name"], fontsize=9, **PLAIN)
    return []


def _describe(rho: float, n_agree: float, n_replicates: float) -> str:
    if np.isnan(rho):
        return "no replicate has both"
    return f"{significant(rho, 2)};  {n_agree:,.0f} of {n_replicates:,.0f} agree"
