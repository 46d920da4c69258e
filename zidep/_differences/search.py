"""Find the pairs whose difference has the strongest evidence, testing as few as possible in full.

A p-value is the larger of two, without and with matching. So a pair's key, a lower bound of its
log p, rises in steps: from a screen of all pairs, to the first test, to both. Only the pairs that
could still be listed take the next step.
"""

from collections.abc import Iterator

import numpy as np

from zidep._checks import check_result_size
from zidep._core.search.listing import Candidates, cut
from zidep._core.search.tiling import Tiling
from zidep._core.testing.moderation import Prior
from zidep._core.testing.significance import least_log_pvalue, least_z, pvalue_from_log, qvalues
from zidep._differences.blocks import ScoredColumns, cut_into_blocks, score_columns
from zidep._differences.checks import refuse_missing, warn_of_unmatched_columns
from zidep._differences.design import Design
from zidep._differences.prior import fit_priors
from zidep._differences.statistic import half_width_of_interval, largest_z, test_pairs, within_one
from zidep._input import Columns, Overlap
from zidep._options import Options, TableOptions
from zidep._typing import Array
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task

_CANDIDATE_BYTES = 88
_SCREENED, _UNMATCHED, _FINAL = range(3)
# A search for the top pairs first looks only at those whose p-value may be this small.
_FIRST_LEVEL = 0.01
# It tests at least so many pairs at a time.
_FEWEST_TESTED = 4096


class _PairsInTest:
    """Pairs with their keys, and the `step` that each has reached.

    `rho` and `variances` are what `test_pairs` gave, first without matching and then with it.
    """

    def __init__(self, x: Array, y: Array, key: Array) -> None:
        self.x, self.y, self.key = x, y, key
        self.step = np.full(len(x), _SCREENED, np.int8)
        self.rho, self.variances = np.zeros((2, 2, 2, len(x)))

    def record(
        self, pairs: Array, is_matched: bool, rho: Array, log_p: Array, variances: Array
    ) -> None:
        self.rho[int(is_matched)][:, pairs] = rho
        self.variances[int(is_matched)][:, pairs] = variances
        if is_matched:
            a, b = self.rho[0][:, pairs]
            agrees = np.sign(rho[1] - rho[0]) * np.sign(b - a) > 0
            log_p = np.where(agrees, np.maximum(log_p, self.key[pairs]), 0)
        # A pair without a test keeps its NaN.
        self.key[pairs] = np.where(np.isnan(self.key[pairs]), np.nan, log_p)
        self.step[pairs] += 1

    def interval(self, pairs: Array, design: Design, level: float) -> tuple[Array, Array]:
        """Span the intervals with and without matching, as the p-value is the larger of theirs."""
        ends = []
        for rho, variances in zip(self.rho[..., pairs], self.variances[..., pairs], strict=True):
            a, b = within_one(rho, design)
            half_width = half_width_of_interval(variances, design, level)
            ends += [b - a - half_width, b - a + half_width]
        # The test also allows for skewness and for the other pairs, which can leave it in doubt.
        could_be_zero = ~(self.key[pairs] < np.log(1 - level))
        ends.append(np.where(could_be_zero, 0, ends[0]))
        has_test = np.where(np.isnan(self.key[pairs]), np.nan, 1)
        return has_test * np.min(ends, axis=0).clip(-2), has_test * np.max(ends, axis=0).clip(max=2)


def strongest_differences(
    x: Columns,
    y: Columns | None,
    overlap: Overlap,
    design: Design,
    options: Options,
    listing: TableOptions,
) -> tuple[dict[str, Array], Array]:
    """Return the columns that `cut` gives, and each condition's matched rho.

    With a confidence level, the columns also have the ends of the difference's interval.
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
        ends = found.interval(listed, design, listing.confidence_level)
        table["difference_low"], table["difference_high"] = ends
    return table, within_one(found.rho[1][:, listed], design)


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
        positions = [[block.columns for block in side] for side in blocks]
        self._tiling = Tiling(positions[0], positions[-1], is_symmetric=y is None)
        for side, own in zip(sides, blocks, strict=True):
            warn_of_unmatched_columns(own, side.names, design)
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
        tiles = [(self._x[a], self._y[b]) for a, b in self._tiling.tiles()]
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
        """Give each of these pairs its next test: the one without matching, or else with it."""
        tasks = [
            *self._tests(found, pairs[found.step[pairs] == _SCREENED], is_matched=False),
            *self._tests(found, pairs[found.step[pairs] == _UNMATCHED], is_matched=True),
        ]
        results = self._scheduler.run(_test_tile, iter(tasks))
        for tested in self._progress.track(results, "testing", len(tasks), "tile"):
            found.record(*tested)

    def _tests(self, found: _PairsInTest, pairs: Array, *, is_matched: bool) -> Iterator[Task]:
        """Yield a task for each tile that has some of these pairs."""
        # The screen's tiles came in no fixed order, and no digit may depend on that.
        pairs = pairs[np.lexsort((found.y[pairs], found.x[pairs]))]
        for (a, b), listed in self._tiling.locate(found.x[pairs], found.y[pairs]).items():
            own = listed.i, listed.j, is_matched, self._priors[is_matched], pairs[listed.numbers]
            yield Task((self._x[a], self._y[b], self._design), own)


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
    prior: Prior | None,
    numbers: Array,
) -> tuple[Array, bool, Array, Array, Array]:
    return numbers, is_matched, *test_pairs(x, y, design, i, j, is_matched, prior)
