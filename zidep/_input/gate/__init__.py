"""The verdicts that every engine goes by: one on each column, and one on the rows.

They are the same whether a table is whole or in pieces. This may import `rows` and `values`.
"""
