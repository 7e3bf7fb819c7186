"""Dates as covariates."""

import re

import numpy as np
import pandas as pd

from ..common.checks import Array, few
from ..common.labels import MISSING_WORDS, display, fold

_TIME = r"([T :]\d\d?:\d\d.*)?"
# Spellings that can be read in one way only, and those in which the day and the month could be swapped.
_CLEAR = re.compile(rf"[12]\d{{3}}([-/])(0[1-9]|1[0-2])(\1[0-3]\d{_TIME})?|[0-3]?\d[- ]?[A-Za-z]{{3}}[- ]?[12]\d{{3}}")
_UNCLEAR = re.compile(rf"[0-3]?\d([-/.])([0-3]?\d|[A-Za-z]{{3}})\1([12]\d)?\d\d{_TIME}")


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
            f"Covariate {column.name!r} holds dates, but {few(unclear, 3)} cannot be read as one for sure. Write them "
            "as 2020-12-31, or list the column as categorical."
        )
    return days[codes]
