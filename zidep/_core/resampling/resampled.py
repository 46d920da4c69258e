"""A joint table, as the bootstrap takes it."""

from collections.abc import Iterator

import numpy as np

from zidep._core.measures.latent import latent_correlation
from zidep._core.measures.methods import Measure
from zidep._core.measures.results import PairResult
from zidep._core.measures.spearman import plugin_rho
from zidep._core.resampling.bootstrap import Values
from zidep._core.resampling.units import Membership, independent_units
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import pool
from zidep._typing import Array

# What a bootstrap can measure beside the estimate and the normalized value.
_MORE = {"latent": latent_correlation}


class ResampledTable:
    """`Resampled` describes the methods."""

    most_jackknifed = 1000

    def __init__(self, table: JointTable, groups: Membership | None, measure: Measure) -> None:
        self.table = table
        self.measure = measure
        self.units = independent_units(table, groups)
        self.is_adjusted = table.strata.count > 1

    def evaluate(self, batches: Iterator[Array], count: int, more: tuple[str, ...]) -> list[Values]:
        return [self._evaluate(masses, more) for masses in batches]

    def _evaluate(self, masses: Array, more: tuple[str, ...]) -> Values:
        tables = self.table.with_mass(masses)
        result = PairResult.in_strata(tables, self.measure).pooled()
        found = {"estimate": result.estimate, "normalized": result.normalized}
        return found | {name: _MORE[name](tables)[:, np.newaxis] for name in more}

    def influence(self, pair: int) -> Array:
        """Return the plug-in rho's, in linear time. Only its skewness is used, for every method."""
        table = self.table
        x, y, strata = table.x.level, table.y.level, table.strata
        u, v = table.x_margin.scores[x], table.y_margin.scores[y]
        # A row also moves the scores of the other rows.
        through_x = table.with_mass(table.mass * v).x_margin.scores[x]
        through_y = table.with_mass(table.mass * u).y_margin.scores[y]
        within = 3 * (u * v - through_x - through_y) / strata.repeat(table.total) ** 2
        rho = plugin_rho(table)
        return within - 2 * strata.repeat(rho) - pool(rho, table.total)
