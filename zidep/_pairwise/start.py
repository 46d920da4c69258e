"""The way into the engine: check the values, encode them, and check the adjustment."""

from zidep._input import Operands, fractional_weights_error
from zidep._options import Options
from zidep._pairwise.adjustment import check_adjustment
from zidep._pairwise.comparison import Comparison
from zidep._pairwise.tiling import Side


def compare(operands: Operands, options: Options, *, needs_pvalues: bool = False) -> Comparison:
    x, y, rows = operands.read(options)
    if needs_pvalues and not rows.counts_rows:
        raise fractional_weights_error("fdr", " Use top instead.")
    y_side = None if y is None else Side(y)
    if y_side is not None and rows.covariates is not None:
        overlap = operands.with_equal_columns_shared().overlap
        y_side.places_in_x = dict(zip(overlap.y.tolist(), overlap.x.tolist(), strict=True))
    comparison = Comparison(x, y_side, rows, options.settings)
    check_adjustment(comparison)
    return comparison
