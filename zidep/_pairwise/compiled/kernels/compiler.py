"""The three ways in which a function is compiled."""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any

import numba

from zidep._compat.numba import LEAN_HELPER, LEAN_KERNEL, add_cache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _digest_of_sources() -> str:
    digest = hashlib.sha256()
    for package in ("zidep._compat", "zidep._core", "zidep._pairwise.compiled.kernels"):
        for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
            if file.name.endswith((".py", ".pyc")):
                digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


_DIGEST = _digest_of_sources()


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
