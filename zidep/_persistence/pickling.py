"""Pickles name each public object by its public home, so they outlive a move of private files."""

import copyreg
from collections.abc import Iterable
from typing import Any

import zidep


def restore(name: str, *fields: Any) -> Any:
    """Make an empty instance of a public class. Stored pickles call this as `zidep._restore`."""
    kind = getattr(zidep, name)
    return kind.__new__(kind, *fields)


restore.__module__ = "zidep"
restore.__name__ = restore.__qualname__ = "_restore"


def use_public_names(names: Iterable[str]) -> None:
    for name in names:
        public = getattr(zidep, name)
        if not callable(public):
            continue
        if isinstance(public, type) and not issubclass(public, Warning):
            # A class keeps its real `__module__`, by which `inspect` finds its source.
            copyreg.pickle(public, _reduce)
        else:
            public.__module__ = "zidep"


def _reduce(instance: Any) -> tuple[Any, ...]:
    _, arguments, *state = instance.__reduce_ex__(2)
    kind, *fields = arguments
    return restore, (kind.__name__, *fields), *state
