"""Numba's compile options, its cache of machine code, and its events.

This relies on the options below, on `numba.core.caching.FunctionCache` with its `_cache_file`, and
on a compiled function's `_cache`. Without any of them, kernels still compile, but are not cached.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

import numba
from numba.core import event


def _known(**options: Any) -> dict[str, Any]:
    """Keep the options that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels allocate nothing, so they need no reference counts, and C never calls them.
LEAN_KERNEL = _known(_nrt=False, no_cfunc_wrapper=True)
# Python never calls a helper.
LEAN_HELPER = LEAN_KERNEL | _known(no_cpython_wrapper=True)


class _CheckedFiles:
    """A function's cache files, in which each piece of machine code says what it is for.

    Numba writes its index before the code, and reuses file names. After a failed write, or two
    writes at once, the index can therefore point to the code of another signature or version.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, (numba.__version__, key, code))

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        if stored is None:
            return None
        version, stored_key, code = stored
        return code if (version, stored_key) == (numba.__version__, key) else None

    def flush(self) -> None:
        self._files.flush()


def add_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Cache a kernel if that is possible. A damaged or locked file only costs a recompile."""
    with suppress(Exception):  # No folder may be writable, or Numba may have changed.
        compiled._cache = _forgiving_cache(function)


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):
        def load_overload(self, *key: Any) -> Any:
            try:
                return super().load_overload(*key)
            except Exception:  # Unpickling a damaged file can raise anything.
                with suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, *entry: Any) -> None:
            with suppress(Exception):
                super().save_overload(*entry)

    cache = ForgivingCache(function)
    cache._cache_file = _CheckedFiles(cache._cache_file)
    return cache


def while_compiling(
    on_start: Callable[[], Any], on_end: Callable[[], Any]
) -> AbstractContextManager[Any]:
    """Return a context in which the two functions are called around each kernel's compiling."""

    class Listener(event.Listener):
        depth = 0  # Compiling a kernel compiles its helpers too.

        def on_start(self, _: Any) -> None:
            self.depth += 1
            on_start()

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth <= 0:
                on_end()

    return event.install_listener("numba:compile", Listener())
