"""What the fits miss of a covariate has one sign in every replicate, and so looks like a repeat.

Sort a stratum by the covariate. Noise leaves one column's residual unrelated to another's in the
next row, but a misfit does not. So those products estimate what the misfit adds to T.
"""

import numpy as np

from zidep._covariates.basis import Covariate
from zidep._input import Rows
from zidep._replicates.scores import Residuals, Strata
from zidep._typing import Array
from zidep._warnings import warn

# So many columns of each side are looked at.
N_JUDGED = 12
# The mean square by which a misfit may shift the pairs' z.
_MOST_SHIFT = 1.0


def _quantities(rows: Rows) -> list[Covariate]:
    found = [each for each in rows.covariates if each.kind == "value"]
    if rows.exposure is not None:
        found.append(Covariate("exposure", rows.exposure, "the exposure"))
    return found


def misfit_of_each(
    sides: list[tuple[Residuals, Array]], strata: Strata, bases: list[Array], rows: Rows
) -> Array:
    """Take each side's residuals, and the columns to look at.

    Return the shift of z, as replicates by quantities by X's columns by Y's.
    """
    rows, quantities = rows.take(strata.rows), _quantities(rows)
    labels = [each.values for each in rows.covariates if each.is_labels]
    _, replicate = np.unique(strata.replicate, return_inverse=True)
    shape = replicate.max() + 1, len(quantities), len(sides[0][1]), len(sides[-1][1])
    shift, variance = np.zeros(shape), np.zeros((shape[0], 1, *shape[2:]))
    scores = [residuals.scores[:, judged].toarray() for residuals, judged in sides]
    # Rows that are related often lie together, so ties must not keep their order.
    shuffled = np.random.default_rng(0).permutation(len(strata.rows))

    for s, basis in enumerate(bases):
        own = strata.rows_of(slice(s, s + 1))
        roots = np.sqrt(strata.weights[own])[:, np.newaxis]
        q = np.hstack([roots / np.sqrt(strata.mass[s]), basis])
        each = [side[own] * (roots / strata.mass[s]) for side in scores]
        u, v = (side - q @ (q.T @ side) for side in (each[0], each[-1]))
        variance[replicate[s], 0] += np.outer((u**2).sum(axis=0), (v**2).sum(axis=0)) / strata.df[s]

        for k, quantity in enumerate(_quantities(rows)):
            keys = [shuffled, quantity.values, *labels]
            order = np.lexsort([key[own] for key in keys])
            this, following = order[:-1], order[1:]
            neighbours = (u[this].T @ v[following] + u[following].T @ v[this]) / 2
            # The fit itself makes neighbouring residuals differ.
            of_fit = u.T @ v * np.vdot(q[this], q[following]) / strata.df[s]
            shift[replicate[s], k] += neighbours + of_fit
    return shift / np.sqrt(np.where(variance > 1e-12, variance, np.inf))


def warn_of_misfit(shifts: Array, is_pair: Array, rows: Rows) -> None:
    """Take what `misfit_of_each` gives, for all replicates."""
    shifts = shifts[:, :, is_pair]
    if shifts.size == 0 or len(shifts) < 2:
        return
    noise = np.maximum(shifts.var(axis=0, ddof=1), 0.5).mean(axis=1)
    squared_shift = (len(shifts) * shifts.mean(axis=0) ** 2).mean(axis=1) - noise
    by_chance = 8 * noise * np.sqrt(2 / shifts.shape[2])
    is_clear = squared_shift > np.maximum(_MOST_SHIFT, by_chance)
    if not is_clear.any():
        return

    worst = _quantities(rows)[np.where(is_clear, squared_shift, 0).argmax()]
    warn(
        f"The columns still follow {worst.name} in a way that the fits miss, and they do so in "
        "every replicate alike. Pairs can look associated through that alone, so their p-values "
        f"are too small. {_advice(worst, rows)}"
    )


def _advice(quantity: Covariate, rows: Rows) -> str:
    labels = [each.name for each in rows.covariates if each.is_labels]
    if labels and quantity.kind == "exposure":
        return f"Its effect may differ between the labels of {labels[0]}: pass those as strata."
    if any(each.kind == "date" and each.name == quantity.name for each in rows.covariates):
        return (
            "This happens with a sharp season or a sudden change. Add the month, or the periods "
            "before and after the change, to the covariates as a categorical."
        )
    if quantity.kind == "exposure":
        return (
            "This happens with large, regular counts. If they have hardly any zeros, divide them "
            "by the exposure, and still pass the exposure."
        )
    return (
        "This happens with a sudden step in its effect. Cut it into classes at the step, and pass "
        "those as strata too."
    )
