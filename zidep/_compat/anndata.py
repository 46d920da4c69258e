"""The AnnData that a `Raw` belongs to. This relies on its `_adata`."""

from typing import Any


def owner_of(raw: Any) -> Any:
    """Return an AnnData with the same rows, whose own `raw` has all the columns."""
    return raw._adata
