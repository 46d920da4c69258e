"""Find the pairs whose difference has the strongest evidence, testing as few as possible in full.

A p-value is the larger of two, without and with matching. So a pair's key, a lower bound of its
log p, rises in steps: from a screen of all pairs, to the first test, to both. Only the pairs that
could still be listed take the next step.
"""

import numpy as np

from zidep._checks import check_result_size
from zidep._core.arrays import positions_by_key
from zidep._core.listing import Candidates, cut
from zidep._core.testing.moderation import Prior
from zidep._core.testing.significance import least_log_pvalue, least_z, pvalue_from_log, qvalues
from zidep._differences.blocks import ScoredColumns, cut_into_blocks, score_columns
from zidep._differences.checks import refuse_missing, warn_if_normalized
from zidep._differences.design import Design
from zidep._differences.prior import fit_priors
from zidep._differences.statistic import largest_z, reach_of_interval, test_pairs, within_one
from zidep._input import Columns, Overlap
from zidep._options import Options, TableOptions
from zidep._typing import Array
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task

_CANDIDATE_BYTES = 56
_SCREENED, _UNMATCHED, _FINAL = range(3)
# A search for the top pairs first looks only at those whose p-value may be this small.
_FIRST_LEVEL = 0.01
# It tests at least so many pairs at a time.
_FEWEST_TESTED = 4096


class _PairsInTest:
    """Pairs with their keys, and the `step` that each has reached."""

    def __init__(self, x: Array, y: Array, key: Array) -> None:
        self.x, self.y, self.key = x, y, key
        self.step = np.full(len(x), _SCREENED, np.int8)
        self.sign = np.zeros(len(x), np.int8)
        self.matched, self.variances = np.zeros((2, 2, len(x)))

    def record(
        self, pairs: Array, rho: Array, log_p: Array, variances: Array, is_matched: bool
    ) -> None:
        sign = np.sign(rho[1] - rho[0])
        if is_matched:
            agrees = sign * self.sign[pairs] > 0
            log_p = np.where(agrees, np.maximum(log_p, self.key[pairs]), 0)
            self.matched[:, pairs], self.variances[:, pairs] = rho, variances
        # A pair without a test keeps its NaN.
        self.key[pairs] = np.where(np.isnan(self.key[pairs]), np.nan, log_p)
        self.sign[pairs] = sign
        self.step[pairs] += 1


def strongest_differences(
    x: Columns,
    y: Columns | None,
    overlap: Overlap,
    design: Design,
    options: Options,
    listing: TableOptions,
) -> tuple[dict[str, Array], Array]:
    """Return the columns that `cut` gives, and each condition's matched rho.

    With a confidence level, the column "reach" has half the width of the difference's interval.
    The rows are the same as if all pairs had been tested in full, and the table then cut.
    """
    search, top, fdr = _Search(x, y, overlap, design, options), listing.top, listing.fdr
    if fdr is not None:
        found = search.discoveries(fdr)
    elif top is not None and top < overlap.n_pairs:
        found = search.best(top)
    else:
        found = search.all_pairs()
    final = np.flatnonzero(found.step == _FINAL)
    tested = Candidates(found.x, found.y, found.key).take(final)
    listed, table = cut(tested, search.n_tests, top, fdr)
    listed = final[listed]
    if listing.confidence_level is not None:
        reach = reach_of_interval(found.variances[:, listed], design, listing.confidence_level)
        table["reach"] = np.where(np.isnan(table["pvalue"]), np.nan, reach)
    return table, within_one(found.matched[:, listed], design)


