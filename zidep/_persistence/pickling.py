"""Pickles name each public object by its public home, so they outlive a move of private files."""

import copyreg
import inspect
import sys
from collections.abc import Iterable
from typing import Any


def restore(name: str, *fields: Any) -> Any:
    """Make an empty instance of a public class. Stored pickles call this as `zidep._restore`."""
    kind = _public(name)
    return kind.__new__(kind, *fields)


restore.__module__ = "zidep"
restore.__name__ = restore.__qualname__ = "_restore"


def use_public_names(names: Iterable[str]) -> None:
    for name in names:
        public = _public(name)
        if inspect.isfunction(public):
            public.__module__ = "zidep"
        elif inspect.isclass(public) and issubclass(public, Warning):
            public.__reduce__ = _reduce_warning  # type: ignore[assignment,method-assign]
        elif inspect.isclass(public):
            # A class keeps its real `__module__`, by which `inspect` finds its source.
            copyreg.pickle(public, _reduce)


def _public(name: str) -> Any:
    return getattr(sys.modules["zidep"], name)


def _reduce(instance: Any) -> tuple[Any, ...]:
    _, arguments, *state = instance.__reduce_ex__(2)
    kind, *fields = arguments
    return restore, (kind.__name__, *fields), *state


def _reduce_warning(warning: Warning) -> tuple[Any, ...]:
    return restore, (type(warning).__name__, *warning.args), vars(warning)
