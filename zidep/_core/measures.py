"""Each method's estimate and bounds, under one interface."""

from collections.abc import Callable
from typing import NamedTuple

from zidep._core.bounds import relaxed_bounds, sharp_bounds
from zidep._core.kendall import tau, tau_bounds
from zidep._core.margins import Margin
from zidep._core.spearman import arends_rho, plugin_rho
from zidep._core.table import Table
from zidep._typing import Array


class Measure(NamedTuple):
    """What a method computes in each stratum, and what the result is called."""

    symbol: str
    title: str
    estimate: Callable[[Table], Array]
    bounds: Callable[[Margin, Margin], tuple[Array, Array]]


MEASURES = {
    "arends": Measure("rho", "Spearman's rho", arends_rho, relaxed_bounds),
    "plugin": Measure("rho", "Spearman's rho", plugin_rho, sharp_bounds),
    "kendall": Measure("tau", "Kendall's tau", tau, tau_bounds),
}
