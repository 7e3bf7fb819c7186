"""Dates and times of day as numbers."""

import re

import numpy as np
import pandas as pd

from ..common.checks import Array, few
from ..common.labels import MISSING_WORDS, display, fold

_TIME = r"([T :]\d\d?:\d\d.*)?"
# Spellings that can be read in one way only, and those in which the day and the month could be swapped.
_CLEAR = re.compile(rf"[12]\d{{3}}([-/])(0[1-9]|1[0-2])(\1[0-3]\d{_TIME})?|[0-3]?\d[- ]?[A-Za-z]{{3}}[- ]?[12]\d{{3}}")
_UNCLEAR = re.compile(rf"[0-3]?\d([-/.])([0-3]?\d|[A-Za-z]{{3}})\1([12]\d)?\d\d{_TIME}")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def _spellings(column: pd.Series) -> tuple[Array, list[str | None]]:
    codes, values = pd.factorize(column)
    return codes, [None if fold(value) in MISSING_WORDS else display(value) for value in values]


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column has a date type, or is mostly text that spells dates."""
    if column.dtype.kind == "M":
        return True
    if column.dtype.kind in "biufmc" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    dated = [bool(_CLEAR.fullmatch(text) or _UNCLEAR.fullmatch(text)) for text in _spellings(column)[1] if text]
    return 2 * sum(dated) >= len(dated) > 0


def seconds_of(text: str) -> float | None:
    """Return a time such as 13:34:33 as seconds since midnight, and None for any other text."""
    found = _CLOCK.fullmatch(text)
    return None if found is None else 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)


def times_of_day(column: pd.Series) -> Array | None:
    """Return a column of many different times as seconds since midnight. A few may be categories."""
    if column.dtype.kind in "biufmcM" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    codes, texts = _spellings(column)
    seconds = [np.nan if text is None else seconds_of(text) for text in texts]
    return None if len(seconds) <= 10 or None in seconds else np.array([*seconds, np.nan])[codes]


def to_days(column: pd.Series) -> Array:
    """Return dates as days since 1970, as R counts them."""
    codes, texts = _spellings(column)
    days, unclear = np.full(len(texts) + 1, np.nan), []
    for i, text in enumerate(texts):
        try:
            if text is not None:
                stamp = pd.Timestamp(text if _CLEAR.fullmatch(text) else "unclear")
                days[i] = stamp.timestamp() / 86_400
        except ValueError:
            unclear.append(text)
    if unclear:
        raise ValueError(
            f"Column {column.name!r} holds dates, but {few(unclear, 3)} cannot be read as one for sure. Write them "
            "as 2020-12-31, or list a covariate as categorical."
        )
    return days[codes]
