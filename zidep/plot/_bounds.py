"""Each pair's estimate on the bar of its attainable range."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from zidep._checks import as_generator, check_choice
from zidep._core.measures import MEASURES
from zidep._estimators import Sample
from zidep._input import Operands, open_operands
from zidep._options import MAX_RESULT_BYTES, Options
from zidep._pairs import search
from zidep._pairwise import Comparison, strongest_pairs
from zidep._typing import AnyMethod, Array, NanPolicy, Seed
from zidep.plot._canvas import PLAIN, axes, pyplot
from zidep.plot._text import below_one, significant, spell_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Scale: TypeAlias = Literal["auto", "full", "normalized"]

# From the Okabe-Ito palette. The parts differ in lightness and shape too.
_FULL, _ATTAINABLE, _INTERVAL = "#F0F0F0", "#56B4E9", "#D55E00"
_CHANCE_BAR, _CHANCE_TEXT = "#CFD8DC", "#707070"
_MOST_PAIRS = 30
_CHANCE_FDR = 0.05


def bounds(
    X: Any,
    Y: Any = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    scale: Scale = "auto",
    confidence_level: float | None = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
    method: AnyMethod = "arends",
    strata: Any = None,
    exposure: Any = None,
    sample_weight: Any = None,
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each pair's estimate as a mark on its attainable range.

    Pairs come in the order of `zi_corr_pairs`, strongest evidence first. Without `fdr`, those that
    could be chance, at a false discovery rate of 5%, are grey.

    Parameters
    ----------
    X, Y : table
        As in `zi_corr_pairs`.
    top : int, optional
        The most pairs to draw; 30 if left out. The title says when some were cut.
    scale : {"auto", "full", "normalized"}, default="auto"
        "auto" fits the axis to the ranges, and "full" runs it from -1 to 1. "normalized" stretches
        each range to [-1, 1], which suits columns of very different sparsity.
    confidence_level : float, optional
        If given, add each pair's bootstrap interval at this level.
    n_resamples, random_state : optional
        As in `ZISpearman.bootstrap`.
    fdr, method, strata, exposure, sample_weight, nan_policy, min_periods, n_jobs : optional
        As in `zi_corr_pairs`.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.bounds(zidep.datasets.load_rand_hie(), top=5)
    >>> len(ax.get_yticklabels())
    5
    """
    pyplot()
    check_choice("scale", scale, Scale)
    shared = Options(
        method=method,
        strata=strata,
        exposure=exposure,
        sample_weight=sample_weight,
        nan_policy=nan_policy,
        min_periods=min_periods,
        n_jobs=n_jobs,
    )
    operands = open_operands(X, Y, shared)
    comparison, pairs = search(operands, shared, _MOST_PAIRS if top is None else top, fdr)
    if pairs.empty:
        reason = "there is only one column" if fdr is None else f"none passes fdr={fdr}"
        raise ValueError(f"There is no pair to draw: {reason}.")
    pairs["chance"] = fdr is None and _could_be_chance(operands, comparison, pairs)
    if confidence_level is not None:
        options = n_resamples, confidence_level, as_generator(random_state)
        pairs[["low", "high"]] = _intervals(comparison, pairs, scale, *options)

    names = spell_labels([*comparison.x.names[pairs["x"]], *comparison.y.names[pairs["y"]]])
    labels = [f"{x}  &  {y}" for x, y in zip(names, names[len(pairs) :], strict=False)]
    ax = axes(ax, (7.5 + 0.07 * max(map(len, labels)), 1.4 + 0.3 * len(pairs)))
    measure = MEASURES[shared.settings.method]
    _draw(ax, pairs, scale, measure.symbol, confidence_level)
    ax.set_yticks(range(len(pairs)), labels, fontsize=9, **PLAIN)
    ax.set_xlabel(measure.title + " as a share of its bound" * (scale == "normalized"))
    if len(pairs) < operands.n_pairs:
        title = f"The {len(pairs)} of {operands.n_pairs:,} pairs with the strongest evidence"
        ax.set_title(title, pad=24, fontsize=11)
    return ax


