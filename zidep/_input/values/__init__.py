"""Containers, dtypes and checked values, with the wording of the errors about them.

This is the lowest floor of `_input`, and imports neither of the other two.
"""
