"""Dates and times of day as numbers."""

import re

import numpy as np
import pandas as pd

from ...common.checks import SLIGHT, Array, counted, few
from ...common.labels import MISSING_WORDS, display, name_rows, normalise_name
from ...common.notices import Finding, Notice

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"([T :]\d\d?:\d\d.*)?"
# Spellings that can be read in one way only, and those in which the day and the month could be swapped.
_YEAR = r"(?:[12]\d{3}|9999)"
_CLEAR = re.compile(rf"{_YEAR}([-/])(0[1-9]|1[0-2])(\1[0-3]\d{_TIME})?|[0-3]?\d[- ]?[A-Za-z]{{3}}[- ]?{_YEAR}")
_UNCLEAR = re.compile(rf"[0-3]?\d([-/.])([0-3]?\d|[A-Za-z]{{3}})\1([12]\d)?\d\d{_TIME}")
# A month without its day, or with a placeholder for it.
_NO_DAY, _MONTH = r"(?:00|99|unk?|uk|nk|xx|--)", r"(?P<month>0[1-9]|1[0-2]|{})".format("|".join(_MONTHS))
_MONTH_ONLY = (
    re.compile(rf"(?P<year>[12]\d{{3}})[-/]{_MONTH}(?:[-/]{_NO_DAY})?"),
    re.compile(rf"(?:{_NO_DAY}[-/ ]?)?{_MONTH}(?:[-/]|(?<!\d) ?)(?P<year>[12]\d{{3}})"),
)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def _spellings(column: pd.Series) -> tuple[Array, list[str | None]]:
    """Return each row's code, and the text of each code, which is None if it means missing."""
    codes, values = pd.factorize(column)
    return codes, [None if normalise_name(value) in MISSING_WORDS else display(value) for value in values]


def _month_of(text: str) -> np.datetime64 | None:
    """Return the month of a date that lacks its day."""
    match = next(filter(None, (each.fullmatch(text.lower()) for each in _MONTH_ONLY)), None)
    if match is None:
        return None
    month = int(match["month"]) if match["month"].isdigit() else _MONTHS.index(match["month"]) + 1
    return np.datetime64(f"{match['year']}-{month:02}")


def holds_dates(column: pd.Series) -> bool:
    """Tell whether a column has a date type, or is mostly text that spells dates."""
    if column.dtype.kind == "M":
        return True
    if column.dtype.kind in "biufmc" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    texts = filter(None, _spellings(column)[1])
    dated = [bool(_CLEAR.fullmatch(text) or _UNCLEAR.fullmatch(text) or _month_of(text)) for text in texts]
    return 2 * sum(dated) >= len(dated) > 0


def seconds_of(text: str) -> float | None:
    """Return a time such as 13:34:33 as seconds since midnight, and None for any other text."""
    match = _CLOCK.fullmatch(text)
    return None if match is None else 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3] or 0)


def times_of_day(column: pd.Series) -> Array | None:
    """Return a column of many different times as seconds since midnight. A few may be categories."""
    if column.dtype.kind in "biufmcM" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    codes, texts = _spellings(column)
    seconds = [np.nan if text is None else seconds_of(text) for text in texts]
    return None if len(seconds) <= 10 or None in seconds else np.array([*seconds, np.nan])[codes]


def date_ranges(column: pd.Series) -> tuple[Array, Array]:
    """Return the first and last day on which each date can have been, as days since 1970, as R counts them."""
    codes, texts = _spellings(column)
    days, unclear = np.full((len(texts) + 1, 2), np.nan), []
    for i, text in enumerate(texts):
        try:
            if text is not None and (month := _month_of(text)) is not None:
                days[i] = np.array([month, month + 1], dtype="datetime64[D]").astype(float) - [0, 1]
            elif text is not None:
                moment = pd.Timestamp(text if _CLEAR.fullmatch(text) else "unclear")
                days[i] = moment.tz_localize(None).timestamp() / 86_400  # in any zone, the date is the one written
        except ValueError:
            unclear.append(text)
    if unclear:
        raise ValueError(
            f"Column {column.name!r} holds dates, but {few(unclear, 3)} cannot be read as one for sure. Write them "
            "as 2020-12-31, list a placeholder under missing_values, or list a covariate as categorical."
        )
    return days[codes, 0], days[codes, 1]


def to_days(column: pd.Series) -> Array:
    """Return dates as days since 1970. One without its day is the middle of its month."""
    return np.mean(date_ranges(column), axis=0)


def write_date(days: float) -> str:
    """Return a number of `days` since 1970 as an ISO date."""
    return str(np.datetime64(int(np.floor(days)), "D"))


def notice_incomplete_dates(column: pd.Series, stops: bool = True) -> list[Notice]:
    """Return a notice of dates that lack their day.

    If the column `stops` an analysis, more than a few are a finding.
    """
    first, last = date_ranges(column)
    incomplete = first < last
    if not incomplete.any():
        return []
    message = (
        f"{column.name!r} gives only the month for {counted(incomplete.sum(), 'patient')}, as in "
        f"{few(column[incomplete].iloc[:1])}. Each is read as the middle of its month, so may be 15 days off."
    )
    if not stops or incomplete.mean() <= SLIGHT:
        return [Notice("incomplete_dates", message)]
    advice = "Find the days in the source's records."
    return [Finding.of("incomplete_dates", message, column.name, name_rows(column, incomplete), advice)]
