"""The frequency tables of one column and of two, in each stratum."""