class _Search:
    def __init__(
        self, x: Columns, y: Columns | None, overlap: Overlap, design: Design, options: Options
    ) -> None:
        self._overlap, self._design, self._most_bytes = overlap, design, options.max_result_bytes
        self._scheduler, self._progress = Scheduler(options.n_jobs), Progress(options.progress)
        sides = [side.by_column() for side in (x, y) if side is not None]
        refuse_missing(sides, design)
        blocks = [self._blocks(side) for side in sides]
        self._x, self._y = blocks[0], blocks[-1]
        if not any(side.was_normalized for side in sides):
            warn_if_normalized([block for side in blocks for block in side], design)
        self._priors = fit_priors(sides, blocks, overlap, design)
        self.n_tests = 0

    def all_pairs(self) -> _PairsInTest:
        found = self._screen(level=None)
        self._advance(found, np.arange(len(found.x)))
        self._advance(found, np.arange(len(found.x)))
        return found

    def discoveries(self, fdr: float) -> _PairsInTest:
        found = self._screen(fdr)
        while True:
            # With lower bounds for its p-values, Benjamini-Hochberg passes too many, never too few.
            may_pass = qvalues(pvalue_from_log(found.key), self.n_tests) <= fdr
            unsettled = np.flatnonzero(may_pass & (found.step < _FINAL))
            if len(unsettled) == 0:
                return found
            self._advance(found, unsettled)

    def best(self, top: int) -> _PairsInTest:
        found = self._screen(_FIRST_LEVEL)
        if self._settle(found, top) >= np.log(_FIRST_LEVEL):
            found = self._screen(level=None)
            self._settle(found, top)
        return found

    def _settle(self, found: _PairsInTest, top: int) -> float:
        """Test pairs until no other can be among the `top`. Return the key of the last of those."""
        batch = max(4 * top, _FEWEST_TESTED)
        while True:
            is_final = found.step == _FINAL
            keys = np.sort(found.key[is_final])
            last = keys[top - 1] if len(keys) >= top and not np.isnan(keys[top - 1]) else np.inf
            unsettled = np.flatnonzero(~is_final & ((found.key <= last) | (last == np.inf)))
            if len(unsettled) == 0:
                return last
            if len(unsettled) > batch:
                unsettled = unsettled[found.key[unsettled].argpartition(batch)[:batch]]
            # Those that the first test leaves in the race get the second at once.
            self._advance(found, unsettled)
            is_halfway = (found.step[unsettled] == _UNMATCHED) & ~(found.key[unsettled] > last)
            self._advance(found, unsettled[is_halfway])
            batch *= 4

    def _blocks(self, side: Columns) -> list[ScoredColumns]:
        parts = cut_into_blocks(side.n_columns)
        blocks = (score_columns(side, positions, self._design) for positions in parts)
        return list(self._progress.track(blocks, "reading", len(parts), "block"))

    def _screen(self, level: float | None) -> _PairsInTest:
        """List the tested pairs whose p-value may be at most `level`, or all pairs."""
        is_symmetric = self._x is self._y
        tiles = [
            (x, y)
            for a, x in enumerate(self._x)
            for y in (self._y[a:] if is_symmetric else self._y)
        ]
        tasks = (
            Task((x, y, self._design), (self._overlap.is_pair(x.columns, y.columns), level))
            for x, y in tiles
        )
        parts, n_found, self.n_tests = [], 0, 0
        results = self._scheduler.run(_screen_tile, tasks)
        for pairs, n_tests in self._progress.track(results, "screening", len(tiles), "tile"):
            parts.append(pairs)
            n_found += len(pairs.x)
            self.n_tests += n_tests
            check_result_size("The candidate pairs", n_found * _CANDIDATE_BYTES, self._most_bytes)
        return _PairsInTest(*Candidates.joined(parts))

    def _advance(self, found: _PairsInTest, pairs: Array) -> None:
        """Take the next step with each of these pairs."""
        if len(pairs) == 0:
            return
        pairs = pairs[np.lexsort((found.y[pairs], found.x[pairs]))]
        a, b = _block_of(self._x, found.x[pairs]), _block_of(self._y, found.y[pairs])
        batches = positions_by_key((a * len(self._y) + b) * _FINAL + found.step[pairs])

        def task(members: Array) -> Task:
            x, y, numbers = self._x[a[members[0]]], self._y[b[members[0]]], pairs[members]
            places = found.x[numbers] - x.columns[0], found.y[numbers] - y.columns[0]
            is_matched = bool(found.step[numbers[0]] == _UNMATCHED)
            prior = self._priors[is_matched]
            return Task((x, y, self._design), (*places, is_matched, prior, numbers))

        results = self._scheduler.run(_test_tile, map(task, batches))
        for tested in self._progress.track(results, "testing", len(batches), "tile"):
            found.record(*tested)


def _block_of(blocks: list[ScoredColumns], positions: Array) -> Array:
    return np.searchsorted([block.columns[-1] for block in blocks], positions)


def _screen_tile(
    x: ScoredColumns, y: ScoredColumns, design: Design, is_pair: Array, level: float | None
) -> tuple[Candidates, int]:
    is_tested = is_pair & np.outer(x.varies, y.varies)
    z = largest_z(x, y, design)
    i, j = np.nonzero(is_pair if level is None else is_tested & (z >= least_z(np.log(level))))
    key = np.where(is_tested[i, j], least_log_pvalue(z[i, j].astype(float)), np.nan)
    positions = x.columns[i].astype(np.int32), y.columns[j].astype(np.int32)
    return Candidates(*positions, key), int(np.count_nonzero(is_tested))


def _test_tile(
    x: ScoredColumns,
    y: ScoredColumns,
    design: Design,
    i: Array,
    j: Array,
    is_matched: bool,
    prior: Prior,
    numbers: Array,
) -> tuple[Array, Array, Array, Array, bool]:
    return numbers, *test_pairs(x, y, design, i, j, is_matched, prior), is_matched
