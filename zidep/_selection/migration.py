"""Bring the state of a selector that an earlier release pickled up to date."""

from typing import Any

import numpy as np

from zidep._persistence.fitted import upgrade_format_1
from zidep._persistence.labels import load_index
from zidep._typing import Array

_PARAMETERS_SINCE_FORMAT_1 = {
    "target": "auto",
    "max_redundancy": None,
    "per_class": False,
    "strategy": "ranking",
    "signed": False,
    "progress": None,
}


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    state = _PARAMETERS_SINCE_FORMAT_1 | state
    if state.get("_format_version") == 1:
        levels = [{"name": None, "values": values} for values in state.pop("_label_levels")]
        labels = load_index(levels)
        numbered = labels.tolist() == list(range(len(labels)))
        state = upgrade_format_1(state, None if numbered else labels) | {"_classes": None}
    if state.get("_format_version") == 2:
        state |= {"_class_report": {}, "_format_version": 3}
    if state.get("_format_version") in (3, 4):
        state |= {
            "ranking_": as_ranking(_picks(state), len(state["scores_"])),
            "_format_version": 5,
        }
    if state.get("_format_version") == 5:
        gains = np.full(np.count_nonzero(state["ranking_"]), np.nan)
        state |= {"_gains": gains, "_categories": {}, "_format_version": 6}
    return state


def as_ranking(picks: Array | list[int], n_features: int) -> Array:
    """Return 1 for the first pick, 2 for the next and so on, and 0 for the other features."""
    ranking = np.zeros(n_features, np.int64)
    ranking[picks] = np.arange(1, len(picks) + 1)
    return ranking


def _picks(state: dict[str, Any]) -> Array:
    """Recover the order in which the kept features were picked, from their scores."""
    report, by_class = state["_report"], state["_class_report"]
    kept = np.flatnonzero(report["kept"])
    if not (state["per_class"] and by_class):
        return kept[np.argsort(-report["score"][kept], kind="stable")]

    symbol = "tau" if "tau" in by_class else "rho"
    ranked_by = {"evidence": "strength", "rho": symbol, "normalized": "normalized"}
    scores = np.nan_to_num(by_class[ranked_by[state["rank_by"]]])
    kept = kept[np.argsort(-scores[report["best_class"][kept], kept], kind="stable")]
    picked_by = report["best_class"][kept]
    round_number = np.empty(len(kept), np.intp)
    for label in np.unique(picked_by):
        round_number[picked_by == label] = np.arange(np.count_nonzero(picked_by == label))
    return kept[np.lexsort((picked_by, -scores.max(axis=1)[picked_by], round_number))]
