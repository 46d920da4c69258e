"""Rows that are related in time, space or levels: python -m benchmarks.related [data folder]"""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, discoveries, peak_of, print_setup, print_table

N_COLUMNS, N_SETS, RUNS = 300, 10, 10
LEVELS = (0.05, 0.001)

# Gives the covariance of a column's pattern between the rows, and the options that describe them.
Design = Callable[[np.random.Generator], tuple[np.ndarray, dict[str, Any]]]


def pvalues(X: Any, **options: Any) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        matrix = np.asarray(zidep.zi_corr_matrix(X, statistic="pvalue", n_jobs=-1, **options))
    return matrix[np.triu_indices(len(matrix), 1)]


def decay(places: np.ndarray, reach: float) -> np.ndarray:
    places = places.reshape(len(places), -1)
    return np.exp(-np.linalg.norm(places[:, np.newaxis] - places, axis=2) / reach)


def alike(labels: np.ndarray) -> np.ndarray:
    return np.equal.outer(labels, labels) * 1.0


def days(memory: float, rng: np.random.Generator) -> Any:
    return decay(np.arange(730.0), memory), {"coordinates": pd.date_range("2020", periods=730)}


def places(reach: float, rng: np.random.Generator) -> Any:
    xy = rng.random((600, 2))
    return decay(xy, reach), {"coordinates": xy}


def clusters(rng: np.random.Generator) -> Any:
    xy = rng.random((25, 2)).repeat(24, axis=0) + rng.normal(0, 0.015, (600, 2))
    return decay(xy, 0.1), {"coordinates": xy}


def gradients(rng: np.random.Generator) -> Any:
    xy = rng.random((600, 2))
    return 4 * (xy - 0.5) @ (xy - 0.5).T, {"coordinates": xy}


def slides(rng: np.random.Generator) -> Any:
    xy, slide = np.tile(rng.random((250, 2)), (4, 1)), np.arange(1000) // 250
    return decay(xy, 0.1) * alike(slide), {"coordinates": xy, "strata": slide}


def sites(rng: np.random.Generator) -> Any:
    site, time = np.divmod(np.arange(1200), 120)
    return decay(time * 1.0, 10) * alike(site), {"coordinates": time, "strata": site}


def nested(rng: np.random.Generator) -> Any:
    donor, sample = np.arange(1200) // 40, np.arange(1200) // 10
    return 0.2 * alike(donor) + 0.8 * alike(sample), {"groups": [donor, sample]}


def crossed(rng: np.random.Generator) -> Any:
    person, doctor = np.arange(1200) // 8, rng.integers(120, size=1200)
    return (alike(person) + alike(doctor)) / 2, {"groups": [person, doctor]}


DESIGNS: dict[str, Design] = {
    "730 days, unrelated": partial(days, 1e-9),
    **{f"730 days, a memory of {memory}": partial(days, memory) for memory in (3, 15, 60)},
    **{f"600 places, a range of {reach}": partial(places, reach) for reach in (0.03, 0.1, 0.3)},
    "600 places in 25 clusters": clusters,
    "Linear gradients across the map": gradients,
    "Four slides, as strata": slides,
    "10 sites as strata, 120 times each": sites,
    "Samples within donors": nested,
    "Two crossed groupings": crossed,
}
EXTRAS = ("a covariate", "exposure", "weights", "20% missing")


def simulate(design: Design, extra: str, seed: int) -> tuple[np.ndarray, dict[str, Any], Any]:
    """A column's hidden level is a pattern and some noise. Planted sets share both."""
    rng = np.random.default_rng(seed)
    covariance, options = design(rng)
    n_rows = len(covariance)
    smooth, true = data.planted_sets(n_rows, N_COLUMNS, N_SETS, 0.7, seed=100 + seed)
    rough, _ = data.planted_sets(n_rows, N_COLUMNS, N_SETS, 0.7, seed=200 + seed)
    pattern = np.linalg.cholesky(covariance + 1e-8 * np.eye(n_rows)) @ smooth
    level = pattern + 0.6 * rough + rng.uniform(-2, 0.5, N_COLUMNS)
    if extra == "a covariate":  # It has a pattern too.
        options["covariates"] = pattern[:, -1] + rng.standard_normal(n_rows)
        level += np.outer(options["covariates"], rng.normal(0.3, 0.2, N_COLUMNS))
    if extra == "exposure":
        options["exposure"] = rng.lognormal(0, 0.5, n_rows)
        level += np.log(options["exposure"])[:, np.newaxis]
    if extra == "weights":
        options["sample_weight"] = rng.integers(1, 4, n_rows)
        if "groups" in options:  # These are copies of one observation, so a row is a level too.
            options["groups"].append(np.arange(n_rows))
    X = rng.poisson(np.exp(level)) * 1.0
    if extra == "20% missing":
        X[rng.random(X.shape) < 0.2] = np.nan
    return X, options, true


