"""Look up names, choose columns, and make the arguments meet row for row.

This may import `values`.
"""
