"""Make several arguments meet row for row: by label where they have labels, else by position."""

import itertools

import numpy as np
import pandas as pd

from zidep._input.values.labels import index_levels
from zidep._input.values.source import TABLES, Source
from zidep._typing import Array
from zidep._warnings import warn

_BY_POSITION = "Pass arrays to pair the rows by position."


def align(sources: list[Source]) -> tuple[list[Source], dict[str, int]]:
    """Keep the rows whose labels all labelled arguments have. The others follow by position.

    Also return the number of rows that were lost to each argument.
    """
    tables = [source for source in sources if source.name in ("X", "Y")]
    base = max(tables, key=_n_levels)
    if base.index is None:
        pair_by_position(sources)
        return sources, {}

    places = [_places(base, source) for source in sources]
    shared = np.ones(base.shape[0], dtype=bool)
    lost: dict[str, int] = {}
    for source, place in zip(sources, places, strict=True):
        if place is not None and (newly_lost := np.count_nonzero(shared & (place < 0))):
            lost[source.name] = lost.get(source.name, 0) + int(newly_lost)
            shared &= place >= 0
    if not shared.any():
        raise ValueError(f"The arguments' indexes share no label between them all. {_BY_POSITION}")

    rows = np.flatnonzero(shared)
    aligned = []
    for source, place in zip(sources, places, strict=True):
        if place is not None:
            aligned.append(source.take_rows(place[rows]))
        else:
            aligned.append(source.take_rows(rows) if lost else source)
    return aligned, lost


def pair_by_position(sources: list[Source]) -> None:
    """Check that the arguments are equally long, and warn if their labels suggest another order."""
    for other in sources[1:]:
        _check_same_length(sources[0], other)
    labelled = [source for source in sources if source.index is not None]
    for first, second in itertools.combinations(labelled, 2):
        ours, theirs = _comparable_indexes(first, second)
        if ours.nlevels == theirs.nlevels and not ours.equals(theirs) and _same_set(ours, theirs):
            warn(
                f"{first.name} and {second.name} have the same {len(ours):,} row labels in "
                "different orders, but here rows are paired by position. One of them was probably "
                "sorted or shuffled. Put them in one order, as with .loc[X.index]. If the "
                "positions are right, pass arrays."
            )
            return


def _check_same_length(first: Source, other: Source) -> None:
    if other.shape[0] == first.shape[0]:
        return
    advice = ""
    if other.shape[0] == first.shape[1] > 1:
        advice = _transposed(first, f"{other.name} has a value for each of its columns")
    elif other.name in TABLES and other.shape[0] > first.shape[0]:
        advice = (
            " Cross-validation cannot split a list of vectors, so there pass "
            f"{other.name} as one frame."
        )
    raise ValueError(
        f"{first.name} and {other.name} have unequal lengths: {first.shape[0]} and "
        f"{other.shape[0]} rows.{advice}"
    )


def _transposed(table: Source, sign: str) -> str:
    return (
        f" {table.name} may be transposed, since {sign}. zidep takes a row for each sample and a "
        f"column for each variable, so pass {table.name}.T."
    )


def _is_numbered(source: Source) -> bool:
    return source.index is not None and pd.api.types.is_integer_dtype(source.index)


def _n_levels(source: Source) -> int:
    return 0 if source.index is None else source.index.nlevels


def _places(base: Source, other: Source) -> Array | None:
    """Find each row of `base` in `other`, -1 where it is absent. None means row for row."""
    if other.index is None:
        _check_same_length(base, other)
        return None
    wanted, index = _comparable_indexes(base, other)
    if wanted.equals(index) and wanted.names == index.names:
        return None
    if _labels_are_no_guide(base, other, wanted, index):
        return None

    cannot = f"{base.name} and {other.name} cannot be aligned"
    looked_up = _on_levels_of(wanted, index, cannot)
    if looked_up.equals(index):
        return None
    for source, labels in ((base, wanted), (other, index)):
        if not labels.is_unique:
            raise ValueError(
                f"{cannot}: their indexes differ, and the index of {source.name} has duplicate "
                f"labels, such as {labels[labels.duplicated()].tolist()[0]!r}. {_BY_POSITION}"
            )
    places = index.get_indexer(looked_up)
    if (places < 0).all():
        advice = f" {_BY_POSITION}"
        if base.labels is not None and index.to_flat_index().isin(base.labels).any():
            advice = _transposed(base, f"the labels of {other.name} are those of its columns")
        raise ValueError(
            f"{cannot}: their indexes share no label (they start with "
            f"{looked_up[:1].tolist()[0]!r} and {index[:1].tolist()[0]!r}).{advice}"
        )
    return places


