"""Warnings about the caller's data. They point at the caller's own line, however deep the call."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

_PACKAGES = ("zidep", "sklearn")


class DataWarning(UserWarning):
    """The data can be read, but the result may not mean what you expect.

    Each message gives the likely cause and what to do. If the data are as you meant them, silence
    it by its first words, as in
    ``warnings.filterwarnings("ignore", "sample_weight", zidep.DataWarning)``.
    """


def warn(message: str) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, DataWarning, stacklevel=level)


def list_some(names: Iterable[Any], most: int = 10) -> str:
    """Spell the first few names for a message."""
    names = list(names)
    return f"{names[:most]} and more" if len(names) > most else str(names)