def simulated() -> Iterator[Row]:
    cases = [(name, design, "") for name, design in DESIGNS.items()]
    for name in ("730 days, a memory of 15", "600 places, a range of 0.1", "Samples within donors"):
        cases += [(f"{name}, {extra}", DESIGNS[name], extra) for extra in EXTRAS]
    for name, design, extra in cases:
        runs = []
        for seed in range(RUNS):
            X, options, true = simulate(design, extra, seed)
            unrelated = {key: options[key] for key in options.keys() - {"coordinates", "groups"}}
            without, p = pvalues(X, **unrelated), pvalues(X, **options)
            counts = [np.sum(discoveries(own) & k) for own in (without, p) for k in (true, ~true)]
            false_share = counts[3] / max(counts[2] + counts[3], 1)
            runs.append([*counts, false_share, *(np.mean(p[~true] <= at) / at for at in LEVELS)])
        *counts, false_share, at_5, at_01 = np.mean(runs, axis=0)
        found = ("{:,.0f} / {:,.0f}".format(*counts[k : k + 2]) for k in (0, 2))
        yield name, *found, f"{false_share:.1%}", f"{at_5:.2f}", f"{at_01:.2f}"


def n_found(X: Any, **options: Any) -> str:
    return f"{discoveries(pvalues(X, **options)).sum():,}"


def real(folder: Path) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    flu = pd.read_csv(folder / "flu.csv.gz", parse_dates=["week"])
    week = flu.pop("week")
    cases = flu.to_numpy()
    turned = np.column_stack([np.roll(own, rng.integers(len(own))) for own in cases.T])
    # A winter runs from one July to the next.
    winters = np.roll(cases, -26, axis=0).T.reshape(-1, 8, 52)
    dealt = np.roll(np.column_stack([rng.permutation(own).ravel() for own in winters]), 26, axis=0)
    mite = pd.read_csv(folder / "mite.csv", keep_default_na=False)
    plots = pd.read_csv(folder / "bci.csv")[["UTM.EW", "UTM.NS"]]
    for name, X, coordinates in (
        ("Flu, each district shifted by some weeks", turned, week),
        ("Flu, each district's winters shuffled", dealt, week),
        ("Flu, as it was", cases, week),
        ("Mites", mite.iloc[:, 7:], mite[["x", "y"]]),
        ("Forest plots", data.trees(folder), plots),
    ):
        p = pvalues(X, coordinates=coordinates)
        removed, both = (
            n_found(X, covariates=coordinates, coordinates=c) for c in (None, coordinates)
        )
        found = n_found(X), removed, f"{discoveries(p).sum():,}", both
        yield name, f"{np.sum(~np.isnan(p)):,}", *found, f"{np.mean(p[~np.isnan(p)] <= 0.05):.1%}"


def seasons() -> Iterator[Row]:
    """Independent columns that peak once a year, at about the same time."""
    for n_rows, sharpness in ((500, 1), (500, 4), (5000, 4)):
        found = []
        for seed in range(RUNS):
            rng = np.random.default_rng(seed)
            day = rng.integers(1461, size=n_rows)
            wave = np.cos(np.add.outer(2 * np.pi * day / 365.25, rng.normal(0, 0.5, 30)))
            X = rng.poisson(2 * np.exp(sharpness * (wave - 1)))
            dates = np.datetime64("2020-01-01") + day
            found.append([discoveries(pvalues(X, covariates=own)).sum() for own in (day, dates)])
        name = f"{n_rows:,} rows, {'a mild' if sharpness == 1 else 'a sharp'} season"
        yield name, *(f"{count:.1f}" for count in np.mean(found, axis=0))


