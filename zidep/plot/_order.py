"""The columns that the user names for a heatmap, in the user's order and modules."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from zidep._input import unknown_names_error
from zidep._typing import Array

_KINDS = (
    "order must be 'cluster', a list of names, a dict from module to names, or a Series from name "
    "to module"
)


@dataclass(frozen=True)
class NamedOrder:
    """Distinct names. With `modules`, which has one for each name, a module's are neighbours."""

    names: pd.Index
    modules: pd.Index | None = None

    @classmethod
    def read(cls, order: Any) -> Self | None:
        """Return None for no order and for "cluster"."""
        if order is None or (isinstance(order, str) and order == "cluster"):
            return None
        if isinstance(order, set | frozenset):
            raise ValueError(f"{_KINDS}. A set has no order: pass sorted(names).")
        if not pd.api.types.is_list_like(order) or getattr(order, "ndim", 1) != 1:
            raise ValueError(f"{_KINDS}; got {order!r}.")
        if isinstance(order, Mapping) and _lists_members(order):
            members = {module: _as_index(names) for module, names in order.items()}
            of_names = [module for module, names in members.items() for _ in names]
            order = pd.Series(of_names, _as_index(itertools.chain(*members.values())), dtype=object)
        elif isinstance(order, Mapping):
            order = pd.Series(list(order.values()), _as_index(order))
        names, modules = order, None
        if isinstance(order, pd.Series):
            order = order.dropna()
            is_categorical = isinstance(order.dtype, pd.CategoricalDtype)
            place = order.cat.codes if is_categorical else pd.factorize(order)[0]
            order = order.iloc[np.argsort(np.asarray(place), kind="stable")]
            names, modules = order.index, _as_index(order)
        names = _as_index(names)
        if names.empty:
            raise ValueError(f"{_KINDS}, but it names no column.")
        if names.has_duplicates:
            raise ValueError(f"order names {names[names.duplicated()][0]!r} more than once.")
        return cls(names, modules)

    def positions(self, x_names: pd.Index, y_names: pd.Index) -> tuple[Array, Array]:
        """Return the rows and the columns to draw. A side without any name stays whole."""
        x_names, y_names = _as_index(x_names), _as_index(y_names)
        known = x_names.append(y_names).unique()
        is_known = self.names.isin(known)
        if not is_known.any() and self.modules is not None and self.modules.isin(known).all():
            raise ValueError(
                "order is a Series, so it must have the names as its index, and their modules as "
                "its values. This one has names as its values: pass order.tolist()."
            )
        if not is_known.all():
            raise unknown_names_error(self.names[~is_known].tolist(), known)
        return self._of_side(x_names), self._of_side(y_names)

    def modules_of(self, names: pd.Index) -> pd.Index | None:
        place = self.names.get_indexer(_as_index(names))
        return None if self.modules is None or (place < 0).any() else self.modules[place]

    def _of_side(self, names: pd.Index) -> Array:
        place = self.names.get_indexer(names)
        named = np.flatnonzero(place >= 0)
        return named[place[named].argsort(kind="stable")] if len(named) else np.arange(len(names))


def _lists_members(order: Mapping[Any, Any]) -> bool:
    """Tell a dict from module to names from one from name to module, which may be a tuple."""
    return any(not pd.api.types.is_hashable(value) for value in order.values())


def _as_index(labels: Any) -> pd.Index:
    """Labels may be of mixed types, and a tuple is one label."""
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else labels
    labels = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    return pd.Index(labels, dtype=object, tupleize_cols=False)