def _comparable_indexes(first: Source, second: Source) -> tuple[pd.Index, pd.Index]:
    """Return both indexes. An AnnData spells row numbers as text, which is undone here."""

    def comparable(source: Source, other: Source) -> pd.Index:
        assert source.index is not None
        if source.index_kind == "anndata" and _is_numbered(other):
            is_number = source.index.astype(str).str.fullmatch(r"0|-?[1-9][0-9]{0,17}")
            if is_number.all():
                return source.index.astype(np.int64)
        return source.index

    return comparable(first, second), comparable(second, first)


def _labels_are_no_guide(base: Source, other: Source, ours: pd.Index, theirs: pd.Index) -> bool:
    """Tell whether two equally long arguments go by position although both have labels.

    An AnnData must name its rows, and a Dask frame may number each partition from 0. Their labels
    are followed where they fit the other's, but a vector that was just made for them has others.
    """
    kinds = {base.index_kind, other.index_kind}
    is_numbered = any(_is_numbered(each) or _spells_positions(each) for each in (base, other))
    may_be_positional = "lazy" in kinds or ("anndata" in kinds and is_numbered)
    if not may_be_positional or len(ours) != len(theirs):
        return False
    if ours.nlevels == theirs.nlevels and _same_set(ours, theirs):
        return False

    n_shared = int(ours.to_flat_index().isin(theirs.to_flat_index()).sum())
    if _only_counts(ours) and _only_counts(theirs):
        return True
    if n_shared == 0 and "anndata" in kinds:
        return True
    has_duplicates = not (ours.is_unique and theirs.is_unique)
    if n_shared == 0 or has_duplicates or _only_counts(ours) or _only_counts(theirs):
        warn(
            f"{base.name} and {other.name} are equally long, but their row labels do not match: "
            f"they share {n_shared:,} of {len(ours):,}. Their rows are paired by position. If "
            "that is right, pass an array. If not, give them the same labels."
        )
        return True
    return False


def _spells_positions(source: Source) -> bool:
    """A lazy AnnData that was opened without its index names its rows "0", "1" and so on."""
    index = source.index
    if index is None or len(index) == 0 or not isinstance(index[0], str) or index[0] != "0":
        return False
    return index.tolist() == list(map(str, range(len(index))))


def _only_counts(index: pd.Index) -> bool:
    """Tell whether the labels just count the rows from 0, perhaps starting again now and then."""
    if not pd.api.types.is_integer_dtype(index) or index.hasnans:
        return False
    labels = index.to_numpy(np.int64)
    continues = np.diff(labels) == 1
    return bool(labels[0] == 0 and (continues | (labels[1:] == 0)).all())


def _same_set(first: pd.Index, second: pd.Index) -> bool:
    return bool(first.isin(second).all() and second.isin(first).all())


def _on_levels_of(wanted: pd.Index, index: pd.Index, cannot: str) -> pd.Index:
    """Return the labels to look up in `index`: whole labels, or the levels that it names."""
    ours, theirs = list(wanted.names), list(index.names)
    has_distinct_names = None not in theirs and len(set(theirs)) == len(theirs)
    if has_distinct_names and set(theirs) <= set(ours) and ours != theirs:
        levels = [index_levels(wanted)[ours.index(name)] for name in theirs]
        return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]

    has_moved_level = any(
        name is not None and name in ours and name != our_name
        for name, our_name in zip(theirs, ours, strict=False)
    )
    if len(ours) != len(theirs) or has_moved_level:
        raise ValueError(
            f"{cannot}: their indexes have the levels {ours} and {theirs}. Give them the same "
            f"levels. {_BY_POSITION}"
        )
    return wanted
