"""Tell when a cycle that the columns share would pass for their association.

The variance for related rows supposes that each column has a pattern of its own. A peak that all
have at the same hour, or in the same week, is no such pattern.
"""

import numpy as np
from scipy import sparse

from zidep._core.extent import Cycle, cycles_of
from zidep._core.testing.autocovariance import Scores, autocovariance, extra_variances
from zidep._core.testing.dependence import RowDependence
from zidep._typing import Array

_N_PHASES = 32
# A cycle is shared if it alone gives this z to this share of the pairs. Chance gives it to 5%.
_TELLING_Z, _TELLING_SHARE = 2.0, 0.2


def shared_cycle(
    x: Scores, y: Scores, is_pair: Array, days: Array, dependence: RowDependence
) -> Cycle | None:
    """Judge the pairs of a mask of X by Y, given each row's date. The scores must be dense."""
    n = np.minimum.outer(x.n, y.n)
    extra = extra_variances(autocovariance(x, dependence), autocovariance(y, dependence), n)
    variance = np.outer(x.squares, y.squares) / np.maximum(n, 1) + extra
    is_pair = is_pair & (variance > 0)
    if not is_pair.any():
        return None
    for cycle in cycles_of(np.unique(days))[::-1]:
        part = _cyclic_part(x.shifted, y.shifted, days, cycle, dependence.weights)
        z = part[is_pair] / np.sqrt(variance[is_pair])
        if np.mean(np.abs(z) > _TELLING_Z) >= _TELLING_SHARE:
            return cycle
    return None


def _cyclic_part(u: Array, v: Array, days: Array, cycle: Cycle, weights: Array) -> Array:
    """Estimate the part of T that repeats: from rows at one phase, but in different turns."""
    phase = (cycle.turns(days) * _N_PHASES).astype(np.intp) % _N_PHASES
    turn = np.rint((days - cycle.centre) / cycle.period)
    cells, cell = np.unique(turn * _N_PHASES + phase, return_inverse=True)
    phase_of_cell = (cells % _N_PHASES).astype(np.intp)
    in_cell = sparse.csr_array((weights, (np.arange(len(days)), cell)))
    in_phase = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), phase_of_cell)))

    cell_mass = in_cell.sum(axis=0)
    mass = cell_mass @ in_phase
    n_pairs = mass**2 - cell_mass**2 @ in_phase
    scale = mass / np.where(n_pairs > 0, n_pairs, np.inf)
    u_sums, v_sums = u @ in_cell, v @ in_cell
    in_any_turns = (u_sums @ in_phase * scale) @ (v_sums @ in_phase).T
    return in_any_turns - (u_sums * scale[phase_of_cell]) @ v_sums.T
