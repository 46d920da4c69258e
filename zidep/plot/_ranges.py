"""Draw a table of pairs: each estimate on the bar of its attainable range, or a forest plot."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._functions.notes import Notes, notes_of
from zidep._functions.optional import CORRELATIONS, LABELS
from zidep._typing import Array, Scale
from zidep.plot._canvas import FADED, ink
from zidep.plot._rows import PairRows
from zidep.plot._text import below_one, significant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette. The parts differ in lightness and shape too.
_ATTAINABLE, _INTERVAL = "#56B4E9", "#D55E00"
_BAR_HEIGHT = 0.62
# If no real pair's mark is this share of the axis away from 0, the axis is fitted to the marks.
_LEAST_VISIBLE = 0.05
_TITLES = {"rho": "Spearman's rho", "tau": "Kendall's tau"}
_TITLES |= {name: LABELS[name].capitalize() for name in CORRELATIONS}
_NO_VALUE = "no value"


class Positions(NamedTuple):
    """Where each pair's parts lie on the axis. NaN is not drawn."""

    mark: Array
    lower: Array
    upper: Array
    low: Array
    high: Array


def draw_ranges(
    pairs: pd.DataFrame, is_chance: Array, scale: Scale, title: str, ax: "Axes | None"
) -> "Axes":
    notes = notes_of(pairs)
    symbol = "tau" if "tau" in pairs.columns else "rho"
    shown = scale if scale in ("normalized", *CORRELATIONS) else symbol
    has_intervals = f"{shown}_low" in pairs.columns
    places = _places(pairs, shown, is_chance)

    layout = PairRows(pairs, ax)
    ax = layout.ax

    if shown in CORRELATIONS:  # Every pair has the whole range, so a bar would say nothing.
        legend = _draw_points(ax, places, is_chance, LABELS[shown])
    else:
        legend = _draw_bars(ax, places, is_chance, symbol)
    if has_intervals:
        legend |= _draw_intervals(ax, places, notes)
    ax.set_xlim(_limits(places, is_chance) if scale == "auto" else (-1, 1))
    legend |= _mark_cut_bars(ax, places)

    if shown in CORRELATIONS:
        texts = list(map(_describe_correlation, places.mark, places.low, places.high, is_chance))
    else:
        texts = list(map(_describe, pairs[symbol], pairs["normalized"], is_chance))
    for row, text in enumerate(texts):
        is_drawn = text != _NO_VALUE and not np.isnan(places.mark[row])
        if has_intervals and is_drawn and np.isnan(places.low[row]):
            texts[row] += "; too few rows for an interval"
    ax.locator_params(axis="x", nbins=5 if scale == "auto" else 4)
    suffix = " as a share of its bound" if scale == "normalized" else ""
    xlabel = _TITLES.get(shown, _TITLES[symbol] + suffix)
    return layout.finish(texts, is_chance, xlabel, legend.items(), [title, notes.get("rows", "")])


def _places(pairs: pd.DataFrame, shown: str, is_chance: Array) -> Positions:
    columns = pairs.reindex(columns=[shown, "lower", "upper", f"{shown}_low", f"{shown}_high"])
    mark, lower, upper, low, high = columns.to_numpy(float).T
    if shown in CORRELATIONS:
        no_range = np.zeros(len(mark))
        return Positions(mark, no_range, no_range, low, high)
    if shown != "normalized":
        return Positions(mark, lower, upper, low, high)
    # Rare columns reach their bounds by luck.
    mark, low, high = np.where(is_chance, np.nan, [mark, low, high])
    return Positions(mark, np.sign(lower), np.sign(upper), low, high)


