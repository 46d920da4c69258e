"""Labels as plain values, which any serializer can store and any pandas can load."""

import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from zidep._input import index_levels

# A stored index is a list of levels, each with its "name" and its "values".
StoredIndex = list[dict[str, Any]]


def store_index(index: pd.Index) -> StoredIndex:
    stored = []
    for labels in index_levels(index):
        plain = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biufMm"
        values = labels.to_numpy(copy=True) if plain else list(map(_store, labels.tolist()))
        stored.append({"name": _store(labels.name), "values": values})
    return stored


def load_index(stored: StoredIndex) -> pd.Index:
    levels = []
    for level in stored:
        values = level["values"]
        values = values if isinstance(values, np.ndarray) else list(map(_load, values))
        levels.append(pd.Index(values, name=_load(level["name"]), tupleize_cols=False))
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _store(label: Any) -> Any:
    """Spell a label of a library's type as a dict. No label can be a dict itself."""
    match label:
        case _ if label is pd.NaT or label is pd.NA:
            return None
        case datetime.datetime():
            time = pd.Timestamp(label)
            # A zone with a name keeps it. Any other is in the text, as an offset.
            zone = getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)
            return {"timestamp": time.isoformat(), "zone": zone}
        case datetime.date():
            return {"date": label.isoformat()}
        case datetime.time():
            return {"time": label.isoformat()}
        case datetime.timedelta():
            return {"timedelta": pd.Timedelta(label).isoformat()}
        case pd.Period():
            return {"period": label.ordinal, "frequency": label.freqstr}
        case pd.Interval():
            return {"interval": _store((label.left, label.right)), "closed": label.closed}
        case Decimal():
            return {"decimal": str(label)}
        case tuple():
            return tuple(map(_store, label))
        case np.number() | np.bool_() | np.str_():
            return label.item()
    return label


def _load(label: Any) -> Any:
    match label:
        case {"timestamp": text, "zone": zone}:
            return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"timedelta": text}:
            return pd.Timedelta(text)
        case {"period": ordinal, "frequency": frequency}:
            return pd.Period(ordinal=ordinal, freq=frequency)
        case {"interval": ends, "closed": closed}:
            left, right = _load(ends)
            return pd.Interval(left, right, closed=closed)
        case {"decimal": text}:
            return Decimal(text)
        case tuple():
            return tuple(map(_load, label))
    return label
