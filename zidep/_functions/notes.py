"""What a result remembers of its call, in its `attrs`, so that a picture of it can say so.

pandas passes `attrs` on to the difference of two results as it does to a part of one. So the notes
hold a Bloom filter of the values, and count only while the values are among those.
"""

import base64
import math
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from zidep._functions.optional import CORRELATIONS
from zidep._input import Operands
from zidep._typing import Array

_ESTIMATES = ("rho", "tau", "normalized", *CORRELATIONS)
_MOST_HASHED, _FEWEST_BYTES = 2**16, 256


class ModeratorNotes(TypedDict):
    """Its labels in order, and where they and the replicates lie on a scale from 0 to 1."""

    name: str
    labels: list[str]
    places: list[float]
    of_replicates: list[float]


class Notes(TypedDict, total=False):
    rows: str  # How the rows were compared
    values: str  # The filter
    statistic: str  # Of a matrix
    shape: list[int]
    labels: str  # Another filter
    symbol: str
    is_symmetric: bool  # Of a table
    confidence_level: float
    has_few_groups: bool
    conditions: list[str]  # Of a table of differences
    replicates: list[str]  # The columns that `each` appended
    moderator: ModeratorNotes


def labelled_table(columns: dict[str, Array], operands: Operands, notes: Notes) -> pd.DataFrame:
    """Make the table of any search, whose columns x and y hold positions."""
    table = pd.DataFrame(columns, copy=False)
    table["x"] = operands.x.names.to_flat_index().take(columns["x"])
    table["y"] = operands.sides[-1].names.to_flat_index().take(columns["y"])
    return attach(table, notes)


def attach(result: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """A long table gets no filter, or no part of it could keep its notes."""
    if "statistic" in notes or len(result) <= _MOST_HASHED:
        notes["values"] = _as_filter(_hashes(result, notes))
    if "statistic" in notes:
        notes["shape"] = sorted(result.shape)
        notes["labels"] = _as_filter(_hashes_of_labels(result))
    result.attrs["zidep"] = notes
    return result


def attached_notes(table: Any) -> Notes:
    """Return the notes, whether or not they still hold."""
    return table.attrs.get("zidep", {}) if isinstance(table, pd.DataFrame | pd.Series) else {}


def notes_of(table: Any) -> Notes:
    """Return the notes, unless the values have changed since."""
    notes = attached_notes(table)
    if "values" not in notes:
        return notes
    return notes if _holds(notes["values"], _hashes(table, notes)) else {}


def could_come_from_noted_matrix(frame: pd.DataFrame, notes: Notes) -> bool:
    """Tell a changed result from data that arithmetic with a result has passed its notes to."""
    if "labels" not in notes or _holds(notes["labels"], _hashes_of_labels(frame)):
        return True
    fits = bool(np.less_equal(sorted(frame.shape), notes["shape"]).all())
    is_count = notes["statistic"] in ("n", "n_both", "expected_both")
    return fits and (is_count or not (frame.abs() > 1).any(axis=None))


def _as_filter(hashes: Array) -> str:
    bits = np.zeros(8 * np.clip(len(hashes), _FEWEST_BYTES, _MOST_HASHED), dtype=bool)
    bits[hashes % np.uint64(len(bits))] = True
    return base64.b64encode(np.packbits(bits).tobytes()).decode()


def _holds(bloom_filter: str, hashes: Array) -> bool:
    bits = np.unpackbits(np.frombuffer(base64.b64decode(bloom_filter), np.uint8))
    return bool(bits[hashes % np.uint64(len(bits))].all())


def _hashes_of_labels(frame: pd.DataFrame) -> Array:
    labels = [str(label) for axis in frame.axes for label in axis]
    return pd.util.hash_array(np.array(labels, dtype=object))


def _hashes(result: pd.DataFrame | pd.Series, notes: Notes) -> Array:
    """Hash a table's estimates, or a matrix's cells, of which a large one gives a sample."""
    if "statistic" in notes:
        cells = result.to_numpy()
        values = cells.flat[:: max(math.ceil(cells.size / _MOST_HASHED), 1)]
    else:
        values = pd.DataFrame(result).filter(_ESTIMATES).to_numpy().ravel()
    return pd.util.hash_array(values[pd.notna(values)].astype(float))