def _draw_bars(ax: "Axes", places: Positions, is_chance: Array, symbol: str) -> dict[str, Any]:
    """Draw the ranges and the marks, and return their entries in the legend."""
    rows = np.arange(len(is_chance))
    ax.barh(rows, 2, _BAR_HEIGHT, left=-1, color=ink(0.06), linewidth=0)
    colours = [ink(0.18) if could_be else _ATTAINABLE for could_be in is_chance]
    lengths = places.upper - places.lower
    bars = ax.barh(rows, lengths, _BAR_HEIGHT, left=places.lower, color=colours, linewidth=0)
    # A thin mark, since a dot would hide a short range or interval.
    (marks,) = ax.plot(places.mark, rows, "|", ms=15, mew=1.5, color=ink(), zorder=4)
    marks.set_clip_on(False)
    legend: dict[str, Any] = {symbol: marks}
    if not is_chance.all():
        legend["attainable range"] = bars[is_chance.argmin()]
    if is_chance.any():
        legend["could be chance"] = bars[is_chance.argmax()]
    return legend


def _draw_points(ax: "Axes", places: Positions, is_chance: Array, label: str) -> dict[str, Any]:
    """Draw a forest plot's points, and return their entries in the legend."""
    rows = np.arange(len(is_chance))
    style: dict[str, Any] = {"ms": 5, "zorder": 4, "clip_on": False}
    (grey,) = ax.plot(places.mark, rows, "o", color=ink(0.35), **style)
    (black,) = ax.plot(places.mark[~is_chance], rows[~is_chance], "o", color=ink(), **style)
    legend = {} if is_chance.all() else {label: black}
    return legend | ({"could be chance": grey} if is_chance.any() else {})


def _draw_intervals(ax: "Axes", places: Positions, notes: Notes) -> dict[str, Any]:
    # Each is drawn about its own middle, since a BCa interval need not hold the estimate.
    middle, half_width = (places.low + places.high) / 2, (places.high - places.low) / 2
    rows = np.flatnonzero(~np.isnan(middle))
    if len(rows) == 0:
        return {}
    style: dict[str, Any] = {"fmt": "none", "ecolor": _INTERVAL, "capsize": 3, "zorder": 3}
    drawn = ax.errorbar(middle[rows], rows, xerr=half_width[rows], **style)
    level = notes.get("confidence_level")
    label = "interval" if level is None else f"{100 * level:g}% interval"
    if notes.get("has_few_groups"):
        _, _, (lines,) = drawn.lines
        lines.set_linestyle("dotted")
        label += " (few groups)"
    return {label: drawn}


def _limits(places: Positions, is_chance: Array) -> tuple[float, float]:
    ends = np.nan_to_num(places)
    marks = np.nan_to_num([places.mark, places.low, places.high])
    farthest = np.abs(np.nan_to_num(places.mark[~is_chance])).max(initial=0)
    if 0 < farthest < _LEAST_VISIBLE * np.ptp(ends):
        margin = 0.2 * farthest
        return min(marks.min(), 0) - margin, max(marks.max(), 0) + margin
    margin = 0.03 * np.ptp(ends) or 1
    return max(ends.min() - margin, -1), min(ends.max() + margin, 1)


def _mark_cut_bars(ax: "Axes", places: Positions) -> dict[str, Any]:
    left, right = ax.get_xlim()
    legend = {}
    for end, is_cut, arrow in (
        (left, places.lower < left, "<"),
        (right, places.upper > right, ">"),
    ):
        if is_cut.any():
            rows = np.flatnonzero(is_cut)
            (arrows,) = ax.plot([end] * len(rows), rows, arrow, ms=4, color=ink(FADED))
            arrows.set_clip_on(False)
            legend["range goes on"] = arrows
    return legend


def _describe(value: float, share: float, is_chance: bool) -> str:
    if np.isnan(share):
        return _NO_VALUE
    estimate = significant(below_one(value, 3), 3)
    if is_chance:
        return f"{estimate}  (could be chance)"
    percent = significant(100 * below_one(abs(share), 3), 3 if abs(share) >= 0.1 else 2)
    return f"{estimate}  ({percent}% of bound)"


def _describe_correlation(value: float, low: float, high: float, is_chance: bool) -> str:
    if np.isnan(value):
        return _NO_VALUE
    if is_chance:
        return f"{value:.2f}  (could be chance)"
    return f"{value:.2f}" if np.isnan(low) else f"{value:.2f}  ({low:.2f} to {high:.2f})"
