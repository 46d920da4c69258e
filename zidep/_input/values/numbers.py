"""Turn an array of any dtype into real numbers that float64 holds without a loss of order."""

import datetime
import re
from decimal import Decimal
from fractions import Fraction
from numbers import Complex, Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._batches import cached_batches
from zidep._typing import Array

# From here on, float64 skips whole numbers.
_EXACT_LIMIT = 2**53
# A negative value below this share of the largest one is an error of rounding or packing.
_ROUNDING = 1e-5
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
_DATES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


class BadValue(Exception):
    """A value that cannot be used. The caller knows the column, and words the error."""

    def __init__(self, cause: str, position: tuple[int, ...], value: Any) -> None:
        self.cause, self.position, self.value = cause, position, value


class Numbers(NamedTuple):
    """Checked values, with NaN for the missing ones.

    Where float64 would merge distinct values, `values` holds their ranks instead, and
    `originals[rank]` is the exact value. Rank 0 is the value 0, and ranks may be negative.
    """

    values: Array
    originals: Array | None = None
    has_missing: bool = False


def read_numbers(array: Array, *, allow_negative: bool = False) -> Numbers:
    """Check an array of any shape. The result may be the caller's own array, so never write to it.

    Raises `BadValue` for the first value that is not a finite, non-negative number.
    """
    kind = array.dtype.kind
    if kind in "cMmV" and array.size:
        cause = {"c": "complex", "V": "object"}.get(kind, "date")
        _reject(cause, array, array.imag != 0 if kind == "c" else np.ones(array.shape, bool))
    if kind not in "biuf":
        return _read_objects(array.astype(object), allow_negative)
    small = _as_small_counts(array)
    if small is not None:
        return Numbers(small)

    low, high = array.min(), array.max()
    has_missing = bool(np.isnan(low))
    if has_missing:
        low, high = np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)
    if np.isinf(low) or np.isinf(high):
        _reject("infinite", array, np.isinf(array))
    if low < 0 and not allow_negative:
        is_rounding = kind == "f" and -low <= _ROUNDING * high
        _reject(
            "rounding" if is_rounding else "negative",
            array,
            array == low if is_rounding else array < 0,
        )
    too_large = kind in "iu" and max(int(high), -int(low)) > _EXACT_LIMIT
    if too_large or array.dtype.itemsize > 8:
        return _read_objects(array.astype(object), allow_negative)
    return Numbers(array, None, has_missing)


def may_be_rounded(values: Array) -> bool:
    """Tell whether these are floats so large that distinct integers could have become them."""
    return values.dtype == float and bool((np.abs(values) >= _EXACT_LIMIT).any())


def concatenate_exactly(first: Array, second: Array) -> Array:
    """Join two arrays of values, each of floats or of exact `originals`."""
    if first.dtype == second.dtype:
        return np.concatenate([first, second])
    return np.array([_exact(value) for value in (*first, *second)], dtype=object)


def _as_small_counts(array: Array) -> Array | None:
    """Copy the array to bytes if all its values fit. One pass both checks and shrinks it."""
    if array.dtype == np.uint8:
        return array
    # One pair is read column by column afterwards, so it is stored that way.
    is_one_pair = array.shape[1:] == (2,)
    small = np.empty_like(array, dtype=np.uint8, order="F" if is_one_pair else "K")
    source, target = array, small
    if array.flags.f_contiguous:
        source, target = array.T.reshape(-1), small.T.reshape(-1)
    with np.errstate(invalid="ignore"):
        for part in cached_batches(len(source), source[:1].size):
            chunk, copy = source[part], target[part]
            copy[...] = chunk
            if array.dtype.kind == "f":
                fits = np.array_equal(copy.T, chunk.T)
            else:
                bits_in_use = int(np.bitwise_or.reduce(chunk, axis=None))
                fits = 0 <= bits_in_use < 256
            if not fits:
                return None
    return small


def _reject(cause: str, array: Array, bad: Array) -> None:
    position = tuple(map(int, np.unravel_index(np.argmax(bad), bad.shape)))
    raise BadValue(cause, position, array[position])


def _read_objects(array: Array, allow_negative: bool) -> Numbers:
    """Read Python objects, each distinct one once."""
    seen: dict[Any, int] = {}
    distinct: list[Any] = []
    codes = np.empty(array.size, dtype=np.intp)
    for flat, value in enumerate(array.flat):
        # The type is in the key because NumPy compares an int64 with a float as floats.
        key = (type(value), value)
        try:
            codes[flat] = seen[key]
        except (KeyError, TypeError):
            try:
                number = _exact(value)
                if number is not None and number < 0 and not allow_negative:
                    raise ValueError("negative")
            except ValueError as error:
                position = tuple(map(int, np.unravel_index(flat, array.shape)))
                raise BadValue(str(error), position, value) from None
            if number is None:
                codes[flat] = -1
            else:
                codes[flat] = seen[key] = len(distinct)
                distinct.append(number)

    originals = None
    if all(map(_survives_float, distinct)):
        values = [float(number) for number in distinct]
    else:
        ordered = sorted({0, *distinct})
        zero = ordered.index(0)
        ranks = {number: float(place - zero) for place, number in enumerate(ordered)}
        values = [ranks[number] for number in distinct]
        originals = np.array(ordered[zero:] + ordered[:zero], dtype=object)
    # Code -1 picks the NaN at the end.
    floats = np.array([*values, np.nan])[codes].reshape(array.shape)
    return Numbers(floats, originals, has_missing=bool((codes < 0).any()))


def _survives_float(number: Any) -> bool:
    return abs(number) < 1e308 and _exact(float(number)) == number


def _exact(value: Any) -> int | Decimal | Fraction | None:
    """Return a value as an exact number, or None if it is missing. A ValueError names the cause."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        text = value.strip()
        if text and not _PLAIN_NUMBER.fullmatch(text):
            raise ValueError("text")
        return Decimal(text) if text else None
    if value is None or value is pd.NA or value is pd.NaT or value is np.ma.masked:
        return None
    if isinstance(value, _DATES):
        raise ValueError("date")
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Fraction):
        return value
    if isinstance(value, float | np.floating):
        if np.isfinite(value) and float(value) != value:
            return Fraction(*value.as_integer_ratio())
        # The shortest decimal keeps floats in order, and ties 0.1 with the text "0.1".
        value = float(value)
        value = Decimal(repr(value) if abs(value) < _EXACT_LIMIT else value)
    if isinstance(value, Decimal):
        if value.is_infinite():
            raise ValueError("infinite")
        return None if value.is_nan() else value
    raise ValueError("complex" if isinstance(value, Complex) else "object")
