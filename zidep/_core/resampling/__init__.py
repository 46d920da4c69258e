"""The bootstrap and the permutation test, and the units that they keep together.

This may import all the rest of `_core`.
"""
