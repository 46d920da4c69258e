"""What it takes for a call to pass a study, and the three ways in which it can."""

import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests.studies.calls import CALLS, NoSuchOption
from tests.studies.simulation import SIZES, Simulation
from zidep import DataWarning

STUDIES = {}
OUTCOMES = ("right", "warned", "refused", "limit", "no option")
# The true values are simulated too.
_NOISE_OF_TRUTH = 0.01
DOCS = Path(__file__).parents[2] / "docs"


class Warned(NamedTuple):
    """The message must name the `cause`, and the call must be right once `advice` is followed."""

    cause: str
    advice: Callable


class Refused(Warned):
    pass


class Limit(NamedTuple):
    """The call cannot be right, and this page of the manual says so in these words."""

    page: str
    words: str


class Study(NamedTuple):
    """`expected` has the calls that are not simply right. A study may fix its `n_columns`."""

    name: str
    prepare: Callable
    sizes: tuple
    n_columns: int | None
    expected: dict


def study(name, sizes=SIZES, *, n_columns=None, everywhere=None, **expected):
    """Add a function that changes a `Simulation`. The keywords are calls, with _ for a space."""
    expected = {call.replace("_", " "): outcome for call, outcome in expected.items()}
    assert set(expected) <= set(CALLS)

    def add(prepare):
        STUDIES[name] = Study(
            name, prepare, sizes, n_columns, dict.fromkeys(CALLS, everywhere) | expected
        )
        return prepare

    return add


@lru_cache(maxsize=4)
def simulate(name, seed, n_columns, is_linked=True, advice=None):
    simulation = Simulation(seed, n_columns, STUDIES[name].sizes, is_linked)
    STUDIES[name].prepare(simulation)
    if advice is not None:
        advice(simulation)
    return simulation


class Score(NamedTuple):
    """Of one answer. `values` has the mean value and truth of the true pairs, and of the others."""

    n_true: int
    n_found: int
    n_false: int
    n_discoveries: int
    values: pd.DataFrame
    covers: np.ndarray


def score(answer, n_columns):
    """A call without a test has found a pair if it gives it a value."""
    i, j = np.triu_indices(n_columns, 1)
    facts = {"x": i, "y": j, "true": answer.true, "open": answer.open, "truth": answer.truth}
    table = answer.table.merge(pd.DataFrame(facts), on=["x", "y"])
    is_found = (
        table["qvalue"] <= 0.05 if "qvalue" in table else table["true"] & table["value"].notna()
    )

    known = table.dropna(subset="truth").reindex(columns=["value", "low", "high", "truth", "true"])
    intervals = known.dropna(subset="low")
    low, high = intervals["low"] - _NOISE_OF_TRUTH, intervals["high"] + _NOISE_OF_TRUTH
    return Score(
        n_true=table["true"].sum(),
        n_found=(is_found & table["true"]).sum(),
        n_false=(is_found & ~table["true"] & ~table["open"]).sum(),
        n_discoveries=is_found.sum(),
        values=known.dropna(subset="value").groupby("true")[["value", "truth"]].mean(),
        covers=intervals["truth"].between(low, high).to_numpy(),
    )


def check_right(name, call, seed, n_columns, advice=None):
    """No warning, few false discoveries, most true pairs, the known value and its interval."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        answer = CALLS[call](simulate(name, seed, n_columns, True, advice))
        null = CALLS[call](simulate(name, seed, n_columns, False, advice))

    found = score(answer, n_columns)
    # False discoveries come in clumps: the 25 pairs between two linked sets share their noise.
    assert found.n_false <= 3 + 0.15 * found.n_discoveries, f"{found.n_false} false discoveries"
    assert found.n_found > found.n_true / 2, f"only {found.n_found} of {found.n_true} found"
    assert_allclose(found.values["value"], found.values["truth"], atol=0.04, rtol=0.1)
    assert len(found.covers) == 0 or found.covers.mean() >= 0.6, f"{found.covers.mean()} covered"

    without = score(null, n_columns)
    n_spare = without.n_discoveries - without.n_false
    assert without.n_false <= 2 + 0.15 * n_spare, f"{without.n_false} found, where none is true"
    assert_allclose(without.values["value"], without.values["truth"], atol=0.05)
    return found


def judge(name, call, seed=0, n_columns=30):
    """Return the cell's outcome, and its score if it is right. Fail if it is none of the three."""
    expected, n_columns = STUDIES[name].expected[call], STUDIES[name].n_columns or n_columns
    if isinstance(expected, Limit):
        manual = " ".join((DOCS / expected.page).read_text("utf-8").split())
        assert expected.words in manual
        return "limit", None
    try:
        if expected is None:
            return "right", check_right(name, call, seed, n_columns)
        _check_message(expected, lambda: CALLS[call](simulate(name, seed, n_columns)))
    except NoSuchOption:
        return "no option", None
    check_right(name, call, seed, n_columns, expected.advice)
    return "refused" if isinstance(expected, Refused) else "warned", None


def _check_message(expected, run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            run()
            messages = [] if isinstance(expected, Refused) else [str(w.message) for w in caught]
        except ValueError as error:
            if not isinstance(expected, Refused):
                raise
            messages = [str(error)]
    assert any(re.search(expected.cause, message) for message in messages), messages
