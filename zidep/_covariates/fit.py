"""Fit a cumulative logit to each column of a batch.

A column with over 256 steps is fitted at 256 of them, and the thresholds in between keep the
spacing of the marginal logits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zidep._covariates.basis import Basis
from zidep._covariates.levels import MISSING, SparseLevels
from zidep._covariates.likelihood import Likelihood
from zidep._covariates.newton import maximize
from zidep._typing import Array

# A column with more steps than this is fitted at so many of them, evenly spaced.
MOST_THRESHOLDS = 256


class Model(NamedTuple):
    """A fitted column, with eta = basis times `coefficients`.

    Level l lies between `edges[l]` and `edges[l + 1]`, which are equal if no row has it. Level 0
    is the value 0. `thresholds` are the edges that were fitted, and `logits` the marginal log odds
    there. `n_fitted` is the effective number of coefficients. A column is `two_tailed` as in
    `_core.testing.cumulants.ScoreMoments`.
    """

    edges: Array
    thresholds: Array
    logits: Array
    coefficients: Array
    n_fitted: float
    converged: bool
    two_tailed: bool


class Solution(NamedTuple):
    """A model and its coefficients' covariance, which is too large to keep for every column."""

    model: Model
    covariance: Array


def fit_models(
    entries: SparseLevels, weights: Array, basis: Basis, starts: Sequence[Solution] | None = None
) -> list[Solution]:
    """Fit each column with its own row of weights. `starts` are fits with other weights.

    The entries are sorted by column and level.
    """
    n_levels = np.ones(entries.shape[0], np.intp)
    np.maximum.at(n_levels, entries.column, entries.level + 1)
    entries = entries.where(entries.level != MISSING)
    mass = _level_masses(entries, weights, n_levels.max())
    below = mass.cumsum(axis=1)
    above = np.zeros_like(mass)
    above[:, :-1] = mass[:, :0:-1].cumsum(axis=1)[:, ::-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        logits = np.where(above == 0, np.inf, np.log(below / above))
    is_step = _at_most_thresholds((mass > 0) & (above > 0))
    in_middle = (below > mass) & (above > 0)
    two_tailed = (in_middle & (3 * mass > 2 * below[:, -1:])).any(axis=1)

    likelihood = _likelihood(entries, weights, basis, mass, is_step)
    n_thresholds = likelihood.bin_mass.shape[1] - 1
    step_logits = [marginal[chosen] for marginal, chosen in zip(logits, is_step, strict=True)]
    start = np.zeros((len(mass), n_thresholds + basis.width))
    for column, marginal in enumerate(step_logits):
        start[column, : len(marginal)] = marginal
        if starts is not None and len(marginal):
            # The thresholds start as far from the new marginal logits as they were from the old.
            full = starts[column].model
            start[column, : len(marginal)] += np.interp(
                marginal, full.logits, full.thresholds - full.logits
            )
            start[column, n_thresholds:] = full.coefficients
    known = None if starts is None else np.array([full.covariance for full in starts])
    parameters, covariance, converged = maximize(likelihood, start, known)

    # This is the trace of the ridge's hat matrix: each coefficient counts as far as it is free.
    n_fitted = (1 - basis.precision * covariance.diagonal(axis1=1, axis2=2)).sum(axis=1)
    solutions = []
    for column, marginal in enumerate(step_logits):
        # The last step is unchecked, and can swap the thresholds of a level with a row or two.
        thresholds = np.maximum.accumulate(parameters[column, : len(marginal)])
        model = Model(
            edges=_edges(logits[column, : n_levels[column]], marginal, thresholds),
            thresholds=thresholds,
            logits=marginal,
            coefficients=parameters[column, n_thresholds:],
            n_fitted=n_fitted[column] if len(marginal) else 0.0,
            converged=converged[column],
            two_tailed=two_tailed[column],
        )
        solutions.append(Solution(model, covariance[column]))
    return solutions


def _level_masses(entries: SparseLevels, weights: Array, n_levels: int) -> Array:
    place = entries.column * n_levels + entries.level
    mass = np.bincount(place, weights.take(entries.cell), len(weights) * n_levels)
    mass = mass.astype(float).reshape(-1, n_levels)
    mass[:, 0] = entries.zeroed_in(weights).sum(axis=1)
    return mass


def _at_most_thresholds(is_step: Array) -> Array:
    for column in np.flatnonzero(is_step.sum(axis=1) > MOST_THRESHOLDS):
        steps = np.flatnonzero(is_step[column])
        kept = np.linspace(0, len(steps) - 1, MOST_THRESHOLDS).round().astype(int)
        is_step[column, np.delete(steps, kept)] = False
    return is_step


def _likelihood(
    entries: SparseLevels, weights: Array, basis: Basis, mass: Array, is_step: Array
) -> Likelihood:
    """Put the levels between two steps into one bin."""
    bins = is_step.cumsum(axis=1) - is_step
    n_bins = max(is_step.sum(axis=1).max(), 2) + 1  # LAPACK wants at least two thresholds.
    place = bins + n_bins * np.arange(len(mass))[:, np.newaxis]
    bin_mass = np.bincount(place.ravel(), mass.ravel(), len(mass) * n_bins).reshape(-1, n_bins)
    binned = entries._replace(level=bins[entries.column, entries.level])
    binned = binned.where((binned.level > 0) & (weights.take(binned.cell) > 0))
    return Likelihood(basis, binned, weights.take(binned.cell), binned.zeroed_in(weights), bin_mass)


def _edges(logits: Array, step_logits: Array, thresholds: Array) -> Array:
    """Between the fitted steps, the edges keep the spacing of the marginal logits."""
    edges = np.concatenate([[-np.inf], logits])
    if len(thresholds):
        is_finite = np.isfinite(edges)
        edges[is_finite] = np.interp(edges[is_finite], step_logits, thresholds)
    return edges
