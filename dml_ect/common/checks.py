"""Small validators. An error names the argument, the rule and the value received."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HIGHEST_LEVEL = 0.999999999999
SLIGHT = 0.05  # a share of a group's patients, up to which a doubt about them is only a note


def check_int(name: str, value: object, minimum: int, limit: float = math.inf) -> int:
    """Return the argument `name` as a whole number from `minimum` to `limit`, or refuse its `value`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value!r}.")
    if int(value) > limit:
        raise ValueError(f"{name} is {value:,}; the limit is {limit:,}.")
    return int(value)


def check_number(name: str, value: object) -> float:
    """Return the argument `name` as a finite number, or refuse its `value`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return float(value)


def check_level(value: Any) -> float:
    """Return a confidence level between 0 and 1, or refuse the `value`."""
    if not 0 < check_number("level", value) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {value!r}.")
    if value > HIGHEST_LEVEL:
        raise ValueError(f"level is {value!r}; the limit is {HIGHEST_LEVEL!r}.")
    return float(value)


def check_flag(name: str, value: object) -> bool:
    """Return the argument `name` as True or False, or refuse its `value`."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_name(kind: str, name: object, valid: Iterable[object]) -> None:
    """Refuse a name that is not among the valid ones, and offer the nearest.

    `kind` is what the error calls such a name.
    """
    choices = list(valid)
    if name not in choices:
        raise ValueError(f"Unknown {kind} {name!r}. {suggestion(name, choices)}")


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Return the end of an error about an unknown `name`: the closest of the `valid` names, and a list of them."""
    choices = {str(choice).casefold(): choice for choice in valid}
    close = difflib.get_close_matches(str(name).casefold(), choices, n=1, cutoff=0.5)
    listed = f"The choices are {few(choices.values(), 12)}."
    return f"Did you mean {choices[close[0]]!r}? {listed}" if close else listed


def few(values: Iterable[object], most: int = 5) -> str:
    """Return the first few `values` as text, at `most` so many, with a count of the rest."""
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    shown = ", ".join(text if len(text) <= 60 else text[:57] + "..." for text in map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(number: int | np.integer, noun: str) -> str:
    """Return a `number` with its `noun`, which takes an s unless the number is 1."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def as_list(value: object) -> list[Any]:
    """Return a single value or a collection as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
