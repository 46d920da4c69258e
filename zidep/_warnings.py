"""Warnings that point at the user's own line, however deep the call."""

import inspect
import warnings

_PACKAGES = ("zidep", "sklearn")


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