def _could_be_chance(operands: Operands, comparison: Comparison, pairs: pd.DataFrame) -> Array:
    chance = (pairs["qvalue"] > _CHANCE_FDR).to_numpy()
    if len(pairs) < operands.n_pairs and (chance & (pairs["pvalue"] <= _CHANCE_FDR)).any():
        # The q-values of a cut table are only upper bounds.
        orders = operands.x_order, operands.y_order
        real = strongest_pairs(
            comparison, *orders, top=len(pairs), fdr=_CHANCE_FDR, max_result_bytes=MAX_RESULT_BYTES
        )
        chance = chance & (np.arange(len(pairs)) >= len(real.x))
    return chance


def _intervals(
    comparison: Comparison,
    pairs: pd.DataFrame,
    scale: Scale,
    n_resamples: int,
    level: float,
    rng: np.random.Generator,
) -> Array:
    x, y, intervals = comparison.x, comparison.y, np.full((len(pairs), 2), np.nan)
    for row in np.flatnonzero(pairs["normalized"].notna()):
        i, j = pairs["x"][row], pairs["y"][row]
        names = [*x.names[[i]].tolist(), *y.names[[j]].tolist()]
        sample = Sample.of((x, y), (i, j), comparison.rows)
        result = sample.bootstrap(comparison.settings.method, names, n_resamples, level, rng)
        normalized = scale == "normalized"
        intervals[row] = result.normalized_interval if normalized else result.confidence_interval
    return intervals


def _draw(ax: "Axes", pairs: pd.DataFrame, scale: Scale, symbol: str, level: float | None) -> None:
    rows, chance = np.arange(len(pairs)), pairs["chance"].to_numpy()
    mark, lower, upper = (pairs[name].to_numpy() for name in ("estimate", "lower", "upper"))
    if scale == "normalized":
        mark, lower, upper = pairs["normalized"].to_numpy(), np.sign(lower), np.sign(upper)

    ax.barh(rows, 2, 0.62, left=-1, color=_FULL, linewidth=0)
    colours = np.where(chance, _CHANCE_BAR, _ATTAINABLE)
    bars = ax.barh(rows, upper - lower, 0.62, left=lower, color=colours, linewidth=0)
    # A thin mark, since a dot would hide a short range or interval.
    marks = ax.plot(mark, rows, "|", color="black", ms=15, mew=1.5, zorder=4, clip_on=False)
    legend: dict[str, Any] = {symbol: marks[0]}
    if not chance.all():
        legend["attainable range"] = bars[chance.argmin()]
    if chance.any():
        legend["could be chance"] = bars[chance.argmax()]
    ends = [lower, upper]
    if level is not None:
        low, high = pairs["low"].to_numpy(), pairs["high"].to_numpy()
        # Drawn about its own middle, since a BCa interval need not hold the estimate.
        style: dict[str, Any] = {"fmt": "none", "ecolor": _INTERVAL, "capsize": 3, "zorder": 3}
        bar = ax.errorbar((low + high) / 2, rows, xerr=(high - low) / 2, **style)
        legend[f"{100 * level:g}% interval"], ends = bar, [*ends, low, high]
    ax.axvline(0, color="#666666", linewidth=0.7)

    for row, (value, share) in enumerate(zip(pairs["estimate"], pairs["normalized"], strict=True)):
        text, colour = _describe(value, share), _CHANCE_TEXT if chance[row] else "black"
        beside = ax.get_yaxis_transform()
        ax.text(1.02, row, text, va="center", fontsize=9, color=colour, transform=beside, **PLAIN)

    ax.set(
        xlim=_fit(np.nan_to_num(ends)) if scale == "auto" else (-1, 1), ylim=(len(rows) - 0.5, -0.5)
    )
    ax.locator_params(axis="x", nbins=6 if scale == "auto" else 4)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(legend.values(), legend, ncols=4, frameon=False, fontsize=9, columnspacing=1, **above)


def _describe(value: float, share: float) -> str:
    if np.isnan(share):
        return "undefined"
    percent = significant(100 * below_one(abs(share), 3), 3 if abs(share) >= 0.1 else 2)
    return f"{significant(below_one(value, 3), 3)}  ({percent}% of bound)"


def _fit(ends: Array) -> tuple[float, float]:
    margin = 0.03 * np.ptp(ends) or 1
    return max(ends.min() - margin, -1), min(ends.max() + margin, 1)
