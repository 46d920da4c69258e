"""Rank the features, choose among them, and say why."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from zidep._core.measures.methods import MEASURES
from zidep._core.testing.significance import pvalue_from_log, qvalues
from zidep._pairwise import ESTIMATES, Quantity
from zidep._selection.choosing import take_turns
from zidep._selection.forward import forward, n_candidates
from zidep._selection.scores import Evidence, measure_target, strengths, weigh_evidence
from zidep._selection.screening import Screening
from zidep._typing import Array, RankBy
from zidep._warnings import list_some, warn

# A feature is worth a warning if it is a discovery at this rate.
_CLEAR = 0.05


class SelectionOptions(NamedTuple):
    """The selector's options. No more than `limit` features are kept."""

    limit: int
    fdr: float | None
    rank_by: RankBy
    max_redundancy: float | None
    per_class: bool
    is_forward: bool


def make_report(
    screening: Screening, options: SelectionOptions
) -> tuple[dict[str, Array], dict[str, Array], dict[int, float]]:
    """Return the columns of `summary`, those of `class_summary`, and the picks with their gains.

    Classes and features stand in them as their positions. Only forward selection has gains.
    """
    has_pvalues, has_classes = screening.rows.has_pvalues, screening.classes is not None
    found = measure_target(screening, *ESTIMATES)
    is_high = found["estimate"] > 0
    evidence = weigh_evidence(found, has_pvalues, among=is_high if options.per_class else None)
    untested = 1.0 if has_pvalues else np.nan
    qvalue = np.nan_to_num(qvalues(pvalue_from_log(evidence.log_p)), nan=untested)
    passes = np.full(len(qvalue), True) if options.fdr is None else qvalue <= options.fdr

    symbol = MEASURES[screening.comparison.settings.method].symbol
    classes = _describe_classes(found, symbol, has_pvalues) if has_classes else {}
    best, limit = evidence.best.copy(), options.limit
    if options.is_forward:
        candidates = _candidates(screening, options, found, evidence, passes, classes)
        gains = forward(screening, candidates, limit)
    else:
        if options.per_class:
            turns, rankings = _rank_by_class(options, found, passes, classes)
        else:
            rankings = [_rank_overall(options, found, evidence, passes)]
        kept, displaced_by = take_turns(rankings, limit, screening, options.max_redundancy)
        gains = dict.fromkeys(kept, np.nan)
        if options.per_class:
            best[list(kept)] = turns[list(kept.values())]

    features = {
        symbol: _of_best(found["estimate"], best),
        "lower": _of_best(found["lower"], best),
        "upper": _of_best(found["upper"], best),
        "normalized": _of_best(found["normalized"], best),
        "pvalue": evidence.pvalue * untested,
        "qvalue": qvalue,
        "score": _score(found, evidence, options.rank_by),
        "kept": np.isin(np.arange(len(best)), list(gains)),
    }
    if options.max_redundancy is not None:
        features["displaced_by"] = displaced_by
    if has_classes:
        features["best_class"] = np.where(features["upper"] > 0, best, -1)
    if screening.classes is not None and not (options.per_class or options.is_forward):
        _warn_of_classes_left_out(screening.classes, features, options.limit)
    return features, classes, gains


def _warn_of_classes_left_out(classes: pd.Index, features: dict[str, Array], limit: int) -> None:
    """Warn if no kept feature is about some class, although a clear one was to be had."""
    is_kept, best_class = features["kept"], features["best_class"]
    if not 2 < len(classes) <= limit or is_kept.sum() < limit:
        return
    is_clear = ~(features["qvalue"] > _CLEAR) & (best_class >= 0)
    left_out = np.setdiff1d(best_class[is_clear], best_class[is_kept])
    if len(left_out):
        warn(
            f"The {limit:,} best features leave {len(left_out):,} of the {len(classes):,} classes "
            f"without any of their own: {list_some(classes[left_out].tolist())}. Pass "
            "strategy='forward', which picks each feature by what it adds, or per_class=True, "
            "which lets the classes take turns."
        )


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


def _rank_overall(
    options: SelectionOptions, found: dict[Quantity, Array], evidence: Evidence, passes: Array
) -> Array:
    """List the features that can be kept, the best first."""
    has_range = _of_best(found["upper"], evidence.best) > 0
    score = _score(found, evidence, options.rank_by)
    tie_break = evidence.tie_break if options.rank_by == "evidence" else np.zeros(len(score))
    ranking = np.lexsort((-tie_break, -score))
    return ranking[(passes & has_range)[ranking]]


def _rank_by_class(
    options: SelectionOptions,
    found: dict[Quantity, Array],
    passes: Array,
    classes: dict[str, Array],
) -> tuple[Array, list[Array]]:
    """Return the classes, the one with the best feature first, and the features high in each."""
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
    return turns, [np.argsort(-scores[c], kind="stable")[: eligible[c].sum()] for c in turns]


def _candidates(
    screening: Screening,
    options: SelectionOptions,
    found: dict[Quantity, Array],
    evidence: Evidence,
    passes: Array,
    classes: dict[str, Array],
) -> Array:
    """Take the features with the most evidence. Three classes or more take turns at that."""
    count = n_candidates(options.limit)
    ranking = _rank_overall(options, found, evidence, passes)
    if len(ranking) <= count or len(found["estimate"]) < 3:
        return ranking[:count]
    _, rankings = _rank_by_class(options, found, passes, classes)
    in_turn, _ = take_turns([ranked[:count] for ranked in rankings], count, screening, None)
    # With `fdr` the classes may run out, while other discoveries remain.
    return pd.unique(np.concatenate([list(in_turn), ranking]).astype(np.intp))[:count]
