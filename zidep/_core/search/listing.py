"""Which tested pairs a table lists, and in which order. Every search ends in this one cut."""

from typing import NamedTuple

import numpy as np

from zidep._core.testing.significance import pvalue_from_log, qvalues
from zidep._typing import Array


class Candidates(NamedTuple):
    """Pairs of column positions. The least `key` is the strongest, and NaN is no test.

    The key is log p. Where there are no p-values, it is minus the size of the classical
    correlation.
    """

    x: Array
    y: Array
    key: Array

    @classmethod
    def joined(cls, parts: list["Candidates"]) -> "Candidates":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Array) -> "Candidates":
        return Candidates(*(field[chosen] for field in self))

    def order(self) -> Array:
        """Sort by evidence with NaN last, and then by position."""
        order = self.key.argsort()
        # Sorting by all three keys takes ten times as long, so only the ties get that.
        key = self.key[order]
        ties_next = np.append(~(key[:-1] < key[1:]), False)[: len(key)]
        is_tied = ties_next | np.roll(ties_next, 1)
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort((self.y[tied], self.x[tied], self.key[tied]))]
        return order

    def strongest(self, count: int) -> "Candidates":
        return self.take(self.order()[:count])


def worst_of(keys: Array) -> float:
    """Return the cutoff that all these pairs pass. An untested pair passes only infinity."""
    return np.inf if np.isnan(keys).any() else float(keys.max())


def cut(
    found: Candidates, n_tests: int, top: int | None, fdr: float | None
) -> tuple[Array, dict[str, Array]]:
    """Return the places of the pairs that stay, and their columns x, y, pvalue and qvalue.

    The candidates must have the `top` strongest of `n_tests` pairs, or all with p <= `fdr`.
    """
    # Exact q-values need every p-value up to fdr, so then `top` cuts only at the very end.
    order = found.order()[: top if fdr is None else None]
    pvalue = pvalue_from_log(found.key[order]) if n_tests else np.full(len(order), np.nan)
    qvalue = qvalues(pvalue, n_tests)
    listed = slice(None) if fdr is None else np.flatnonzero(qvalue <= fdr)[:top]
    order = order[listed]
    columns = {"x": found.x[order], "y": found.y[order]}
    return order, columns | {"pvalue": pvalue[listed], "qvalue": qvalue[listed]}
