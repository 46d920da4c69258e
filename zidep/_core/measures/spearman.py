"""Spearman's rho: its definition, and Theorem 1 of Arends et al."""

import numpy as np

from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin, cube, ratio
from zidep._typing import Array


def plugin_rho(table: JointTable) -> Array:
    """Compute 3 E[u(X) v(Y)] directly, which is exact in sign and in ties."""
    products = table.sum_products(table.x_margin.scores, table.y_margin.scores)
    return ratio(3 * products, cube(table.total))


def arends_rho(table: JointTable) -> Array:
    """Put the classical coefficient in place of the plug-in rho_S11.

    The same formula is `excess` in `_pairwise/compiled/kernels/shared.py`.
    """
    both = table.where((table.x.rank > 0) & (table.y.rank > 0))
    rho_11 = np.where(both.total > 0, plugin_rho(both), 0)
    classical = rho_11 / _tie_factor(both)
    excess = cube(ratio(both.total, table.total)) * (classical - rho_11)
    return plugin_rho(table) + excess


def rho_from_components(parts: Decomposition, *, classical: bool) -> Array:
    """Add up Theorem 1. It equals `arends_rho` if `classical`, and otherwise `plugin_rho`."""
    p_11 = parts.p_ab[1, 1]
    p_1, p_2 = parts.p_zero
    rho_s_star = rho_among_positives(parts.p_ab, conditional_rhos(parts, classical=classical))
    return p_11 * (1 - p_1) * (1 - p_2) * np.nan_to_num(rho_s_star) + 3 * parts.zero_terms


def conditional_rhos(parts: Decomposition, *, classical: bool) -> Array:
    """Return rho_Sab, indexed [a, b], with the classical or the plug-in rho_S11."""
    both = parts.both
    # Mind the crossing: b picks the reference for x, and a the reference for y.
    x_references = parts.x_only.x_margin, both.x_margin
    y_references = parts.y_only.y_margin, both.y_margin

    def rho(x: Margin, y: Margin) -> Array:
        return ratio(3 * both.sum_products(x.scores, y.scores), both.total * x.total * y.total)

    rho_s_ab = np.array([[rho(x, y) for x in x_references] for y in y_references])
    if classical:
        rho_s_ab[1, 1] /= _tie_factor(both)
    return rho_s_ab


def rho_among_positives(p_ab: Array, rho_s_ab: Array) -> Array:
    """Return rho_S*, Eq. (5)."""
    (_, p01), (p10, p11) = p_ab
    weights = np.array([[p10 * p01, p11 * p01], [p11 * p10, p11 * p11]])
    weighted = np.where(weights > 0, weights * rho_s_ab, 0).sum(axis=(0, 1))
    return ratio(weighted, np.where(p11 > 0, (p10 + p11) * (p01 + p11), 0))


def _tie_factor(table: JointTable) -> Array:
    """Return the plug-in rho over the classical one, or 1 if a column is constant."""
    factor = np.sqrt(_rho_with_itself(table.x_margin) * _rho_with_itself(table.y_margin))
    return np.where(factor > 0, factor, 1)


def _rho_with_itself(margin: Margin) -> Array:
    return ratio(3 * margin.sum(margin.scores**2), cube(margin.total))
