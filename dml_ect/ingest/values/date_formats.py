"""Rewriting a column of dates as 2020-12-31, from the spellings that people and programs use."""

import datetime
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ...common.checks import few
from ...common.labels import MISSING_WORDS, display, normalise_name

_MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_MONTHS = {name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)}
_ORDERS = ("dmy", "mdy", "ymd")
_ORDER_WORDS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
_CLOCK = r"(?:(?:T|:|,? )(?P<clock>\d\d?:\d\d.*))?"
_NUMBERS = re.compile(rf"(\d{{1,4}})(?:([-/.]) ?| )(\d\d?)(?:\2 ?| )(\d{{1,4}}){_CLOCK}")
_DAY, _MONTH = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<m>[A-Za-z]{3,9})\.?"
_NAMED_MONTH = (
    re.compile(rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?(?P<y>\d{{4}}|\d\d){_CLOCK}"),
    re.compile(rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<y>\d{{4}}){_CLOCK}"),
    re.compile(rf"(?P<y>\d{{4}})[-/ ]?{_MONTH}[-/ ]?{_DAY}{_CLOCK}"),
)
_UNKNOWN_DAYS = (0, 99)
_LAST_CENTURY_FROM = 50  # a year of two digits is in 1950 to 2049
_SAMPLE = 200


def date_order(date_format: str) -> str:
    """Return the order of day, month and year in a format such as ``DD/MM/YYYY``, ``%d/%m/%Y`` or ``day-first``."""
    letters = re.sub("[^a-z]", "", re.split(r"%?[Hh]{1,2}[:%]", date_format)[0].lower())
    in_words = letters.replace("day", "d").replace("month", "m").replace("mon", "m").replace("year", "y")
    order = _ORDER_WORDS.get(letters) or "".join(dict.fromkeys(in_words.replace("b", "m").removesuffix("t")))
    if order not in (*_ORDERS, "ym"):
        raise ValueError(
            f"date_format gives the order of day, month and year, such as DD/MM/YYYY; got {date_format!r}."
        )
    return order


def _written(year: str, month: int, day: int, clock: str | None = None) -> str | None:
    """Return a date as 2020-12-31, or as 2020-12 if its day is a placeholder. It is None if there is no such date."""
    number = int(year)
    if len(year) == 2:
        number += 1900 if number >= _LAST_CENTURY_FROM else 2000
    if len(year) not in (2, 4) or not (1800 <= number < 2200 or number == 9999):
        return None
    try:
        date = datetime.date(number, month, 1 if day in _UNKNOWN_DAYS else day).isoformat()
    except ValueError:
        return None
    if day in _UNKNOWN_DAYS:
        return date[:7]
    return f"{date} {clock}" if clock else date


def _split_digits(text: str, order: str, stated: bool) -> list[str] | None:
    """Return the three parts of a date without separators. Fewer than seven digits are one only if that is `stated`."""
    if order == "ym":
        return [text[:4], text[4:], "0"] if len(text) == 6 else None
    if len(text) in (7, 8) or (order == "ymd" and len(text) in (12, 14)):
        digits = text.zfill(8)[:8]
        return [digits[:4], digits[4:6], digits[6:]] if order == "ymd" else [digits[:2], digits[2:4], digits[4:]]
    if stated and len(text) in (5, 6):
        return re.findall("..", text.zfill(6))
    return None


def _readings(text: str, stated: str | None) -> dict[str, str]:
    """Return the date that a text spells under each order of day, month and year in which it is one.

    An order that is `stated` is the only one tried.
    """
    orders = _ORDERS if stated is None else (stated,)
    numbers, dates = _NUMBERS.fullmatch(text), dict[str, str | None]()
    named = next(filter(None, (pattern.fullmatch(text) for pattern in _NAMED_MONTH)), None)
    if named:
        month = _MONTHS.get(named["m"].lower(), 0)
        dates = dict.fromkeys(orders, _written(named["y"], month, int(named["d"]), named["clock"]))
    elif numbers and len(numbers[1]) == 4:
        dates = dict.fromkeys(orders, _written(numbers[1], int(numbers[3]), int(numbers[4]), numbers["clock"]))
    elif numbers or (text.isascii() and text.isdecimal()):
        for order in orders:
            parts = list(numbers.group(1, 3, 4)) if numbers else _split_digits(text, order, stated is not None)
            if parts is not None:
                by_letter = dict(zip("ymd" if order == "ym" else order, parts, strict=True))
                clock = numbers["clock"] if numbers else None
                dates[order] = _written(by_letter["y"], int(by_letter["m"]), int(by_letter["d"]), clock)
    return {order: date for order, date in dates.items() if date is not None}


def _texts(values: Any) -> list[str]:
    """Return the `values` as text, with an empty string for each word that means missing."""
    return ["" if normalise_name(value) in MISSING_WORDS else display(value) for value in values]


def _may_be_dates(column: pd.Series, stated: str | None) -> bool:
    """Tell from a column's first values whether most are dates. With a `stated` order, those in any order count."""
    if column.dtype.kind in "bmMc" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    sample = column.dropna().iloc[:_SAMPLE]
    if column.dtype.kind in "iuf" and not (sample >= 10_000).any():
        return False
    dated = [bool(_readings(text, None) or _readings(text, stated)) for text in set(_texts(sample)) if text]
    return 2 * sum(dated) > len(dated)


def _is_half_converted(readings: dict[str, dict[str, str]]) -> bool:
    """Tell whether a spreadsheet seems to have made dates of just the entries whose day could be a month."""
    days = [int(text[8:10]) for text, dates in readings.items() if re.match(r"\d{4}-\d\d-\d\d", text) and dates]
    others = [dates for text, dates in readings.items() if dates and not re.match(r"\d{4}-", text)]
    return min(len(days), len(others)) >= 5 and max(days) <= 12 and all(len(dates) == 1 for dates in others)


def _one_order(name: Hashable, readings: dict[str, dict[str, str]]) -> str:
    """Return the order of day, month and year that fits all of a column's dates. Refuse none, and two that differ."""
    dated = {text: dates for text, dates in readings.items() if dates}
    fitting = [order for order in _ORDERS if all(order in dates for dates in dated.values())]
    if not fitting:
        examples = {tuple(dates): text for text, dates in dated.items() if len(dates) < len(_ORDERS)}
        raise ValueError(
            f"Column {name!r} holds dates, but no one order of day and month fits {few(examples.values())}. Write "
            "them all as 2020-12-31."
        )
    for text, dates in dated.items():
        meanings = list(dict.fromkeys(dates[order] for order in fitting))
        if len(meanings) > 1:
            raise ValueError(
                f"Column {name!r} holds dates that can be read in two ways: {text!r} is {' or '.join(meanings)}. Set "
                "date_format for that file, such as DD/MM/YYYY or MM/DD/YYYY."
            )
    return fitting[0]


def standard_dates(column: pd.Series, date_format: str | None = None) -> pd.Series:
    """Return a column of dates written as 2020-12-31. Any other column, and any entry that is no date, is unchanged."""
    stated = None if date_format is None else date_order(date_format)
    if not _may_be_dates(column, stated):
        return column
    codes, values = pd.factorize(column)
    texts = _texts(values)
    readings = {text: _readings(text, stated) for text in texts}
    if stated and (unfit := [text for text, dates in readings.items() if not dates and _readings(text, None)]):
        raise ValueError(f"Column {column.name!r} has {few(unfit, 3)}, which date_format, {date_format}, does not fit.")
    if _is_half_converted(readings):
        raise ValueError(
            f"Column {column.name!r} mixes two spellings of dates, as when a spreadsheet converts only those whose day "
            "could be a month, and swaps the two. Export it again from its source, with dates as 2020-12-31."
        )
    order = stated or _one_order(column.name, readings)
    written = [readings[text].get(order, text) or None for text in texts]
    if written == texts:
        return column
    return pd.Series(np.array([*written, None], dtype=object)[codes], column.index, name=column.name)
