"""The public functions, which check their options, call down and put labels on the results.

They may import the estimators and everything below those.
"""
