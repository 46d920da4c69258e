"""Each method's estimate and bounds, under one interface."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

from zidep._core.measures.bounds import relaxed_bounds, sharp_bounds
from zidep._core.measures.kendall import tau, tau_bounds
from zidep._core.measures.spearman import arends_rho, plugin_rho
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin
from zidep._typing import Array

TileKind: TypeAlias = Literal["direct", "compiled", "modelled"]


class Measure(NamedTuple):
    """What a method computes in each stratum, and what the result is called.

    `tiles` names the kinds of tile that can compute it for many pairs. The direct tile calls these
    two functions, so it serves any measure. The others have formulas of their own.
    """

    symbol: str
    title: str
    estimate: Callable[[JointTable], Array]
    bounds: Callable[[Margin, Margin], tuple[Array, Array]]
    tiles: tuple[TileKind, ...] = ("direct",)


_FOR_RHO: tuple[TileKind, ...] = ("direct", "compiled", "modelled")

MEASURES = {
    "arends": Measure("rho", "Spearman's rho", arends_rho, relaxed_bounds, _FOR_RHO),
    "plugin": Measure("rho", "Spearman's rho", plugin_rho, sharp_bounds, _FOR_RHO),
    "kendall": Measure("tau", "Kendall's tau", tau, tau_bounds, ("direct", "compiled")),
}
