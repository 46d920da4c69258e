"""Checks of keyword options, so that one option has one rule everywhere."""

from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from zidep._typing import Seed

MAX_RESULT_BYTES = 16 * 2**30


def check_choice(name: str, value: Any, choices: Any) -> None:
    """Require `value` to be one of the strings of the `Literal` type `choices`."""
    valid = get_args(choices)
    if not (isinstance(value, str) and value in valid):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, valid))}; got {value!r}.")


def resolve_method(method: Any, choices: Any) -> str:
    """Check a method, and give its name among the `MEASURES`."""
    check_choice("method", method, choices)
    return "arends" if method == "spearman" else method


def check_count(name: str, value: Any, *, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def check_range(name: str, value: Any, low: float, high: float, *, ends: str = "[]") -> None:
    """Require a number between `low` and `high`; `ends` holds the interval's brackets."""
    valid = (
        isinstance(value, Real)
        and not isinstance(value, bool)
        and (low <= float(value) if ends[0] == "[" else low < float(value))
        and (float(value) <= high if ends[1] == "]" else float(value) < high)
    )
    if not valid:
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def check_fdr(fdr: Any) -> None:
    if fdr is not None:
        check_range("fdr", fdr, 0, 1, ends="(]")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or a whole number other than 0 (-1: all cores); got {n_jobs!r}."
        )


def as_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative whole number, a Generator or a "
            f"RandomState; got {random_state!r}."
        ) from None
