"""The protocol of a tile, and its four kinds.

They may import the plan and the rows, and two of them the `compiled` folder.
"""
