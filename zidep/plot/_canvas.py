"""What all pictures share: matplotlib on demand, and labels as plain text."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from zidep._input import ColumnChoice
from zidep._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without these, matplotlib reads a label with two dollar signs as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# A pair could be chance above this q-value, and is then written with ink of that strength.
CHANCE_FDR = 0.05
FADED = 0.56
_TITLE_WIDTH = 75


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "zidep.plot needs matplotlib. Install it, or install zidep with its 'plot' extra: "
            'pip install ".[plot]" in a clone.'
        ) from error
    return plt


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is None:
        # With any other layout, plt.tight_layout() would raise once there is a colour bar.
        ax = pyplot().subplots(figsize=size, layout="tight")[1]
    ax.grid(False, which="both")  # Some styles would draw lines through the numbers.
    return ax


def ink(strength: float = 1.0) -> Any:
    """Return the style's colour of text, faded toward its background."""
    from matplotlib.colors import to_rgb

    style = pyplot().rcParams
    if strength == 1:
        return style["text.color"]
    background = "white" if style["figure.facecolor"] == "none" else style["figure.facecolor"]
    colours = to_rgb(style["text.color"]), to_rgb(background)
    return tuple(np.average(colours, axis=0, weights=[strength, 1 - strength]).tolist())


def name_ticks(axis: Any, places: Any, names: list[str], **style: Any) -> None:
    """Axes that share this axis get the names too, but have texts of their own to keep plain."""
    axis.set_ticks(places, names, **style, **PLAIN)
    shared = getattr(axis.axes, f"get_shared_{axis.axis_name}_axes")()
    for sibling in shared.get_siblings(axis.axes):
        for tick in getattr(sibling, f"{axis.axis_name}axis").get_major_ticks():
            tick.label1.set(**PLAIN)
            tick.label2.set(**PLAIN)


def set_title(ax: "Axes", lines: list[str], **style: Any) -> None:
    wrapped = [_wrap(line) for line in lines if line]
    ax.set_title("\n".join(wrapped), fontsize=10, **style, **PLAIN)


def _wrap(line: str) -> str:
    """Break a long line after its semicolons, and inside a clause only if that is too long."""
    head, _, last = line.rpartition("; ")
    if head and len(line) > _TITLE_WIDTH:
        return f"{_wrap(head)};\n{_wrap(last)}"
    return textwrap.fill(line, _TITLE_WIDTH)


def refuse_options(what: str, instead: str, X: Any, options: dict[str, Any]) -> None:
    """Refuse the options that mean nothing for a result, which is drawn as it stands."""
    if isinstance(X, ColumnChoice):
        options = options | {"x": X.x, "y": X.y}
    given = [name for name, value in options.items() if value is not None]
    if given:
        raise ValueError(
            f"X is {what}, which is drawn as it stands, so {given[0]} cannot apply. Pass it to "
            f"{instead}."
        )


def write_cell(
    ax: "Axes", x: float, y: float, text: str, background: Array, size: float = 8, angle: float = 0
) -> None:
    """Write in a cell, in black or white as its colour demands."""
    colour = "black" if np.dot(background[:3], [0.299, 0.587, 0.114]) > 0.5 else "white"
    ax.text(x, y, text, ha="center", va="center", size=size, color=colour, rotation=angle, **PLAIN)
