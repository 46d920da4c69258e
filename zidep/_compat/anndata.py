"""The AnnData that a `Raw` or a view belongs to.

This relies on the `_adata` of the first, and on the `_adata_ref`, `_oidx` and `_vidx` of the other.
"""

from typing import Any


def owner_of(raw: Any) -> Any:
    """Return an AnnData with the same rows, whose own `raw` has all the columns."""
    return raw._adata


def whole_of(adata: Any) -> tuple[Any, Any, Any]:
    """Return what an AnnData is a view of, and its rows and columns there. `X` would read them."""
    if not adata.is_view:
        return adata, slice(None), slice(None)
    return adata._adata_ref, adata._oidx, adata._vidx
