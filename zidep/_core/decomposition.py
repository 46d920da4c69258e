"""Rho and its components: Theorem 1 of Arends et al."""

from dataclasses import dataclass

import numpy as np

from zidep._core.margins import ratio, scores
from zidep._core.table import Table
from zidep._typing import Array, Method


@dataclass(frozen=True)
class Components:
    """The terms of Theorem 1, with their own indices first and any batch axes last.

    A component whose conditioning set is empty is NaN. Its weight in rho is 0.
    """

    p_ab: Array
    p_star: Array
    p_dagger: Array
    rho_s_ab: Array

    @property
    def rho_s_star(self) -> Array:
        """Eq. (5)."""
        (_, p01), (p10, p11) = self.p_ab
        weights = np.array([[p10 * p01, p11 * p01], [p11 * p10, p11 * p11]])
        weighted = np.where(weights > 0, weights * self.rho_s_ab, 0).sum(axis=(0, 1))
        return ratio(weighted, np.where(p11 > 0, (p10 + p11) * (p01 + p11), 0))

    @property
    def rho(self) -> Array:
        """Eq. (6)."""
        (p00, p01), (p10, p11) = self.p_ab
        x_shift, y_shift = np.nan_to_num(1 - 2 * self.p_star - self.p_dagger)
        return (
            p11 * (p10 + p11) * (p01 + p11) * np.nan_to_num(self.rho_s_star)
            + 3 * p11 * (p10 * x_shift + p01 * y_shift)
            + 3 * (p00 * p11 - p01 * p10)
        )


def decompose(table: Table, method: Method) -> Components:
    x_positive, y_positive = table.x > 0, table.y > 0
    neither = table.where(~x_positive & ~y_positive)
    x_only = table.where(x_positive & ~y_positive)
    y_only = table.where(~x_positive & y_positive)
    both = table.where(x_positive & y_positive)

    # Mind the crossing: b picks the reference for x, and a the reference for y.
    x_references = [(scores(part.x_margin), part.total) for part in (x_only, both)]
    y_references = [(scores(part.y_margin), part.total) for part in (y_only, both)]
    rho_s_ab = np.array(
        [
            [ratio(3 * both.sum_products(u, v), both.total * m * n) for u, m in x_references]
            for v, n in y_references
        ]
    )
    if method == "arends":
        spreads = np.sqrt(rho_with_itself(both.x_margin) * rho_with_itself(both.y_margin))
        rho_s_ab[1, 1] /= np.where(spreads > 0, spreads, 1)

    x_above, x_tied = _compare(x_only.x_margin, both.x_margin)
    y_above, y_tied = _compare(y_only.y_margin, both.y_margin)
    patterns = np.array([[neither.total, y_only.total], [x_only.total, both.total]])
    return Components(
        p_ab=ratio(patterns, table.total),
        p_star=np.array([x_above, y_above]),
        p_dagger=np.array([x_tied, y_tied]),
        rho_s_ab=rho_s_ab,
    )


def plugin_rho(table: Table) -> Array:
    """Compute 3 E[u(X) v(Y)] directly, which is exact in sign and in ties."""
    products = table.sum_products(scores(table.x_margin), scores(table.y_margin))
    return ratio(3 * products, table.total**3)


def rho_with_itself(margin: Array) -> Array:
    """Compute 3 E[u(X)^2]. Classical Spearman divides by its root for each column."""
    return ratio(3 * (margin * scores(margin) ** 2).sum(axis=-1), margin.sum(axis=-1) ** 3)


def _compare(first: Array, second: Array) -> tuple[Array, Array]:
    """Give P(A > B) and P(A = B) for independent A and B with these margins."""
    pairs = first.sum(axis=-1) * second.sum(axis=-1)
    below = second.cumsum(axis=-1) - second
    return ratio((first * below).sum(axis=-1), pairs), ratio((first * second).sum(axis=-1), pairs)
