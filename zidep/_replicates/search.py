"""Test every pair for a mean z of zero among new replicates, and keep the strongest."""

import numpy as np
from scipy import special

from zidep._checks import check_result_size
from zidep._core.listing import Candidates, cut, worst_of
from zidep._core.testing.moderation import (
    NO_PRIOR,
    Prior,
    fit_prior,
    log_moments,
    log_pvalue_of_t,
    moderated_t,
)
from zidep._input import Overlap
from zidep._options import TableOptions
from zidep._replicates.checks import check_used_rows
from zidep._replicates.reading import Replicates
from zidep._replicates.residuals import Residuals, strips, sums_in_strips
from zidep._typing import Array

# A pair's three sums, and its z and mask from one replicate.
_PAIR_BYTES = 20 + 9
# A pair that fewer replicates compare borrows nothing from the others.
_FEWEST_MODERATED = 3


class _Sums:
    """The count, the sum and the sum of squares of the replicates' z, for one strip of pairs."""

    def __init__(self, x: slice, y: slice, overlap: Overlap) -> None:
        self.x, self.y, self.is_pair = x, y, overlap.is_pair(x, y)
        self.count = np.zeros(self.is_pair.shape, np.int32)
        self.total, self.squares = np.zeros((2, *self.is_pair.shape))

    def add(self, z: Array, counts: Array) -> None:
        self.count += counts
        self.total += z
        self.squares += z * z

    def statistics(self) -> tuple[Array, Array, Array, Array]:
        """Return the mask of the tested pairs, and their sum of z / sqrt(G), s^2 and G - 1."""
        is_tested = self.is_pair & (self.count > 1)
        count, total = self.count[is_tested], self.total[is_tested]
        ratio = np.maximum(self.squares[is_tested] - total * total / count, 0) / (count - 1)
        return is_tested, total / np.sqrt(count), ratio, count - 1


def check_sums_size(overlap: Overlap, max_result_bytes: float) -> None:
    what = f"The sums over the replicates for {overlap.n_pairs:,} pairs"
    advice = "Pass fewer columns, or set some against the others as Y"
    check_result_size(what, _PAIR_BYTES * overlap.n_pairs, max_result_bytes, advice)


def strongest_repeats(
    replicates: Replicates, overlap: Overlap, listing: TableOptions
) -> tuple[dict[str, Array], Array]:
    """Return the columns that `cut` gives, and the rows that each replicate could use."""
    parts = strips(*overlap.shape, replicates.is_symmetric)
    sums = [_Sums(x, y, overlap) for x, y in parts]
    used = np.zeros(len(replicates.labels))
    for k, n, each_strip in replicates.map("testing", _z_in_strips, (), overlap.n_pairs):
        used[k] = n
        if n == 0:
            continue
        for strip in sums:
            strip.add(*each_strip.pop(0))  # This frees it before the next replicates start.
        assert not each_strip
    check_used_rows(used, replicates.n)

    prior = fit_prior(np.sum([log_moments(*strip.statistics()[2:]) for strip in sums], axis=0))
    keep = listing.top if listing.fdr is None else None
    cutoff = np.inf if listing.fdr is None else np.log(listing.fdr) + 1e-12
    found, n_tests = [], 0
    while sums:
        candidates, n_tested = _candidates(sums.pop(0), prior, cutoff)
        found.append(candidates)
        n_tests += n_tested
        if keep is not None:
            found = [Candidates.joined(found).strongest(keep)]
            cutoff = worst_of(found[0].key) if len(found[0].key) == keep else np.inf
    return cut(Candidates.joined(found), n_tests, listing.top, listing.fdr)[1], used


def _z_in_strips(x: Residuals, y: Residuals) -> list[tuple[Array, Array]]:
    """Return z = T / sqrt(V), and the mask of the pairs without a constant column. Others get 0."""
    found = []
    for statistic, variance in sums_in_strips(x, y):
        counts = variance > 0
        variance[~counts] = np.inf
        statistic /= np.sqrt(variance, out=variance)
        found.append((statistic, counts))
    return found


def _candidates(sums: _Sums, prior: Prior, cutoff: float) -> tuple[Candidates, int]:
    """Return a strip's pairs with a log p of at most `cutoff`, and its number of tests.

    p is the larger of the moderated t test's and that of the rows alone. The latter guards rare
    columns, whose z is nearly the same small negative number in every replicate.
    """
    is_tested, z, ratio, freedom = sums.statistics()
    d0 = np.where(freedom + 1 >= _FEWEST_MODERATED, prior[0], NO_PRIOR[0])
    t, freedom = moderated_t(z, ratio, freedom, (d0, prior[1]))
    # The t distribution has the wider tails, so few pairs need their own.
    least = -special.ndtri_exp(min(cutoff, 0) - np.log(2)) - 1e-9
    may_pass = np.flatnonzero(np.minimum(np.abs(z), np.abs(t)) >= least)
    by_rows = special.log_ndtr(-np.abs(z[may_pass])) + np.log(2)
    log_p = np.maximum(log_pvalue_of_t(t[may_pass], freedom[may_pass]), by_rows).clip(max=0)

    key = np.full(is_tested.shape, np.nan)
    key.ravel()[np.flatnonzero(is_tested)[may_pass]] = log_p
    i, j = np.nonzero(sums.is_pair if cutoff == np.inf else key <= cutoff)
    return Candidates(i + sums.x.start, j + sums.y.start, key[i, j]), len(z)
