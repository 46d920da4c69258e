"""Rank the features, choose among them, and say why."""

from typing import NamedTuple

import numpy as np

from zidep._core.measures import MEASURES
from zidep._core.testing.significance import pvalue_from_log, qvalues
from zidep._pairwise import ESTIMATES, Comparison, Quantity
from zidep._selection.choosing import Picks, take_turns
from zidep._selection.scores import Evidence, measure_target, strengths, weigh_evidence
from zidep._typing import Array, RankBy


class SelectionOptions(NamedTuple):
    """The selector's options. No more than `limit` features are kept."""

    limit: int
    fdr: float | None
    rank_by: RankBy
    max_redundancy: float | None
    per_class: bool


class Report(NamedTuple):
    """The columns of `summary`, and those of `class_summary` as arrays of classes by features.

    Classes and features stand in them as their positions.
    """

    features: dict[str, Array]
    classes: dict[str, Array]


def make_report(comparison: Comparison, options: SelectionOptions, has_classes: bool) -> Report:
    has_pvalues = comparison.rows.has_pvalues
    found = measure_target(comparison, *ESTIMATES)
    is_high = found["estimate"] > 0
    evidence = weigh_evidence(found, has_pvalues, among=is_high if options.per_class else None)
    untested = 1.0 if has_pvalues else np.nan
    qvalue = np.nan_to_num(qvalues(pvalue_from_log(evidence.log_p)), nan=untested)
    passes = np.full(len(qvalue), True) if options.fdr is None else qvalue <= options.fdr

    symbol = MEASURES[comparison.settings.method].symbol
    classes = _describe_classes(found, symbol, has_pvalues) if has_classes else {}
    if options.per_class:
        chosen, best = _choose_by_class(comparison, options, found, evidence, passes, classes)
    else:
        chosen, best = _choose_overall(comparison, options, found, evidence, passes), evidence.best

    features = {
        symbol: _of_best(found["estimate"], best),
        "lower": _of_best(found["lower"], best),
        "upper": _of_best(found["upper"], best),
        "normalized": _of_best(found["normalized"], best),
        "pvalue": evidence.pvalue * untested,
        "qvalue": qvalue,
        "score": _score(found, evidence, options.rank_by),
        "kept": chosen.picked_by >= 0,
    }
    if options.max_redundancy is not None:
        features["displaced_by"] = chosen.displaced_by
    if has_classes:
        features["best_class"] = np.where(features["upper"] > 0, best, -1)
    return Report(features, classes)


def _of_best(matrix: Array, best: Array) -> Array:
    return matrix[best, np.arange(len(best))]


def _score(found: dict[Quantity, Array], evidence: Evidence, rank_by: RankBy) -> Array:
    if rank_by == "evidence":
        return evidence.score
    values = found["estimate"] if rank_by == "rho" else found["normalized"]
    return np.abs(np.nan_to_num(_of_best(values, evidence.best)))


def _describe_classes(
    found: dict[Quantity, Array], symbol: str, has_pvalues: bool
) -> dict[str, Array]:
    pvalues = pvalue_from_log(found["log_pvalue"])
    return {
        symbol: found["estimate"],
        "normalized": found["normalized"],
        "pvalue": pvalues,
        "qvalue": qvalues(pvalues.ravel()).reshape(pvalues.shape),
        "strength": np.sign(found["estimate"]) * strengths(found, has_pvalues),
    }


def _choose_overall(
    comparison: Comparison,
    options: SelectionOptions,
    found: dict[Quantity, Array],
    evidence: Evidence,
    passes: Array,
) -> Picks:
    """Go down one ranking of all features."""
    has_range = _of_best(found["upper"], evidence.best) > 0
    score = _score(found, evidence, options.rank_by)
    tie_break = evidence.tie_break if options.rank_by == "evidence" else np.zeros(len(score))
    ranking = np.lexsort((-tie_break, -score))
    ranking = ranking[(passes & has_range)[ranking]]
    return take_turns([ranking], options.limit, comparison, options.max_redundancy)


def _choose_by_class(
    comparison: Comparison,
    options: SelectionOptions,
    found: dict[Quantity, Array],
    evidence: Evidence,
    passes: Array,
    classes: dict[str, Array],
) -> tuple[Picks, Array]:
    """Let the classes take turns, the one with the best feature first. Also return who picked."""
    eligible = (found["estimate"] > 0) & passes
    if options.fdr is not None:
        eligible &= classes["qvalue"] <= options.fdr
    ranked_by = {
        "evidence": classes["strength"],
        "rho": found["estimate"],
        "normalized": found["normalized"],
    }
    scores = np.where(eligible, ranked_by[options.rank_by], -np.inf)
    turns = np.argsort(-scores.max(axis=1), kind="stable")
    rankings = [np.argsort(-scores[c], kind="stable")[: eligible[c].sum()] for c in turns]
    chosen = take_turns(rankings, options.limit, comparison, options.max_redundancy)
    return chosen, np.where(chosen.picked_by < 0, evidence.best, turns[chosen.picked_by])
