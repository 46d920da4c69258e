"""Compiled loops over blocks of columns. Each is tested against the formulas in `_core`.

Masses are whole numbers in float64, so that their sums and differences are exact. Indices are
unsigned, which spares Numba a check for negative ones in every inner loop.
"""
