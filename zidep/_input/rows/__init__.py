"""Strata, exposure, covariates, groups, coordinates and weights, and the warnings about them.

This may import `values`, `matching` and the types of `_core` and `_covariates`.
"""
