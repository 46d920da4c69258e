"""An axis cut into consecutive segments, such as the levels or the cells of each stratum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zidep._typing import Array


@dataclass(frozen=True)
class Segments:
    """Item i of the last axis belongs to the segment `owner[i]`, which never decreases."""

    owner: Array
    count: int

    @classmethod
    def of_lengths(cls, lengths: Array | list[int]) -> Self:
        return cls(np.repeat(np.arange(len(lengths)), lengths), len(lengths))

    @cached_property
    def lengths(self) -> Array:
        if self.count == 1:
            return np.array([len(self.owner)])
        return np.bincount(self.owner, minlength=self.count)

    @cached_property
    def last(self) -> Array:
        return self.lengths.cumsum() - 1

    @cached_property
    def first(self) -> Array:
        return self.last + 1 - self.lengths

    def sum(self, values: Array) -> Array:
        if self.count == 1:
            return values.sum(axis=-1, keepdims=True, dtype=float)
        return sum_by_key(values, self.owner, self.count)

    def max(self, values: Array) -> Array:
        """Return each segment's largest value. No segment may be empty."""
        return np.maximum.reduceat(values, self.first, axis=-1)

    def min(self, values: Array) -> Array:
        return np.minimum.reduceat(values, self.first, axis=-1)

    def any(self, mask: Array) -> Array:
        return self.sum(mask) > 0

    def repeat(self, per_segment: Array) -> Array:
        """Return the value of each item's segment, in a shape that broadcasts to the items."""
        return per_segment if self.count == 1 else per_segment.take(self.owner, axis=-1)

    def cumsum(self, values: Array) -> Array:
        """Add up within each segment, exactly for whole numbers. No segment may be empty."""
        reached = values.cumsum(axis=-1)
        if self.count > 1:
            before = reached.take(self.first, axis=-1) - values.take(self.first, axis=-1)
            reached -= self.repeat(before)
        return reached


def sum_by_key(values: Array, keys: Array, n_keys: int) -> Array:
    """Add up the values along the last axis that have the same key."""
    batch = values.shape[:-1]
    n_layers = int(np.prod(batch))
    if n_layers != 1:
        keys = keys + n_keys * np.arange(n_layers)[:, np.newaxis]
    sums = np.bincount(keys.ravel(), values.ravel(), minlength=n_layers * n_keys)
    return sums.astype(float, copy=False).reshape(*batch, n_keys)
