"""Each pair's rho on the bar of its attainable range."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zidep._estimator import ZISpearman
from zidep._input import open_operands
from zidep._options import MAX_RESULT_BYTES, as_generator
from zidep._pairwise import Job, search_pairs
from zidep._typing import Array, Method, NanPolicy, Seed
from zidep.plot._canvas import PLAIN, axes, pyplot, spell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette. The four parts differ in lightness and shape too.
_FULL, _ATTAINABLE, _INTERVAL, _POINT = "#E6E6E6", "#56B4E9", "#D55E00", "black"
_MOST_PAIRS = 30


def bounds(
    X: Any,
    Y: Any = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    confidence_level: float | None = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
    method: Method = "arends",
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each pair's rho as a point on its attainable range, against the full [-1, 1].

    Pairs come in the order of `zi_corr_pairs`, strongest evidence first.

    Parameters
    ----------
    X, Y, fdr, method, nan_policy, min_periods, n_jobs
        As in `zi_corr_pairs`.
    top : int, optional
        The most pairs to draw; 30 if left out. The title says when some were cut.
    confidence_level : float, optional
        If given, add each pair's bootstrap interval at this level.
    n_resamples, random_state
        As in `ZISpearman.bootstrap`.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import zidep
    >>> ax = zidep.plot.bounds(zidep.datasets.load_rand_hie(), top=5)
    >>> len(ax.get_yticklabels())
    5
    """
    pyplot()
    operands, job = open_operands(X, Y), Job(method, min_periods, n_jobs)
    top = _MOST_PAIRS if top is None else top
    x, y, pairs = search_pairs(
        operands, job, nan_policy, top=top, fdr=fdr, max_result_bytes=MAX_RESULT_BYTES
    )
    count = len(pairs["x"])
    if count == 0:
        reason = "there is only one column" if fdr is None else f"none passes fdr={fdr}"
        raise ValueError(f"There is no pair to draw: {reason}.")
    intervals = None
    if confidence_level is not None:
        rng, intervals = as_generator(random_state), np.full((count, 2), np.nan)
        for row in np.flatnonzero(~np.isnan(pairs["pvalue"])):
            data = np.column_stack([x.column(pairs["x"][row]), y.column(pairs["y"][row])])
            fit = ZISpearman(method=method).fit(data)
            result = fit.bootstrap(n_resamples, confidence_level=confidence_level, random_state=rng)
            intervals[row] = result.confidence_interval

    names = zip(x.names[pairs["x"]], y.names[pairs["y"]], strict=True)
    labels = [f"{spell(first)}  &  {spell(second)}" for first, second in names]
    ax = axes(ax, (6.5 + 0.07 * max(map(len, labels)), 1.3 + 0.3 * count))
    _draw(ax, pairs, labels, intervals, confidence_level)
    if count < operands.n_pairs:
        title = f"The {count} of {operands.n_pairs:,} pairs with the strongest evidence"
        ax.set_title(title, pad=24, fontsize=11)
    return ax


def _draw(
    ax: "Axes",
    pairs: dict[str, Array],
    labels: list[str],
    intervals: Array | None,
    level: float | None,
) -> None:
    rows, rho, lower, upper = np.arange(len(labels)), pairs["rho"], pairs["lower"], pairs["upper"]
    ax.barh(rows, 2, 0.62, left=-1, color=_FULL)
    handles: list[Any] = [
        ax.barh(rows, upper - lower, 0.62, left=lower, color=_ATTAINABLE, label="attainable range"),
        *ax.plot(rho, rows, "o", color=_POINT, ms=4, zorder=4, clip_on=False, label="rho"),
    ]
    if intervals is not None:
        # Drawn about its own middle, since a BCa interval need not hold the estimate.
        middle, half = intervals.mean(axis=1), np.diff(intervals)[:, 0] / 2
        label = f"{100 * (level or 0):g}% interval"
        style: dict[str, Any] = {"fmt": "none", "ecolor": _INTERVAL, "capsize": 4.5, "zorder": 3}
        handles.append(ax.errorbar(middle, rows, xerr=half, label=label, **style))
    ax.axvline(0, color="#666666", linewidth=0.7)
    for row, (value, share) in enumerate(zip(rho, pairs["normalized"], strict=True)):
        text = "undefined" if np.isnan(share) else f"{value:.3f}  ({abs(share):.1%} of bound)"
        ax.text(1.03, row, text, va="center", fontsize=9, **PLAIN)

    ax.set(xlim=(-1, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="Spearman's rho")
    ax.set_xticks([-1, -0.5, 0, 0.5, 1])
    ax.set_yticks(rows, labels, fontsize=9, **PLAIN)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    ax.legend(handles=handles, ncols=3, frameon=False, fontsize=9, **above)
