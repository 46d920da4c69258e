"""Refuse the options that only other functions take, and say what to do instead."""

import functools
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

_MATCHES = "it matches the two conditions within strata, and allows only for groups."
_REPEATS = "its test is across the replicates, so it holds however the rows of one are related."
_WAYS_OUT = {
    "zi_corr_diff": {
        "covariates": f"{_MATCHES} Cut each into five classes or more, and pass those as strata.",
        "coordinates": f"{_MATCHES} Cut the times or the map into wide blocks, and pass those as "
        "groups.",
    },
    "zi_corr_meta": {
        "coordinates": f"{_REPEATS} Leave it out.",
    },
}


def refuse_others(function: str, options: Mapping[str, object]) -> None:
    for name, way_out in _WAYS_OUT[function].items():
        if name in options:
            raise ValueError(f"{function} takes no {name}: {way_out}")


def naming_ways_out(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Python's own error for an unknown keyword would not help."""

    @functools.wraps(function)
    def checked(*arguments: _Parameters.args, **options: _Parameters.kwargs) -> _Result:
        refuse_others(function.__name__, options)
        return function(*arguments, **options)

    return checked
