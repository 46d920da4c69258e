"""The way into the engine: check the values, encode them, and check the adjustment."""

from zidep._input import Operands, fractional_weights_error
from zidep._options import Options
from zidep._pairwise.adjustment import check_adjustment
from zidep._pairwise.comparison import Comparison


def compare(operands: Operands, options: Options, *, needs_pvalues: bool = False) -> Comparison:
    x, y, rows = operands.read(options)
    if needs_pvalues and not rows.counts_rows:
        raise fractional_weights_error("fdr", " Use top instead.")
    comparison = Comparison(x, y, rows, options.settings)
    check_adjustment(comparison)
    return comparison
