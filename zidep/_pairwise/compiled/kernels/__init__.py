"""Compiled loops over two blocks of columns. docs/contributing.md explains their terms.

X is the sparser block. Each kernel walks through X's entries, looks up Y in the same rows, and
adds its results to arrays of X's columns by Y's.

Masses are whole numbers in float64, so that their sums and differences are exact. Indices in inner
loops are unsigned, which spares Numba a check for negative ones. No kernel allocates: it is handed
its working memory, which makes slices free and compiling quicker.
"""
