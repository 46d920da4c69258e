"""Compiled loops over blocks of columns. docs/contributing.md explains their terms.

Masses are whole numbers in float64, so that their sums and differences are exact. Indices in inner
loops are unsigned, which spares Numba a check for negative ones. No kernel allocates: it is handed
its working memory, which makes slices free and compiling quicker.
"""
