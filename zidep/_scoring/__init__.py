"""The two ways to score a row: by its rank, or against a model of its covariates.

`scoring_for` makes that choice, and the parts above know only the protocol `Scoring`. This may
import `_pairwise` and everything below that.
"""

from zidep._input import CheckedTable, Operands, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison
from zidep._scoring.models import Models
from zidep._scoring.protocol import Scoring
from zidep._scoring.ranks import Ranks
from zidep._scoring.sample import Sample

__all__ = ["Models", "Ranks", "Sample", "Scoring", "compare", "scoring_for"]


def scoring_for(rows: Rows) -> Scoring:
    return Models() if rows.covariates else Ranks()


def compare(
    x: CheckedTable,
    y: CheckedTable | None,
    rows: Rows,
    settings: Settings,
    operands: Operands | None = None,
) -> Comparison:
    """Hand columns that have been read to the engine."""
    return scoring_for(rows).compare(x, y, rows, settings, operands)
