"""What a visit's name says about its time."""

import re
from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from ...common.labels import display, normalise_name, spelling
from ...common.notices import Finding, Notice
from ...common.units import parse_unit

_UNITS = {"day": "days?|d", "week": "weeks?|wks?|w", "month": "months?|mths?|mos?|m", "year": "years?|yrs?"}
_UNITS["visit"] = "visit|vis|v"
_TIMED = re.compile(r"([a-z]*?)(?:[ _.]*| (-))(\d+(?:\.\d+)?)[ _]*([a-z]*)\.?")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


class VisitTime(NamedTuple):
    """The time that a visit's name gives.

    `spelt_out` is false for a lone letter, which may stand for something else.
    """

    unit: str
    number: float
    spelt_out: bool


def visit_time(name: Hashable) -> VisitTime | None:
    """Return the time in a visit's `name`, such as "Week 2", "wk02", "W2" or "2 weeks", or None if it has none."""
    match = _TIMED.fullmatch(normalise_name(display(name)))
    if match is None or bool(match[1]) == bool(match[4]):
        return None
    word, number = match[1] or match[4], float((match[2] or "") + match[3])
    unit = next((unit for unit, words in _UNITS.items() if re.fullmatch(words, word)), None)
    return None if unit is None else VisitTime(unit, number, len(word) > 1)


def visit_key(name: Hashable) -> Any:
    """Return what the spellings of one visit have in common."""
    time = visit_time(name)
    return spelling(name) if time is None else time[:2]


def numbers_in(name: Hashable) -> list[float]:
    """Return the numbers in a visit's `name`, in order."""
    return [float(number) for number in _NUMBER.findall(display(name))]


def _is_later(first: VisitTime, second: VisitTime) -> bool:
    """Return whether the `first` visit is known to come after the `second`."""
    if first.unit == second.unit:
        return first.number > second.number
    comparable = all(each.spelt_out and each.unit != "visit" for each in (first, second))
    return comparable and first.number * parse_unit(first.unit).size > second.number * parse_unit(second.unit).size


def check_order(names: Sequence[str]) -> list[Notice]:
    """Refuse visits whose `names` put them in another order, or return a notice if the names may mean otherwise."""
    notices: list[Notice] = []
    for first, second in combinations(names, 2):
        message = f"{first!r} is listed before {second!r}, but its name says that it comes later."
        one, other = visit_time(first), visit_time(second)
        if one and other and one.spelt_out and other.spelt_out and _is_later(one, other):
            raise ValueError(f"{message} List the earlier visits in order, before the final one.")
        alike = (
            _NUMBER.sub("#", normalise_name(first)) == _NUMBER.sub("#", normalise_name(second))
            and "-" not in first + second
        )
        if alike and numbers_in(first) > numbers_in(second):
            notices.append(Finding.of("visit_order", message, first, advice="The earlier visits must be in order."))
    return notices[:1]
