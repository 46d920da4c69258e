"""Make several arguments meet row for row: by label where they have labels, else by position."""

import numpy as np
import pandas as pd

from zidep._input.containers import Source
from zidep._storage import levels_of
from zidep._typing import Array

_BY_POSITION = "Pass arrays to pair the rows by position."


def check_same_length(n_rows: int, other: Source, first: str = "X") -> None:
    if other.shape[0] != n_rows:
        raise ValueError(
            f"{first} and {other.name} have unequal lengths: {n_rows} and {other.shape[0]} rows."
        )


def align(sources: list[Source]) -> list[Source]:
    """Keep the rows whose labels all labelled arguments have. The others follow by position."""
    labelled = [source for source in sources if source.name in ("X", "Y") and _n_levels(source)]
    base = max(labelled, key=_n_levels, default=sources[0])
    places = [_places(base, source) for source in sources]
    shared = np.ones(base.shape[0], dtype=bool)
    for place in places:
        if place is not None:
            shared &= place >= 0
    if not shared.any():
        raise ValueError(f"The arguments' indexes share no label between them all. {_BY_POSITION}")
    rows = np.flatnonzero(shared)
    return [
        source.take(place[rows]) if place is not None else _keep(source, rows)
        for source, place in zip(sources, places, strict=True)
    ]


def _n_levels(source: Source) -> int:
    return 0 if source.index is None else source.index.nlevels


def _keep(source: Source, rows: Array) -> Source:
    return source if len(rows) == source.shape[0] else source.take(rows)


def _places(base: Source, other: Source) -> Array | None:
    """Find each row of `base` in `other`, -1 where it is absent. None means row for row."""
    wanted, index = base.index, other.index
    # AnnData's row labels are always text, so a numbered Series cannot be meant to match them.
    if (
        wanted is None
        or index is None
        or (not base.is_pandas and pd.api.types.is_integer_dtype(index))
    ):
        check_same_length(base.shape[0], other, base.name)
        return None
    cannot = f"{base.name} and {other.name} cannot be aligned"
    wanted = _on_levels_of(wanted, index, cannot)
    if wanted.equals(index):
        return None
    for source, labels in ((base, base.index), (other, index)):
        if labels is not None and not labels.is_unique:
            raise ValueError(
                f"{cannot}: their indexes differ, and the index of {source.name} has duplicate "
                f"labels, such as {labels[labels.duplicated()].tolist()[0]!r}. {_BY_POSITION}"
            )
    places = index.get_indexer(wanted)
    if (places < 0).all():
        raise ValueError(
            f"{cannot}: their indexes share no label (they start with "
            f"{wanted[:1].tolist()[0]!r} and {index[:1].tolist()[0]!r}). {_BY_POSITION}"
        )
    return places


def _on_levels_of(wanted: pd.Index, index: pd.Index, cannot: str) -> pd.Index:
    """Give the labels to look up in `index`: whole labels, or the levels that it names."""
    ours, theirs = list(wanted.names), list(index.names)
    named = None not in theirs and len(set(theirs)) == len(theirs) and set(theirs) <= set(ours)
    if named and ours != theirs:
        levels = [levels_of(wanted)[ours.index(name)] for name in theirs]
        return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    if len(ours) != len(theirs) or any(
        name is not None and name in ours and name != own
        for name, own in zip(theirs, ours, strict=True)
    ):
        raise ValueError(
            f"{cannot}: their indexes have the levels {ours} and {theirs}. Give them the same "
            f"levels. {_BY_POSITION}"
        )
    return wanted
