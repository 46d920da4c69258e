"""Check that the bands of exposure have done their job."""

from dataclasses import replace

import numpy as np

from zidep._input import Columns
from zidep._pairwise.assemble import matrices
from zidep._pairwise.comparison import Comparison
from zidep._warnings import warn

_BEYOND_CHANCE = 4.5


def warn_of_drift(comparison: Comparison) -> None:
    """Warn if both columns of some pair still follow the exposure inside its bands.

    That shifts the pair's z by about z_x z_y / sqrt(n), where each z is against the exposure.
    """
    x, y, rows = comparison.x, comparison.y, comparison.rows
    if rows.exposure is None:
        return
    if not rows.counts_rows:
        rows = replace(rows, weights=None, counts_rows=True)
        comparison = Comparison(x, y, rows, comparison.job)
    values = np.zeros((x.n_rows, 1))
    values[rows.pick(np.arange(x.n_rows)), 0] = rows.exposure
    exposure = Columns(values)

    def drifting(side: Columns) -> list[object]:
        found = matrices(comparison.aside(exposure, side), "z", "n")
        limit = np.maximum(_BEYOND_CHANCE, found["n"][0] ** 0.25)
        sizes = np.nan_to_num(np.abs(found["z"][0]))
        order = np.argsort(-sizes, kind="stable")
        return side.names[order[(sizes > limit)[order]]].tolist()

    names = drifting(x)
    if names and y is not x:
        others = drifting(y)
        names = names + others if others else []
    if len(names) > 1:
        listed = f"{names[:10]}{' and more' * (len(names) > 10)}"
        warn(
            f"{len(names):,} columns still follow the exposure inside its bands: {listed}. Pairs "
            "among them can look associated through the exposure alone, so their p-values are too "
            "small. This happens with large, regular counts; see the manual on comparing like "
            "with like."
        )
