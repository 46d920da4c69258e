"""Strata, exposure, covariates, groups and weights, and the warnings about them.

This may import `values` and `matching`.
"""
