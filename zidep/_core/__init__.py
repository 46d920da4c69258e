"""The mathematics of one pair, on NumPy and SciPy alone.

Everything is a function of the pair's joint frequency table, and gives one value for each stratum
along the last axis. The table's masses may have leading batch axes, so one formula serves an
estimate, a bootstrap and a simulation alike.
"""
