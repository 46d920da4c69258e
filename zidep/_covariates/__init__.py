"""Score each row against the distribution that its own covariates predict (docs/method.md).

This may import `_core`, `_workers`, NumPy and SciPy.
"""
