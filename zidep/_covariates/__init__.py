"""Score each row against the law that its own covariates predict, on NumPy and SciPy alone.

`basis` turns the covariates into columns, and `fit` fits one model for each compared column.
`residuals` gives the rows' scores and their sums for many pairs, and `bounds` one pair's bounds.
docs/method.md has the mathematics.
"""
