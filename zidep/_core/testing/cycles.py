"""Tell when a cycle that the columns share would pass for their association.

The variance for related rows supposes that each column has a pattern of its own. A peak that all
have at the same hour, or in the same week, is no such pattern.

So for some columns, the part of T that repeats with each cycle is estimated. It is too much if it
alone gives a fifth of their pairs a |z| above 2.
"""

import numpy as np
from scipy import sparse

from zidep._core.testing.autocovariance import Scores, autocovariance, extra_variances
from zidep._core.testing.dependence import RowDependence
from zidep._core.testing.extent import Cycle, cycles_of
from zidep._typing import Array

# One label has fewer rows at each phase than all have together.
_N_PHASES, _N_PHASES_OF_LABEL = 32, 8
# A cycle is shared if it alone gives this z to this share of the pairs. Chance gives it to 5%.
_TELLING_Z, _TELLING_SHARE = 2.0, 0.2


def shared_cycle(
    x: Scores,
    y: Scores,
    is_pair: Array,
    days: Array,
    weights: Array,
    dependence: RowDependence | None,
    labels: Array | None = None,
) -> Cycle | None:
    """Judge the pairs of a mask of X by Y, given each row's date. The scores must be dense.

    With `labels`, look for a cycle that the columns share within each label.
    """
    n = np.minimum.outer(x.n, y.n)
    variance = np.outer(x.squares, y.squares) / np.maximum(n, 1)
    if dependence is not None:
        variance += extra_variances(autocovariance(x, dependence), autocovariance(y, dependence), n)
    is_pair = is_pair & (variance > 0)
    if not is_pair.any():
        return None
    for cycle in cycles_of(np.unique(days))[::-1]:
        n_phases = _N_PHASES if labels is None else _N_PHASES_OF_LABEL
        phase = (cycle.turns(days) * n_phases).astype(np.intp) % n_phases
        turn = np.rint((days - cycle.centre) / cycle.period)
        if labels is None:
            part = np.abs(_cyclic_part(x.shifted, y.shifted, phase, turn, weights))
        else:
            part = _cyclic_part(x.shifted, y.shifted, labels * n_phases + phase, turn, weights)
            # What the models fitted to each label takes a little from a true association.
            part *= np.sign((x.shifted * weights) @ y.shifted.T)
        if np.mean(part[is_pair] > _TELLING_Z * np.sqrt(variance[is_pair])) >= _TELLING_SHARE:
            return cycle
    return None


def _cyclic_part(u: Array, v: Array, phase: Array, turn: Array, weights: Array) -> Array:
    """Estimate the part of T that repeats: from rows at one phase, but in different turns."""
    n_phases = phase.max() + 1
    cells, cell = np.unique(turn * n_phases + phase, return_inverse=True)
    phase_of_cell = (cells % n_phases).astype(np.intp)
    in_cell = sparse.csr_array((weights, (np.arange(len(phase)), cell)))
    in_phase = sparse.csr_array((np.ones(len(cells)), (np.arange(len(cells)), phase_of_cell)))

    cell_mass = in_cell.sum(axis=0)
    mass = cell_mass @ in_phase
    n_pairs = mass**2 - cell_mass**2 @ in_phase
    scale = mass / np.where(n_pairs > 0, n_pairs, np.inf)
    u_sums, v_sums = u @ in_cell, v @ in_cell
    in_any_turns = (u_sums @ in_phase * scale) @ (v_sums @ in_phase).T
    return in_any_turns - (u_sums * scale[phase_of_cell]) @ v_sums.T
