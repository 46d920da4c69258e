"""Draw a heatmap's cells, with their names, scale and key."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zidep._functions.optional import CORRELATIONS, LABELS
from zidep._typing import Array
from zidep.plot._canvas import axes, ink, name_ticks, set_title, write_cell
from zidep.plot._cells import MOST_WRITTEN, Cells
from zidep.plot._modules import draw_modules
from zidep.plot._order import NamedOrder
from zidep.plot._text import below_one, significant, spell_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most names on one side, and the sizes of their font in points.
_MOST_NAMES, _SMALLEST_FONT, _LARGEST_FONT = 150, 4.5, 9
# A name needs a line of this many times its font's size.
_LINE_SPACING = 1.25
_MOST_SHARP, _MOST_PARTNERS = 500, 50
_LEAST_P = 1e-300
# The darkest colour stands for at least this share of the widest bound, so weak pairs stay pale.
_LEAST_DARKEST = 0.25
_GREY = np.array([191, 191, 191, 255], np.uint8)
_NEVER_NEGATIVE = ("upper", "pvalue", "qvalue", "n", "n_both", "expected_both")
_LABELS = {
    "rho": "{}",
    "normalized": "{} as a share of its bound",
    "lower": "lower bound of {}",
    "upper": "upper bound of {}",
    "pvalue": "-log10 p",
    "qvalue": "-log10 q",
    "n": "complete rows",
    "difference": "difference in the matched rho",
    "change": "change in rho",
    **LABELS,
}


def draw_grid(
    cells: Cells,
    is_hidden: Array,
    named: NamedOrder | None,
    colours: Any,
    vmax: float | None,
    ax: "Axes | None",
) -> "Axes":
    statistic = cells.notes.get("statistic", "")
    label = _LABELS.get(statistic, statistic).replace("{}", cells.notes.get("symbol", "rho"))
    values = np.where(is_hidden, np.nan, cells.values)
    if cells.is_test:
        if (values[~cells.is_self] <= _LEAST_P).any():
            label += ", cut off at 300"
        values = np.abs(np.log10(np.maximum(values, _LEAST_P)))
    is_grey = (np.isnan(values) | cells.is_self) & ~cells.is_blank & ~is_hidden
    largest = np.nan_to_num(np.abs(values)).max(where=~cells.is_self, initial=0)
    if vmax is not None:
        limit = float(vmax)
    elif statistic in ("normalized", *CORRELATIONS):
        limit = 1.0
    else:
        limit = max(largest, _LEAST_DARKEST * cells.widest_bound) or 1.0
    if vmax is not None and largest > vmax:
        label += f", darkest from {vmax:g}"

    ax = axes(ax, _figure_size(cells))
    style: dict[str, Any] = {
        "aspect": "equal" if cells.is_square else "auto",
        # With fewer pixels than cells, picking the nearest cell would drop whole columns.
        "interpolation": "nearest" if max(values.shape) <= _MOST_SHARP else "antialiased",
    }
    image = ax.imshow(values, colours.with_extremes(bad="white"), vmin=-limit, vmax=limit, **style)
    ax.imshow(is_grey[..., np.newaxis] * _GREY, **style)  # It is transparent elsewhere.
    room = 0.0
    if named is not None:
        modules = named.modules_of(cells.x_names), named.modules_of(cells.y_names)
        room = draw_modules(ax, *modules, cells.is_square, bool(is_hidden.any()))
    bar = ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8, pad=0.05 + room)
    if statistic == "lower":
        bar.ax.set_ylim(-limit, 0)
    elif statistic in _NEVER_NEGATIVE:
        bar.ax.set_ylim(0, limit)
    if is_hidden.any():
        ax.spines[["top", "right"]].set_visible(False)
    if max(values.shape) <= (_MOST_PARTNERS if min(values.shape) == 1 else MOST_WRITTEN):
        is_written = ~np.isnan(values) & ~(is_grey & cells.is_test)
        angle = 90 if values.shape[1] > MOST_WRITTEN else 0
        for i, j in np.argwhere(is_written):
            background = _GREY / 255 if is_grey[i, j] else np.array(image.to_rgba(values[i, j]))
            text = significant(below_one(values[i, j], 2), 2)
            write_cell(ax, j, i, text, background, angle=angle)

    set_title(ax, [*cells.titles, cells.notes.get("rows", "")])
    key = _key(cells, is_grey, is_hidden)
    ax.set_xlabel(" ".join(key), fontsize=8, color=ink(0.75))
    if not _name_all(ax, cells):
        key.append("There are too many columns to name: pass top or fdr.")
        ax.set_xlabel("\n".join(key), fontsize=8, color=ink(0.75))
    return ax


def _figure_size(cells: Cells) -> tuple[float, float]:
    """Return room for the cells and for their names, in inches."""

    def for_names(names: Any) -> float:
        if len(names) > _MOST_NAMES:
            return 0.0
        return 0.06 * max(map(len, spell_labels(names)))

    width = _inches_for(len(cells.y_names)) + for_names(cells.x_names) + 1.6
    height = _inches_for(len(cells.x_names)) + for_names(cells.y_names) + 1.2
    return max(width, 6.0), height


def _inches_for(n_cells: int) -> float:
    if n_cells > _MOST_NAMES:
        return 7.0
    roomy = min(1.0 + 0.55 * n_cells, 6.5)
    return max(roomy, 0.1 * n_cells)


def _key(cells: Cells, is_grey: Array, is_hidden: Array) -> list[str]:
    meanings = []
    if (is_grey & cells.is_self).any():
        meanings.append("a column with itself")
    if (is_grey & ~cells.is_self).any():
        meanings.append("no value")
    key = [f"Grey: {', or '.join(meanings)}."] if meanings else []
    if (cells.is_blank & ~is_hidden).any():
        key.append(f"Blank: {cells.blank_means}.")
    return key


def _name_all(ax: "Axes", cells: Cells) -> bool:
    """Name every row and column of a side, or none: a name for every few would mislead."""
    angle = 60 if len(cells.y_names) <= 20 else 90
    slanted = {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    sides: list[tuple[Any, Any, dict[str, Any]]] = [
        (ax.xaxis, cells.y_names, slanted),
        (ax.yaxis, cells.x_names, {}),
    ]
    for axis, names, style in sides:
        shown = spell_labels(names) if len(names) <= _MOST_NAMES else []
        name_ticks(axis, range(len(shown)), shown, **style)
        axis.set_tick_params(
            length=2, pad=2, labelsize=_font_size(72 * _inches_for(len(names)), len(names))
        )

    # How much room the cells get shows only once the figure has been laid out.
    whole_figure: Any = ax.figure.figure  # That of a subfigure too.
    whole_figure.draw_without_rendering()
    box = ax.get_window_extent()
    all_named = True
    for (axis, names, _), pixels in zip(sides, (box.width, box.height), strict=True):
        size = _font_size(pixels * 72 / ax.figure.dpi, len(names))
        axis.set_tick_params(labelsize=size)
        if size < _SMALLEST_FONT or len(names) > _MOST_NAMES:
            axis.set_ticks([])
            all_named = False
    return all_named


def _font_size(points: float, n_names: int) -> float:
    return min(points / n_names / _LINE_SPACING, _LARGEST_FONT)
