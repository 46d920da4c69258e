"""The three ways in which a function is compiled."""

import hashlib
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numba

from zidep._compat.numba import LEAN_HELPER, LEAN_KERNEL, add_cache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


# All that a kernel can reach, with every subfolder. A test follows the kernels' imports.
_REACHED = ("_batches.py", "_compat", "_core", "_pairwise/compiled/kernels")


def digest_of_sources(package: Traversable) -> str:
    digest = hashlib.sha256()
    for folder in _REACHED:
        for file in _sources_in(package.joinpath(folder)):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _sources_in(path: Traversable) -> Iterator[Traversable]:
    if path.is_dir() and path.name != "__pycache__":
        for item in sorted(path.iterdir(), key=lambda item: item.name):
            yield from _sources_in(item)
    elif path.is_file() and path.name.endswith((".py", ".pyc")):
        yield path


_DIGEST = digest_of_sources(resources.files("zidep"))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache the result if any folder is writable."""
    # Numba checks only a kernel's own file for changes. Its cache files go by the kernel's name,
    # so the name has to stand for all the source that a kernel can use.
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(function, **_OPTIONS, **LEAN_KERNEL)
    add_cache(compiled, function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into the kernels that call it."""
    return numba.njit(function, forceinline=True, **_OPTIONS, **LEAN_HELPER)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that only kernels call. On its own, it has all the registers to itself."""
    return numba.njit(function, **_OPTIONS, **LEAN_HELPER)
