"""The test of independence: its cumulants, its tail, and what related rows add.

This may import the tables and margins of `_core`.
"""
