"""The correlation of the hidden rates behind counts. It may import `_input` and all below that.

docs/method.md has the steps: `expected` counts, a `lognormal` rate for each of the `columns`, and
then the `pairs`. Arrays have a row for each column of the table.
"""

from zidep._rates.assemble import rate_matrix, rates_of_pairs
from zidep._rates.checks import check_rows

__all__ = ["check_rows", "rate_matrix", "rates_of_pairs"]
