"""Measurements of zidep beside its peers. Each module prints the tables of the manual."""
