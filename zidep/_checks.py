"""Checks of keyword options, so that one option has one rule everywhere."""

import difflib
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from zidep._typing import Seed


def check_choice(name: str, value: object, choices: Any) -> None:
    """Require `value` to be one of the strings of the `Literal` type `choices`."""
    valid = get_args(choices)
    if not (isinstance(value, str) and value in valid):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, valid))}; got {value!r}.")


def resolve_method(method: Any, choices: Any) -> str:
    """Check a method, and return its name among the `MEASURES`."""
    check_choice("method", method, choices)
    return "arends" if method == "spearman" else method


def check_count(name: str, value: object, *, minimum: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def check_range(name: str, value: object, low: float, high: float, *, ends: str = "[]") -> None:
    """Require a number between `low` and `high`; `ends` holds the interval's brackets."""
    opening, closing = ends[0], ends[1]
    if isinstance(value, Real) and not isinstance(value, bool):
        above_low = low <= float(value) if opening == "[" else low < float(value)
        below_high = float(value) <= high if closing == "]" else float(value) < high
        if above_low and below_high:
            return
    interval = f"{opening}{low:g}, {high:g}{closing}"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def check_fdr(fdr: object) -> None:
    if fdr is not None:
        check_range("fdr", fdr, 0, 1, ends="(]")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None or a whole number other than 0 (-1: all cores); got {n_jobs!r}."
        )


def check_known(call: str, options: Mapping[str, Any], known: Any) -> None:
    """Refuse options that are not in the `TypedDict` `known`, in the name of the user's call."""
    names = list(known.__annotations__)
    for name in options:
        if name not in names:
            near = difflib.get_close_matches(name, names, n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise TypeError(f"{call}() got an unexpected keyword argument {name!r}.{hint}")


def check_result_size(
    what: str,
    n_bytes: int,
    max_result_bytes: float,
    advice: str = "Use zi_corr_pairs(top=...) to keep only the strongest pairs",
) -> None:
    if n_bytes > max_result_bytes:
        raise ValueError(
            f"{what} would take {spell_bytes(n_bytes)}, more than max_result_bytes allows "
            f"({spell_bytes(max_result_bytes)}). {advice}, or raise the limit."
        )


def check_table_size(n_pairs: int, n_columns: int, max_result_bytes: float) -> None:
    what, advice = f"A table of {n_pairs:,} pairs", "Pass top=... to keep only the strongest"
    check_result_size(what, 8 * n_pairs * n_columns, max_result_bytes, advice)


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


def reseed(rng: np.random.Generator) -> None:
    """Seed a generator anew from itself. A few draws would only shift the same numbers along."""
    seed = rng.integers(2**63, size=4)
    rng.bit_generator.state = type(rng.bit_generator)(seed).state


def spell_bytes(n_bytes: float) -> str:
    for unit, size in (("TiB", 2**40), ("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"
