"""Test whether a pair's rho differs between two conditions, at matched margins (docs/method.md).

This stands beside `_pairwise`, which keeps ranks only, while matching needs the values. It may
import `_input` and everything below that.
"""

from zidep._differences.design import Design
from zidep._differences.search import strongest_differences

__all__ = ["Design", "strongest_differences"]
