"""What the covariates leave of the differences between groups of rows."""

import numpy as np
from scipy import sparse

from zidep._core.testing.related import Grouping, make_grouping
from zidep._covariates.basis import Basis
from zidep._covariates.blas import one_blas_thread
from zidep._typing import Array

# A row's information about eta is the variance of its score. This is the most that it can be.
_INFORMATION = 1 / 3


@one_blas_thread()
def group_given_covariates(group: Array, weights: Array, basis: Basis) -> Grouping:
    """Describe the groups as a linear ridge regression on the basis would leave them.

    A covariate of the groups themselves, such as a donor's age, uses up some of their differences.
    """
    n = weights.sum()
    sizes = np.bincount(group, weights)
    members = sparse.csr_array((weights, (group, np.arange(len(group)))))
    sums = basis.sum_rows(members) - np.outer(sizes, basis.mean)

    # Along each principal direction, the fit takes away the share `shrinkage`.
    prior_sd = basis.precision**-0.5
    covariance = basis.gram - np.outer(basis.mean, basis.mean)
    strength, directions = np.linalg.eigh(n * covariance * np.outer(prior_sd, prior_sd))
    strength = np.maximum(strength, 1e-9)
    shrinkage = strength / (strength + 1 / _INFORMATION)
    absorbed = (sums * prior_sd) @ directions * np.sqrt(shrinkage / strength)
    with_mean = np.column_stack([sizes / np.sqrt(n), absorbed])
    return make_grouping(group, weights, with_mean, 1 + shrinkage.sum())
