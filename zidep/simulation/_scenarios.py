"""The paper's grid of scenarios, and the loop over any grid."""

import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from zidep._checks import as_generator, check_count
from zidep._core.tables.joint import JointTable, encode, tabulate
from zidep._typing import Seed
from zidep.population import Copula, FrechetCopula, ZeroInflated, sample

Margins = Sequence[tuple[ZeroInflated, ZeroInflated]]

_ROWS_PER_DRAW = 2**18


def _poisson_margins(inflations: Sequence[tuple[float, float]]) -> Margins:
    return tuple(
        (ZeroInflated(stats.poisson(x_mean), p1), ZeroInflated(stats.poisson(y_mean), p2))
        for x_mean, y_mean in ((2, 2), (2, 8), (8, 8))
        for p1, p2 in inflations
    )


MARGINS = _poisson_margins([(0.2, 0.2), (0.8, 0.8)])
BOUNDS_MARGINS = _poisson_margins(list(itertools.product((0.2, 0.8), (0.2, 0.5, 0.8))))
COPULAS = tuple(FrechetCopula(alpha) for alpha in (0.2, 0.5, 0.8))


@dataclass(frozen=True)
class Scenario:
    F: ZeroInflated
    G: ZeroInflated
    copula: Copula
    n: int
    rng: np.random.Generator

    @property
    def labels(self) -> dict[str, Any]:
        return {
            "x_distribution": self.F.name,
            "y_distribution": self.G.name,
            "x_inflation": self.F.inflation,
            "y_inflation": self.G.inflation,
            "copula": repr(self.copula),
            "n": self.n,
        }

    def tables(self, count: int) -> Iterator[JointTable]:
        """Draw `count` samples, many at a time, and return the table of each."""
        step = max(_ROWS_PER_DRAW // self.n, 1)
        for done in range(0, count, step):
            n_rows = min(step, count - done) * self.n
            rows = sample(self.F, self.G, self.copula, n_rows, random_state=self.rng)
            for x, y in rows.reshape(-1, self.n, 2).transpose(0, 2, 1):
                yield tabulate(encode(x), encode(y))


def run_grid(
    measure: Callable[[Scenario], pd.DataFrame],
    margins: Margins,
    copulas: Sequence[Copula],
    sample_sizes: Sequence[int],
    random_state: Seed,
    progress: bool,
) -> pd.DataFrame:
    """Stack what `measure` gives for each scenario, behind the scenario's labels."""
    for n in sample_sizes:
        check_count("each of sample_sizes", n, minimum=2)
    grid = list(itertools.product(margins, copulas, sample_sizes))
    if not grid:
        raise ValueError("margins, copulas and sample_sizes must each have at least one entry.")
    rng, frames = as_generator(random_state), []
    for done, ((F, G), copula, n) in enumerate(grid, start=1):
        scenario = Scenario(F, G, copula, n, rng)
        frame = measure(scenario)
        frames.append(pd.DataFrame(scenario.labels, index=frame.index).join(frame))
        if progress:
            end = "\n" if done == len(grid) else ""
            print(f"\r{done} of {len(grid)} scenarios", end=end, file=sys.stderr, flush=True)
    return pd.concat(frames, ignore_index=True)
