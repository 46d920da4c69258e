"""The two ways to score a row: by its rank, or against a model of its covariates.

`scoring_for` makes that choice, and the parts above know only the protocol `Scoring`. This may
import `_pairwise` and everything below that.
"""

from dataclasses import replace

from zidep._input import Columns, Operands, Rows, fractional_weights_error
from zidep._options import Options, Settings
from zidep._pairwise import Comparison
from zidep._scoring.diagnostics import check_latent
from zidep._scoring.models import Models
from zidep._scoring.protocol import Scoring
from zidep._scoring.ranks import Ranks
from zidep._scoring.sample import Sample

__all__ = [
    "Models",
    "Ranks",
    "Sample",
    "Scoring",
    "check_latent",
    "compare",
    "compare_columns",
    "scoring_for",
]


def scoring_for(rows: Rows) -> Scoring:
    return Models() if rows.covariates else Ranks()


def compare_columns(x: Columns, y: Columns | None, rows: Rows, settings: Settings) -> Comparison:
    """Hand columns that have been read to the engine."""
    return scoring_for(rows).compare(x, y, rows, settings, operands=None)


def compare(
    operands: Operands, options: Options, *, needs_pvalues: bool = False, is_tested: bool = True
) -> Comparison:
    """Check the values, and hand them to the engine. Only a test needs the related rows."""
    x, y, rows = operands.read(options)
    if needs_pvalues and not rows.has_frequency_weights:
        raise fractional_weights_error("fdr", " Use top instead.")
    if not is_tested:
        rows = replace(rows, structure=None)
    return scoring_for(rows).compare(x, y, rows, options.settings, operands)
