"""Encode columns for Numba's kernels, and launch those as the plan says.

Only `tiles` and `tiling.py` may import this, and only once a comparison is large.
"""
