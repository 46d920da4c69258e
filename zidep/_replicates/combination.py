"""One model across the replicates: E z = k (a + b t), for a cell's z = T / sqrt(V).

k is a known scale, and t the moderator. Arrays have a row for each cell and a column for each pair.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._core.numerics.arrays import dot_columns
from zidep._core.tables.margins import ratio
from zidep._core.testing.moderation import half_width
from zidep._typing import Array

# A smaller rho is rounding, and has no sign.
_ROUNDING = 1e-12


def _sum(values: Array) -> Array:
    """Add up each column. BLAS does that twice as fast as NumPy."""
    return np.ones(len(values)) @ values


def _count(mask: Array) -> Array:
    return mask.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(mask))).astype(np.int64)


class SumsByLabel:
    """Adds up the rows of an array that have the same label."""

    def __init__(self, labels: Array) -> None:
        distinct, self.first, self.codes = np.unique(labels, return_index=True, return_inverse=True)
        self.count = len(distinct)
        self._members = sparse.csr_array(
            (np.ones(len(labels)), (self.codes, np.arange(len(labels))))
        )
        self._are_single = np.array_equal(self.codes, np.arange(len(labels)))

    def __call__(self, values: Array) -> Array:
        return values if self._are_single else self._members @ values

    def spread(self, totals: Array) -> Array:
        """Give each row the total of its label, in a shape that broadcasts."""
        return totals if self.count == 1 else totals[self.codes]


@dataclass(frozen=True, eq=False)
class CellLayout:
    """Each cell's rows `mass` and moderator `t`, and the ways to add the cells up.

    A *share* is what one group has of one stratum. The `replicates` that have a cell have `n` rows.
    """

    mass: Array
    t: Array | None
    n_lost_df: int
    n: Array
    replicates: Array
    by_replicate: SumsByLabel
    by_group: SumsByLabel
    by_stratum: SumsByLabel
    by_share: SumsByLabel
    shares_by_group: SumsByLabel
    replicates_by_group: SumsByLabel

    @classmethod
    def of(
        cls,
        replicate: Array,
        stratum: Array,
        mass: Array,
        group: Array,
        t: Array | None,
        n_lost_df: int,
    ) -> Self:
        """`group` and `t` are by replicate."""
        by_replicate, of_cell = SumsByLabel(replicate), group[replicate]
        by_share, replicates = (
            SumsByLabel(of_cell * (stratum.max() + 1) + stratum),
            np.unique(replicate),
        )
        return cls(
            mass=mass[:, np.newaxis],
            t=None if t is None else t[replicate, np.newaxis],
            n_lost_df=n_lost_df,
            n=by_replicate(mass[:, np.newaxis]),
            replicates=replicates,
            by_replicate=by_replicate,
            by_group=SumsByLabel(of_cell),
            by_stratum=SumsByLabel(stratum),
            by_share=by_share,
            shares_by_group=SumsByLabel(of_cell[by_share.first]),
            replicates_by_group=SumsByLabel(group[replicates]),
        )


class Fit(NamedTuple):
    """A coefficient, its variance by the rows alone, s^2 and its degrees of freedom.

    s^2 is the jackknife's variance over that by the rows. It is NaN if there is no test.
    """

    coefficient: Array
    by_rows: Array
    ratio: Array
    df: Array

    @property
    def z(self) -> Array:
        return ratio(self.coefficient, np.sqrt(self.by_rows))


def _fit(
    coefficient: Array, by_rows: Array, changes: Array, weights: Array, n_groups: Array, n_lost: int
) -> Fit:
    """Take the coefficient's `changes` as each group is left out, and the groups' `weights`."""
    n_left = np.where(n_groups > n_lost, n_groups - n_lost, np.nan)
    between = dot_columns(changes, changes) * n_left / np.maximum(n_groups, 1)
    effective = ratio(_sum(weights) ** 2, dot_columns(weights, weights))
    df = np.fmax(effective - 1, 1) * n_left / np.maximum(n_groups - 1, 1)
    return Fit(*np.broadcast_arrays(coefficient, by_rows, ratio(between, by_rows), df))


def fit_mean(z: Array, varies: Array, cells: CellLayout) -> Fit:
    """Without a moderator, k is sqrt(n) where both columns vary, and a = sum z / sum k."""
    group_z, group_k = cells.by_group(z), cells.by_group(np.sqrt(cells.mass) * varies)
    total_k = np.maximum(_sum(group_k), 1e-100)
    a = _sum(group_z) / total_k
    changes = group_z - a * group_k
    changes /= total_k * (1 + 1e-15) - group_k  # One group alone leaves nothing.
    n_groups = _count(group_k > 0)
    return _fit(a, _count(varies) / total_k**2, changes, group_k, n_groups, 1)


def fit_slope(z: Array, k: Array, cells: CellLayout) -> Fit:
    """Solve sum (z - k (a + b t)) (1, t) = 0 for b, with an a for each stratum.

    With d = t less its mean in the stratum, weighted by k, b is sum d z / sum k d^2.
    """
    assert cells.t is not None
    strata, shares = cells.by_stratum, cells.by_share
    stratum_k = np.maximum(strata(k), 1e-100)
    d = cells.t - strata.spread(strata(k * cells.t) / stratum_k)
    d *= k > 0
    kd = k * d
    kdd = kd * d
    information = _sum(kdd)
    information[information <= 1e-12 * _sum(stratum_k)] = np.nan
    b = dot_columns(d, z) / information
    residuals = z - k * strata.spread(strata(z) / stratum_k) - b * kd

    # Without a group, the mean of d in each of its strata falls by `shift`.
    k_left = stratum_k[strata.codes[shares.first]] - shares(k)
    share_kd = shares(kd)
    shift = share_kd / np.where(k_left > 1e-9 * stratum_k.max(axis=0), k_left, np.inf)
    lost_score = cells.shares_by_group(shares(residuals * d) + shares(residuals) * shift)
    information_left = information - cells.shares_by_group(shares(kdd) + share_kd * shift)
    changes = lost_score / np.where(information_left > 1e-9 * information, information_left, np.nan)

    n_groups = _count(cells.by_group(k) > 0)
    by_rows = dot_columns(d, d) / information**2
    return _fit(b, by_rows, changes, cells.by_group(kdd), n_groups, cells.n_lost_df)


def mean_rho(
    rho: Array, variance: Array, counts: Array, cells: CellLayout, level: float
) -> dict[str, Array]:
    """Take the replicates' rho and V. Return the columns rho to n_replicates.

    The weights are w = sqrt(n), and a group has the sum W of them. The mean's variance is that of
    the groups' sums of w (rho - mean), over sum(W)^2 - sum(W^2). The t interval counts
    sum(W)^2 / sum(W^2) groups, which is their number if they are equally large. By the rows alone
    the variance is sum(9 V / n) / sum(w)^2, times Bonett and Wright's (2000) factor for rho.
    """
    weights = np.sqrt(cells.n) * counts
    group_weights = cells.replicates_by_group(weights)
    total, squares = _sum(group_weights), dot_columns(group_weights, group_weights)
    weighted = cells.replicates_by_group(weights * rho)
    mean = ratio(_sum(weighted), total)

    deviations = weighted - mean * group_weights
    has_several = _count(group_weights > 0) > 1
    between = ratio(
        dot_columns(deviations, deviations), np.where(has_several, total**2 - squares, 0)
    )
    by_rows = ratio(9 / cells.n[:, 0] @ variance, total**2)
    by_rows *= (1 - mean**2) ** 2 * (1 + mean**2 / 2)
    margin = half_width(between, np.fmax(ratio(total**2, squares) - 1, 1), by_rows, level)

    sign = np.where(np.abs(mean) > _ROUNDING, np.sign(mean), 0)
    return {
        "rho": mean,
        "rho_low": np.maximum(mean - margin, -1),
        "rho_high": np.minimum(mean + margin, 1),
        "n_agree": _count(rho * sign > _ROUNDING),
        "n_replicates": np.broadcast_to(_count(counts), mean.shape),
    }


def change_of_rho(fits: list[Fit], to_rho: Array, level: float) -> dict[str, Array]:
    """Take the fit on each scale, and what a slope of 1 is in rho there.

    The change is the one nearest to 0, or 0 if their signs differ. Its interval spans all theirs.
    """
    changes = np.array([fit.coefficient for fit in fits]) * to_rho
    margins = [
        half_width(f.ratio * f.by_rows, np.nan_to_num(f.df, nan=1), f.by_rows, level) for f in fits
    ]
    lowest, highest = changes.min(axis=0), changes.max(axis=0)
    return {
        "change": np.clip(np.clip(0, lowest, highest), -2, 2),
        "change_low": np.min(changes - to_rho * margins, axis=0).clip(-2, 2),
        "change_high": np.max(changes + to_rho * margins, axis=0).clip(-2, 2),
    }
