"""How work runs: on which workers, with how many BLAS threads, and under which progress bar.

This may import `_compat`.
"""
