"""Recall of planted features and false discoveries: python -m benchmarks.screening"""

import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy import special, stats
from sklearn.feature_selection import chi2, f_classif, f_regression, mutual_info_regression

import zidep
from benchmarks.report import discoveries, print_setup, print_table

N_ROWS, N_FEATURES, N_PLANTED, REPETITIONS = 1000, 3000, 40, 100
# Mutual information takes far longer than the rest together.
SLOW_REPETITIONS = 5
# The correlation of a planted feature with the target, before both are made into counts.
STRENGTH = 0.25
CLASS_SHARES, MARKER_SHIFT = (0.45, 0.25, 0.15, 0.1, 0.05), 0.8
FDR = 0.05


def to_counts(normal: np.ndarray, zeros: float | np.ndarray) -> np.ndarray:
    """Map standard normal values, in order, to zeros and long-tailed positive counts."""
    level = np.maximum(special.ndtr(normal) - zeros, 0) / (1 - zeros)
    return np.ceil(np.exp(1.2 * special.ndtri(level)))


TARGETS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "count": lambda normal: to_counts(normal, 0.5),
    "rare": lambda normal: to_counts(normal, 0.95),
    "binary": lambda normal: (normal > 0.5).astype(int),
    "magnitude": lambda normal: to_counts(normal, 0.5),
}


def draw(target: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    cause, normal = rng.standard_normal(N_ROWS), rng.standard_normal((N_ROWS, N_FEATURES))
    zeros = 1 - np.exp(rng.uniform(np.log(0.003), np.log(0.7), N_FEATURES))
    planted = rng.choice(N_FEATURES, N_PLANTED, replace=False)
    y, signs = TARGETS[target](cause), np.resize([1, -1], N_PLANTED)
    if target == "magnitude":  # The features follow the target's size, not its rank.
        cause, signs = stats.zscore(y), np.ones(N_PLANTED)
    normal[:, planted] *= np.sqrt(1 - STRENGTH**2)
    normal[:, planted] += STRENGTH * np.outer(cause, signs)
    return to_counts(np.minimum(normal, 7), zeros), y, planted


def classical(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return classical Spearman's t test, which is the F test of the ranks."""
    return f_regression(stats.rankdata(X, axis=0), stats.rankdata(y))


def measure(target: str, seed: int) -> dict[str, tuple[float, float]]:
    """Return each score's recall among its best features, and its false discovery proportion."""
    X, y, planted = draw(target, seed)
    with warnings.catch_warnings(action="ignore"):
        summary = zidep.ZISpearmanSelector().fit(X, y).summary()
        scores = {
            "`zi_spearman_score`": zidep.zi_spearman_score(X, y),
            '`rank_by="rho"`': (summary["rho"].abs(), None),
            '`rank_by="normalized"`': (summary["normalized"].abs(), None),
            "classical Spearman": classical(X, y),
            "`f_regression`": f_regression(X, y),
            "`chi2`": chi2(X, y > 0),
        }
        if seed < SLOW_REPETITIONS:
            information = mutual_info_regression(X, y, random_state=seed)
            scores["`mutual_info_regression`"] = information, None
    return judge(scores, planted)


def measure_classes(seed: int) -> dict[str, tuple[float, float]]:
    """Plant markers of five classes, which are higher in their own class than in the rest."""
    rng = np.random.default_rng(seed)
    y, normal = rng.choice(5, N_ROWS, p=CLASS_SHARES), rng.standard_normal((N_ROWS, N_FEATURES))
    zeros = 1 - np.exp(rng.uniform(np.log(0.003), np.log(0.7), N_FEATURES))
    planted = rng.choice(N_FEATURES, N_PLANTED, replace=False)
    normal[:, planted] += MARKER_SHIFT * (y[:, np.newaxis] == np.arange(N_PLANTED) % 5)
    X = to_counts(normal, zeros)
    with warnings.catch_warnings(action="ignore"):
        scores = {
            "`zi_spearman_score`": zidep.zi_spearman_score(X, y, target="classes"),
            "`chi2`": chi2(X, y),
            "`f_classif`": f_classif(X, y),
        }
    return judge(scores, planted)


def judge(scores: dict[str, tuple], planted: np.ndarray) -> dict[str, tuple[float, float]]:
    results = {}
    for name, (score, pvalues) in scores.items():
        best = np.argsort(-np.nan_to_num(score), kind="stable")[:N_PLANTED]
        false_share = np.nan
        if pvalues is not None:
            found = np.flatnonzero(discoveries(pvalues, FDR))
            false_share = np.isin(found, planted, invert=True).sum() / max(len(found), 1)
        results[name] = np.isin(best, planted).mean(), false_share
    return results


def main() -> None:
    print_setup("numpy", "scipy", "scikit-learn")
    run = Parallel(n_jobs=-1)(delayed(measure_classes)(seed) for seed in range(REPETITIONS))
    rows = ((name, *np.mean([one[name] for one in run], axis=0).round(2)) for name in run[0])
    print_table("Five classes", ("Score", "Recall", "False discovery rate"), rows)
    runs = [
        Parallel(n_jobs=-1)(delayed(measure)(target, seed) for seed in range(REPETITIONS))
        for target in TARGETS
    ]
    for part, title in enumerate(("Recall", f"False discovery rate at a stated {FDR}")):
        means = {
            name: [
                np.mean([result[name][part] for result in run if name in result]) for run in runs
            ]
            for name in runs[0][0]
        }
        rows = ((name, *(f"{m:.2f}" for m in row)) for name, row in means.items() if row[0] >= 0)
        print_table(title, ("Score", *TARGETS), rows)


if __name__ == "__main__":
    main()
