"""What the covariates leave of the relations between rows."""

from typing import Any

import numpy as np

from zidep._core.testing.relatedness import Relatedness, relate, weighted
from zidep._covariates.basis import Basis
from zidep._covariates.blas import one_blas_thread
from zidep._typing import Array

# A row's information about eta is the variance of its score. This is the most that it can be.
_INFORMATION = 1 / 3


@one_blas_thread()
def relate_given_covariates(
    matrices: list[Any], weights: Array, basis: Basis
) -> Relatedness | None:
    """Describe the rows as a linear ridge regression on the basis would leave them.

    A covariate of the groups themselves, such as a donor's age, uses up some of their differences.
    """
    n = weights.sum()
    # Along each principal direction, the fit takes away the share `shrinkage`.
    prior_sd = basis.precision**-0.5
    strength, directions = np.linalg.eigh(n * basis.covariance * np.outer(prior_sd, prior_sd))
    strength = np.maximum(strength, 1e-9)
    shrinkage = strength / (strength + 1 / _INFORMATION)
    directions *= np.outer(prior_sd, np.sqrt(shrinkage / strength))

    def absorbed(matrix: Any) -> Array:
        by_node = weighted(matrix, weights).T.tocsr()
        sizes = by_node.sum(axis=1)
        sums = basis.sum_rows(by_node) - np.outer(sizes, basis.mean)
        return np.column_stack([sizes / np.sqrt(n), sums @ directions])

    found = relate(matrices, weights, map(absorbed, matrices), 1 + shrinkage.sum())
    return None if found is None else found.without_absorbed()
