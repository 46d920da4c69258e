"""What a fit stores, how it is pickled, and how an older release's pickle is brought up to date.

This may import `_input`, for its types of columns and indexes.
"""
