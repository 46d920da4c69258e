"""The mathematics of one pair's joint table, for many strata and resamples at once.

This may import NumPy, SciPy, pandas and the types of results.
"""
