"""What all pictures share: matplotlib on demand, and labels as plain text."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zidep._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without these, matplotlib reads a label with two dollar signs as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MAX_LABEL = 40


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
    return pyplot().subplots(figsize=size, layout="compressed")[1] if ax is None else ax


def spell(label: Any) -> str:
    """Give a label as text. A very long one loses its middle, to leave the picture room."""
    text = " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def write_cell(ax: "Axes", x: float, y: float, text: str, background: Array) -> None:
    """Write in a cell, in black or white as its colour demands."""
    light = np.dot(background[:3], [0.299, 0.587, 0.114]) > 0.5
    ax.text(x, y, text, ha="center", va="center", fontsize=8, color="black" if light else "white")
