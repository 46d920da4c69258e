"""A short adapter for each public call. It asks that call's question of any simulation."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import zidep
from tests.studies.simulation import CHANGING, SPARE, STABLE, STRENGTH

CALLS = {}


class NoSuchOption(Exception):
    pass


class Answer(NamedTuple):
    """`table` has x, y, and some of qvalue, value, low and high.

    The pairs that are `true` must be found, and those that are `open` may be. `truth` has the known
    value of each pair, or NaN.
    """

    table: pd.DataFrame
    true: np.ndarray
    open: np.ndarray
    truth: np.ndarray


def call(function):
    CALLS[function.__name__.replace("_", " ")] = function
    return function


def data(s, **more):
    """Return the table and the options, on the rows that the user has."""
    X, rows = s.table
    options = s.options | more
    return X, {name: value[rows] for name, value in options.items() if value is not None}


def within_donors(s):
    """The options of the calls that are about these rows."""
    if not s.donors_differ:
        return data(s)
    strata = [s.donor, *([s.options["strata"]] if "strata" in s.options else [])]
    return data(s, strata=np.column_stack(strata))


def known_rho(s, rho):
    if s.is_linked:
        return np.where(s.pairs_of(STABLE), rho(), np.nan)
    return np.where(s.pairs_of(SPARE), np.nan, 0.0)


def about_these_rows(s, table):
    stable, changing = s.pairs_of(STABLE), s.pairs_of(CHANGING)
    truth = known_rho(s, s.rho_given_the_row)
    return Answer(table, stable, changing | s.pairs_of(SPARE), truth)


def about_a_change(s, table, rho):
    """If the margins change, only the pairs that stay as they are have a known change."""
    stable, changing = s.pairs_of(STABLE), s.pairs_of(CHANGING)
    truth = np.where(stable, 0.0, np.nan)
    if s.is_linked and not s.margins_change:
        truth[changing] = (rho(s.t == 1) - rho(s.t == 0))[changing]
    return Answer(table, changing, np.zeros_like(stable), truth)


def named(table, name):
    return table.rename(columns={name: "value", f"{name}_low": "low", f"{name}_high": "high"})


@call
def pairs(s):
    X, options = within_donors(s)
    return about_these_rows(s, named(zidep.zi_corr_pairs(X, method="plugin", **options), "rho"))


@call
def one_fit(s):
    X, options = within_donors(s)
    # Bands within donors are small strata, which shrink rho.
    has_interval = "coordinates" not in options and not (s.donors_differ and "exposure" in options)
    rows = []
    for x, y in [(0, 1), (5, 6), (7, 9), *((k, 20 + k % 5) for k in range(0, 10, 2))]:
        fit = zidep.ZISpearman(method="plugin").fit(X[:, [x, y]], **options)
        rows.append({"x": x, "y": y, "value": fit.rho_, "pvalue": fit.pvalue_})
        if x == 0 and s.is_linked and has_interval:
            found = fit.bootstrap(n_resamples=100, confidence_level=0.99, random_state=0)
            rows[-1] |= found.confidence_interval._asdict()
    table = pd.DataFrame(rows)
    return about_these_rows(s, table.assign(qvalue=table["pvalue"] * len(table)))


@call
def selector(s):
    """The first column is the target."""
    X, options = within_donors(s)
    fit = zidep.ZISpearmanSelector(k=12, fdr=0.05, strategy="forward", method="plugin")
    summary = fit.fit(X[:, 1:], X[:, 0], **options).summary()
    table = {"x": 0, "y": np.arange(1, s.p), "value": summary["rho"].to_numpy()}
    return about_these_rows(s, pd.DataFrame(table | {"qvalue": 1.0 - fit.get_support()}))


@call
def rate(s):
    X, options = within_donors(s)
    i, j = np.triu_indices(s.p, 1)
    table = pd.DataFrame({"x": i, "y": j})
    table["value"] = zidep.zi_corr_matrix(X, statistic="rate", **options)[i, j]
    if s.is_linked and "coordinates" not in options and table["value"].notna().any():
        intervals = {"rate": True, "confidence_level": 0.95, "n_resamples": 2, "random_state": 0}
        some = zidep.zi_corr_pairs(X[:, :5], **intervals, **options)
        table = table.merge(named(some, "rate")[["x", "y", "low", "high"]], how="left")
    stable, is_open = s.pairs_of(STABLE), s.pairs_of(CHANGING) | s.pairs_of(SPARE)
    return Answer(table, stable, is_open, np.where(is_open, np.nan, stable * STRENGTH))


@call
def differences(s):
    if {"covariates", "coordinates"} & set(s.options):
        raise NoSuchOption
    groups = s.donor if s.patient is None else s.patient
    X, options = data(s, by=s.t, groups=groups if s.donors_differ else None)
    table = zidep.zi_corr_diff(X, confidence_level=0.95, **options)
    if s.margins_change:  # Matching moves the estimate of data that it does not suit.
        table = table.drop(columns="difference")
    return about_a_change(s, named(table, "difference"), s.rho_given_the_row)


@call
def replicates(s):
    X, options = data(s, by=s.donor, groups=s.patient, coordinates=None)
    table = named(zidep.zi_corr_meta(X, **options), "rho")
    is_open = s.pairs_of(CHANGING) | (s.pairs_of(SPARE) & s.spare_repeats)
    return Answer(table, s.pairs_of(STABLE), is_open, known_rho(s, s.rho_of_residuals))


@call
def moderator(s):
    X, options = data(s, by=s.donor, moderator=s.t, groups=s.patient, coordinates=None)
    return about_a_change(s, named(zidep.zi_corr_meta(X, **options), "change"), s.rho_of_residuals)
