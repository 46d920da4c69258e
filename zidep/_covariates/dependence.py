"""What the covariates leave of the dependence between rows."""

import numpy as np

from zidep._batches import batch_values, batches
from zidep._core.testing.dependence import Projection, RowDependence, row_dependence, weighted
from zidep._core.testing.membership import MembershipMatrices
from zidep._covariates.basis import Basis
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread

# A row's information about eta is the variance of its score. This is the most that it can be.
_INFORMATION = 1 / 3


@one_blas_thread()
def dependence_given_covariates(
    matrices: MembershipMatrices, weights: Array, basis: Basis
) -> RowDependence | None:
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

    # Column j of Q is the basis times slopes[j], plus intercepts[j]. The first is constant.
    slopes = np.vstack([np.zeros(basis.width), directions.T])
    intercepts = np.append(1 / np.sqrt(n), -basis.mean @ directions)
    traces, lost = _absorbed(matrices, weights, basis, slopes, intercepts)
    projection = Projection(
        n_directions=1 + shrinkage.sum(),
        traces=traces,
        squared_norm=lambda j, k, shared: shared.data @ shared.data - lost[j, k],
    )
    return row_dependence(matrices, weights, projection)


def _absorbed(
    matrices: MembershipMatrices, weights: Array, basis: Basis, slopes: Array, intercepts: Array
) -> tuple[Array, Array]:
    """Return the squared norms of Z_k' Q, and what P takes from that of Z_k' Z_l.

    With S_k = Z_k Z_k' Q, that is 2 <S_k, S_l> - <Q' S_k, Q' S_l>. Both terms add up over Q's
    columns, so no array of all the nodes by all the directions is needed.
    """
    count, root = len(matrices.each), np.sqrt(weights)
    members = [weighted(matrix, root) for matrix in matrices.each]
    traces, lost = np.zeros(count), np.zeros((count, count))
    for part in batches(len(slopes), count * basis.n_rows, 2 * batch_values()):
        q = (basis.times(slopes[part]) + intercepts[part, np.newaxis]) * root
        q = np.ascontiguousarray(q.T)
        smoothed = np.empty((count, *q.shape))
        along_q = np.empty((count, q.shape[1], len(slopes)))
        for k, matrix in enumerate(members):
            sums = matrix.T @ q
            traces[k] += np.vdot(sums, sums)
            smoothed[k] = matrix @ sums
            by_row = (smoothed[k] * root[:, np.newaxis]).T
            along_q[k] = basis.sum_rows(by_row) @ slopes.T
            along_q[k] += np.outer(by_row.sum(axis=1), intercepts)
        lost += 2 * _inner_products(smoothed) - _inner_products(along_q)
    return traces, lost


def _inner_products(matrices: Array) -> Array:
    flat = matrices.reshape(len(matrices), -1)
    return flat @ flat.T
