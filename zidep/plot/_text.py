"""Labels and numbers as text. Distinct things keep distinct labels."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

_MAX_LABEL = 40


def spell_labels(labels: Iterable[Any]) -> list[str]:
    """Return labels as text. A very long one loses its middle, unless that sets it apart."""
    labels = list(labels)
    texts = [" / ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels]
    if len(set(texts)) < len(set(map(repr, labels))):  # Such as 1 and "1".
        return list(map(repr, labels))
    half, alike = _MAX_LABEL // 2, defaultdict(set)
    for text in texts:
        alike[text if len(text) <= _MAX_LABEL else f"{text[: half - 1]}…{text[-half:]}"].add(text)
    spelled = {}
    for short, group in alike.items():
        same = [len(set(letters)) == 1 for letters in zip(*group, strict=False)]
        start = max([*same, False].index(False) - 6, 10)
        windows = {text: f"{text[:10]}…{text[start : start + 18]}…{text[-10:]}" for text in group}
        if len(group) == 1:
            spelled[group.pop()] = short
        else:
            spelled |= windows
    return (
        [spelled[text] for text in texts] if len(set(spelled.values())) == len(spelled) else texts
    )


def spell_pairs(x: Collection[Any], y: Collection[Any]) -> list[str]:
    names = spell_labels([*x, *y])
    return [f"{a}  &  {b}" for a, b in zip(names[: len(x)], names[len(x) :], strict=True)]


def spell_values(values: Sequence[Any]) -> list[str]:
    """Return numbers with as few digits, from three on, as keep them apart."""
    for digits in range(3, 16):
        texts = [significant(float(value), digits) for value in values]
        if len(set(texts)) == len(set(values)):
            return texts
    return [str(int(value) if value == int(value) else value) for value in values]


def significant(value: float, digits: int) -> str:
    """Round to significant digits, but never inside the whole part."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}".replace("e-0", "e-")
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{Decimal(f'{value:.{digits}g}'):,f}"


def describe_change(change: float, qvalue: float) -> str:
    if np.isnan(qvalue):
        return "no test"
    sign = "+" if change > 0 else ""
    return f"{sign}{significant(change, 2)}  (q = {significant(qvalue, 1)})"


def below_one(value: float, digits: int) -> float:
    """Keep a share that is short of 1 in size from being rounded up to it."""
    limit = 1 - 10.0**-digits
    return value if abs(value) >= 1 else float(np.clip(value, -limit, limit))
