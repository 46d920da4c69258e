"""Choosing features on real data: python -m benchmarks.selection [data folder]

It needs feature-engine, from the `benchmarks` extra. Its mRMR takes most of the time.
"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from feature_engine.selection import MRMR
from joblib import Parallel, delayed
from scipy import sparse
from sklearn import feature_selection, model_selection
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression, Ridge, lars_path_gram
from sklearn.metrics import get_scorer

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, peak_of, print_setup, print_table

SIZES = (10, 50, 200)
# The slower peers choose among so many features, the best by the F test.
POOL = 1000
METRICS = {"r8": "f1_macro", "relathe": "roc_auc", "kostic": "roc_auc", "ravel": "r2"}


class Task(NamedTuple):
    X: sparse.csr_array
    y: np.ndarray
    metric: str
    groups: np.ndarray | None = None

    @property
    def is_count(self) -> bool:
        return self.metric == "r2"

    def take(self, rows: np.ndarray) -> "Task":
        return Task(self.X[rows], self.y[rows], self.metric)


def tasks(folder: Path | None) -> dict[str, Task]:
    found = {}
    for name, metric in METRICS.items() if folder else ():
        path = f"{folder}/{name}.npz"
        X, stored = sparse.csr_array(sparse.load_npz(path), dtype=float), np.load(path)
        found[name] = Task(X, stored["target"], metric, stored.get("groups"))
    digits = load_digits()
    return found | {"digits": Task(sparse.csr_array(digits.data), digits.target, "f1_macro")}


# Each of these lists features, the best first.


def by_zidep(task: Task, **options: Any) -> np.ndarray:
    target = "ordered" if task.is_count else "classes"
    selector = zidep.ZISpearmanSelector(**{"k": max(SIZES), "target": target} | options)
    ranking = selector.fit(task.X, task.y).ranking_
    return ranking.argsort()[np.count_nonzero(ranking == 0) :]


def best_first(scores: np.ndarray) -> np.ndarray:
    return np.argsort(-np.nan_to_num(scores), kind="stable")


def by_chi2(task: Task) -> np.ndarray:
    return best_first(feature_selection.chi2(task.X, task.y)[0])


def f_scores(task: Task) -> np.ndarray:
    test = feature_selection.f_regression if task.is_count else feature_selection.f_classif
    return np.nan_to_num(test(task.X.log1p(), task.y)[0], posinf=0)


def by_f(task: Task) -> np.ndarray:
    return best_first(f_scores(task))


def by_mutual_information(task: Task) -> np.ndarray:
    """It goes by presence, since a discrete estimate would favour features with many values."""
    pool = by_f(task)[: 3 * POOL]
    is_present = (task.X[:, pool] > 0).toarray()
    scores = feature_selection.mutual_info_classif(is_present, task.y, discrete_features=True)
    return pool[best_first(scores)]


def pool_of(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Return the best features by F that are not constant, and their logarithms."""
    pool = by_f(task)[:POOL]
    logs = task.X[:, pool].log1p().toarray()
    varies = logs.std(axis=0) > 0
    return pool[varies], logs[:, varies]


def by_mrmr(task: Task) -> dict[int, np.ndarray]:
    """feature-engine keeps no order, so it is fitted for each size."""
    pool, logs = pool_of(task)
    frame, found = pd.DataFrame(logs).rename(columns=str), {}
    for k in SIZES:
        found[k] = pool
        if k < len(pool):
            mrmr = MRMR(method="FCQ", max_features=k, regression=task.is_count)
            found[k] = pool[mrmr.fit(frame, pd.Series(task.y)).get_support()]
    return found


def by_lasso(task: Task) -> np.ndarray:
    """Take the order in which features enter the lasso's path, or any one class's path."""
    pool, logs = pool_of(task)
    Z = (logs - logs.mean(axis=0)) / logs.std(axis=0)
    targets = [task.y] if task.is_count else [task.y == label for label in np.unique(task.y)]
    gram, entry = Z.T @ Z, np.zeros(len(pool))
    for target in targets:
        Xy = Z.T @ ((target - target.mean()) / target.std())
        options = {"n_samples": len(Z), "method": "lasso", "max_iter": 2 * max(SIZES)}
        alphas, _, path = lars_path_gram(Xy, gram, **options)
        entry = np.maximum(entry, np.where(path != 0, np.roll(alphas, 1), 0).max(axis=1))
    return pool[best_first(entry)]


Selectors = dict[str, Callable[[Task], Any]]
SELECTORS: Selectors = {
    "zidep, forward": partial(by_zidep, strategy="forward"),
    "zidep, ranking": by_zidep,
    "`chi2`": by_chi2,
    "F test": by_f,
    "Mutual information": by_mutual_information,
    "mRMR": by_mrmr,
    "Lasso": by_lasso,
    'zidep, "normalized" with `fdr`': partial(by_zidep, rank_by="normalized", fdr=0.05),
}


