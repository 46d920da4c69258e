"""Compiled loops over two blocks of columns. docs/contributing.md explains their terms.

X is the sparser block. Each kernel walks through X's entries, looks up Y in the same rows, and
adds its results to arrays of X's columns by Y's.

Masses are whole numbers in float64, so that their sums and differences are exact. Indices in inner
loops are unsigned, which spares Numba a check for negative ones. No kernel allocates: it is handed
its working memory, which makes slices free and compiling quicker.

Here is a tile of one column x by two columns y and z, with n = 5 rows:

    row   x  y  z   shifted score of x   scores of y, z
     0    0  0  4           0                -3,  3
     1    0  1  0           0                 1, -2
     2    1  0  0           4                -3, -2
     3    1  1  0           4                 1, -2
     4    2  3  4           7                 4,  3

x has the scores -3, 1 and 4, and so the shifted scores 0, 4 and 7. A column's scores add up to 0,
so `products` may use x's shifted scores, and skip its zeros. It goes level by level: rows 2 and 3
add up to (-2, -4), and row 4 is (4, 3), which gives 4 (-2, -4) + 7 (4, 3) = (20, 5). The plug-in
rho is 3 / n^3 times that, or (0.48, 0.12).

x and y share rows 3 and 4, where the classical correlation is 1 and the plug-in one is 0.75. So
"arends" adds the excess (2/5)^3 0.25 = 0.016. x and z share one row, and have no excess.

`tables` makes the same walk, with a 1 for each row's level in place of its score. For y, rows 2 and
3 then add up to (1, 0), and row 4 is (0, 1). That is the joint table of the shared rows, from which
both the statistic and the excess follow.
"""