def cost(scratch: Path) -> Iterator[Row]:
    X, xy = data.sparse_features(4000, 2000, 0.05), np.random.default_rng(0).random((4000, 2))
    search = partial(zidep.zi_corr_pairs, X, top=100, n_jobs=-1)
    search()
    own, other = best_times(partial(search, coordinates=xy), search)
    yield "4,000 places", f"{own:.2g} s", "", f"{other:.2g} s"
    for n_rows in (10_000, 100_000):
        sparse.save_npz(scratch / "X.npz", data.sparse_features(n_rows, 2000, 0.05), False)
        setup = (
            f"X = scipy.sparse.load_npz(r'{scratch}/X.npz')\n"
            f"xy = np.random.default_rng(0).random(({n_rows}, 2))"
        )
        call = "zidep.zi_corr_pairs(X, top=100, n_jobs=-1, coordinates={})"
        without, _ = peak_of(setup, call.format(None))
        yield f"{n_rows:,} places", *peak_of(setup, call.format("xy")), without


def growth() -> Iterator[Row]:
    """One pair on a map, beside an option with very many labels."""
    setup = """
import pandas as pd
rng = np.random.default_rng(0)
X, xy = data.counts((20_000, 2), 0.7), rng.random((20_000, 2))
covariates, strata = pd.Categorical(rng.integers(900, size=20_000)), rng.integers(1000, size=20_000)
"""
    call = "zidep.ZISpearman().fit(X, {})".format
    on_map, _ = peak_of(setup, call("coordinates=xy"))
    for name, option in (("A covariate of 900 labels", "covariates"), ("1,000 strata", "strata")):
        alone, _ = peak_of(setup, call(f"{option}={option}"))
        yield name, *peak_of(setup, call(f"coordinates=xy, {option}={option}")), on_map, alone


def panels() -> Iterator[Row]:
    """Independent columns with a lasting pattern on the map, one in time, and one in both."""
    for n_sites, n_dates in ((200, 5), (100, 12), (50, 24), (35, 35), (30, 60), (10, 120)):
        site, step = np.divmod(np.arange(n_sites * n_dates), n_dates)
        date = np.datetime64("2020-01-05") + 7 * step
        rates = []
        for seed in range(3):
            rng = np.random.default_rng(seed)
            xy = rng.random((n_sites, 2))[site]
            in_space, in_time = decay(xy, 0.2), decay(step * 1.0, 8)
            covariance = (in_space + in_time + in_space * in_time) / 3
            root = np.linalg.cholesky(covariance + 1e-8 * np.eye(len(site)))
            X = rng.poisson(np.exp(root @ rng.standard_normal((len(site), 60)) - 0.5))
            ways = {"coordinates": xy, "groups": date}, {"coordinates": date, "groups": site}
            ways += ({"coordinates": date, "strata": site},)
            rates.append([np.mean(pvalues(X, **way) <= 0.05) / 0.05 for way in ways])
        yield n_sites, n_dates, *(f"{rate:.1f}" for rate in np.mean(rates, axis=0))


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "scipy")
    header = ("Design", "Without", "With", "False share", "At 0.05", "At 0.001")
    print_table("Simulated columns, true / false", header, simulated())
    if folder:
        header = ("Data", "Pairs", "Plain", "`covariates`", "`coordinates`", "Both", "p <= 0.05")
        print_table("Discoveries on real data", header, real(folder))
    print_table("False pairs of 435", ("Design", "The day as a number", "As a date"), seasons())
    header = ("Sites", "Dates", "Places, date as groups", "Dates, site as groups", "As strata")
    print_table("Places with dates: rates at 0.05", header, panels())
    header = ("With", "Time", "Peak", "The map alone", "That option alone")
    print_table("One pair on 20,000 places", header, growth())
    with tempfile.TemporaryDirectory() as scratch:
        header = ("Rows", "Time", "Peak", "Without")
        print_table("Top 100 pairs of 2,000 columns", header, cost(Path(scratch)))


if __name__ == "__main__":
    main()