def one_fold(
    task: Task, selectors: Selectors, train: np.ndarray, test: np.ndarray
) -> dict[tuple[int, str], float]:
    """Score a linear model on log(1 + x) of each selector's features."""
    warnings.simplefilter("ignore")
    scores = {}
    for name, select in selectors.items():
        found = select(task.take(train))
        for k in SIZES:
            kept = found[k] if isinstance(found, dict) else found[:k]
            logs = task.X[:, kept].log1p().toarray()
            model = Ridge(10) if task.is_count else LogisticRegression(max_iter=500)
            model.fit(logs[train], task.y[train])
            scores[k, name] = get_scorer(task.metric)(model, logs[test], task.y[test])
    return scores


def cross_validate(task: Task, selectors: Selectors = SELECTORS) -> pd.Series:
    splitter = model_selection.KFold if task.is_count else model_selection.StratifiedKFold
    if task.groups is not None:
        splitter = model_selection.GroupKFold
    folds = splitter(5, shuffle=True, random_state=0).split(task.X, task.y, task.groups)
    return pd.DataFrame(
        Parallel(n_jobs=-1)(delayed(one_fold)(task, selectors, *fold) for fold in folds)
    ).mean()


def two_class_tasks(every: dict[str, Task], folder: Path) -> Iterator[tuple[str, Task]]:
    news, digits = every["r8"], every["digits"]
    by_size = np.argsort(-np.bincount(news.y))
    for name, task, classes in (
        ("The two largest news topics", news, by_size[:2]),
        ("The next two", news, by_size[2:4]),
        ("The digits 3 and 8", digits, [3, 8]),
    ):
        part = task.take(np.isin(task.y, classes))
        yield name, Task(part.X, part.y == classes[0], "roc_auc")
    cells = np.load(folder / "kang.npz")
    is_treated = cells["group_id"] == cells["group_id"][0]
    yield "Interferon", Task(sparse.csr_array(cells["counts"], dtype=float), is_treated, "roc_auc")


def ranking_or_chi2(every: dict[str, Task], folder: Path) -> Iterator[Row]:
    selectors = {name: SELECTORS[name] for name in ("zidep, ranking", "`chi2`")}
    for name, task in two_class_tasks(every, folder):
        scores = cross_validate(task, selectors)
        yield name, *(f"{scores[k, each]:.4f}" for k in SIZES[:2] for each in selectors)


def plain_mrmr(task: Task, k: int) -> list[int]:
    """The fastest mRMR that we know: each step is one product of the table with a column."""
    relevance, logs = f_scores(task), task.X.log1p().tocsc()
    n = logs.shape[0]
    mean = logs.mean(axis=0)
    deviation = np.sqrt(np.maximum((logs * logs).mean(axis=0) - mean**2, 1e-12))
    picked, redundancy = [int(relevance.argmax())], np.zeros(len(mean))
    while len(picked) < k:
        last = picked[-1]
        covariance = logs.T @ logs[:, [last]].toarray().ravel() / n - mean * mean[last]
        redundancy += np.abs(covariance / (deviation * deviation[last]))
        merit = relevance / (redundancy + 1e-3)
        merit[picked] = -1
        picked.append(int(merit.argmax()))
    return picked


def speed(every: dict[str, Task]) -> Iterator[Row]:
    for name, task in every.items():
        ranking = partial(by_zidep, task, k=50)
        forward = partial(ranking, strategy="forward")
        forward()
        times = best_times(ranking, forward, partial(plain_mrmr, task, 50), rounds=7)
        yield name, *(f"{1000 * time:.0f} ms" for time in times), f"**{times[1] / times[2]:.1f}**"


def wide(scratch: str) -> Iterator[Row]:
    sparse.save_npz(f"{scratch}/X.npz", data.sparse_features(10_000, 100_000, 0.005), False)
    setup = f"""
X, y = scipy.sparse.load_npz(r'{scratch}/X.npz'), np.random.default_rng(0).poisson(1, 10_000)
zidep.ZISpearmanSelector(k=100, strategy='forward').fit(X[:, :2000], y)
"""
    for strategy in ("ranking", "forward"):
        call = f"zidep.ZISpearmanSelector(k=100, strategy={strategy!r}).fit(X, y)"
        yield strategy, *peak_of(setup, call)


def main() -> None:
    folder = data.folder_argument(__doc__)
    every = tasks(folder)
    print_setup("numpy", "scikit-learn", "feature-engine")
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        header = ("Data", "Ranking", "Forward", "A plain sparse mRMR", "Forward over mRMR")
        print_table("Fitting 50 features", header, speed(every))
        print_table("100 of 100,000 features", ("Strategy", "Time", "Peak"), wide(scratch))
    scores = pd.DataFrame({name: cross_validate(task) for name, task in every.items()})
    scores["Mean"] = scores.mean(axis=1)
    for k in SIZES:
        rows = (
            (name, *(f"{s:.3f}" for s in scores.loc[[(k, name)]].iloc[0])) for name in SELECTORS
        )
        print_table(f"k = {k}", ("Selector", *scores.columns), rows)
    if folder:
        header = ("Task", "Ranking, k = 10", "`chi2`", "Ranking, k = 50", "`chi2`")
        print_table("Two classes, by AUC", header, ranking_or_chi2(every, folder))


if __name__ == "__main__":
    main()
