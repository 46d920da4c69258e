"""Check that the bands of exposure have done their job."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zidep._input import Columns
from zidep._pairwise.assemble import matrices
from zidep._pairwise.comparison import Comparison, Side
from zidep._warnings import list_some, warn

_BEYOND_CHANCE = 4.5


def warn_of_drift(comparison: Comparison) -> None:
    """Warn if both columns of some pair still follow the exposure inside its bands.

    That shifts the pair's z by about z_x z_y / sqrt(n), where each z is against the exposure.
    """
    if not comparison.rows.has_bands:
        return
    z = _drifting(comparison, comparison.x_side)
    if len(z) and not comparison.is_symmetric:
        other = _drifting(comparison, comparison.y_side)
        z = pd.concat([z, other]) if len(other) else other
    if len(z) < 2:
        return
    if (z < 0).mean() > 0.5:
        cause = (
            "They fall as the exposure rises, which happens when values have already been divided "
            "by it. Pass the raw counts."
        )
    else:
        cause = (
            "This happens with large, regular counts; see the manual on comparing like with like."
        )
    warn(
        f"{len(z):,} columns still follow the exposure inside its bands: {list_some(z.index)}. "
        "Pairs among them can look associated through the exposure alone, so their p-values are "
        f"too small. {cause}"
    )


def _drifting(comparison: Comparison, side: Side) -> pd.Series:
    """Give the z of each column that follows the exposure, the largest first."""
    rows = comparison.rows
    if not rows.counts_rows:  # Such weights allow no test.
        rows = replace(rows, weights=None, counts_rows=True)
        side = Side(side.columns)
    exposure = np.zeros((side.columns.n_rows, 1))
    exposure[rows.pick(np.arange(len(exposure))), 0] = rows.exposure
    found = matrices(Comparison(Columns(exposure), side, rows, comparison.settings), "z", "n")
    (z,), (n,) = found["z"], found["n"]
    drifts = np.abs(z) > np.maximum(_BEYOND_CHANCE, n**0.25)
    by_name = pd.Series(z, side.columns.names.to_flat_index())[drifts]
    return by_name.sort_values(key=np.abs, ascending=False, kind="stable")
