"""Units of measurement: what their spellings mean, and which column of a table gives another's."""

import re
from typing import Any, NamedTuple

import pandas as pd

from .labels import normalise_name

DAY = 86_400.0
_YEAR = 365.25 * DAY  # and a month is a twelfth of it, as is usual in ADaM
_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 0.01, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "mc": 1e-6, "n": 1e-9, "p": 1e-12}
_SIZES: dict[str, dict[str, float]] = {
    "time": {
        "s sec second": 1.0,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d dy day": DAY,
        "w wk week": 7 * DAY,
        "mo mon mth month": _YEAR / 12,
        "y yr year": _YEAR,
    },
    "mass": {"gram": 1.0, "kilogram": 1e3, "lb pound": 453.59237, "oz": 28.349523125},
    "length": {"metre meter": 1.0, "centimetre centimeter": 0.01, "in inch inches": 0.0254, "ft": 0.3048},
    "volume": {"litre liter": 1.0, "mm3": 1e-6},
    "amount": {},
    "share": {"% percent": 0.01, "fraction proportion": 1.0},
}
_METRIC = {"g": "mass", "m": "length", "l": "volume", "mol": "amount"}
_MULTIPLE = re.compile(r"(\d+\.?\d*) (\D.*)")
_UNIT_SUFFIX = re.compile(r"[ _.]?(u|units?)")
ADAM_VALUES = ("aval", "chg", "base")


class Unit(NamedTuple):
    """A unit's `dimension` and `size`, and whether it is `known`.

    Two units with one dimension can be converted. The dimension of an unknown unit is its own spelling.
    """

    dimension: str
    size: float
    known: bool = True


_UNITS = {prefix + base: Unit(kind, size) for base, kind in _METRIC.items() for prefix, size in _PREFIXES.items()}
_UNITS |= {
    name + plural: Unit(kind, size)
    for kind, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
    for plural in ("", "s")
}


def parse_unit(text: object) -> Unit:
    """Return the unit that a `text` such as "weeks", "mg/dL" or "18.016 mg/dL" names."""
    text, multiple = normalise_name(text).replace("(s)", "").removesuffix("."), 1.0
    match = _MULTIPLE.fullmatch(text)
    if match and float(match[1]):
        multiple, text = float(match[1]), match[2]
    names = [name.strip() for name in text.split("/")]
    first, *per = (_UNITS.get(name, Unit(name.replace(" ", "").removesuffix("s"), 1.0, False)) for name in names)
    for each in per:
        multiple /= each.size
    parts = [first, *per]
    return Unit("/".join(each.dimension for each in parts), multiple * first.size, any(each.known for each in parts))


def rounded(converted: Any) -> list[float]:
    """Return `converted` values rounded, which keeps equal what should be, such as 730.5 days and 24 months."""
    return [float(f"{value:.14g}") for value in converted]


def is_time_unit(text: object) -> bool:
    """Tell whether a `text` names a known unit of time."""
    return text is not None and (unit := parse_unit(text)).known and unit.dimension == "time"


def unit_in_name(name: object) -> str | None:
    """Return the unit of time in a column's name, such as OS_MONTHS. That of `week8` is a visit's, so it has none."""
    words = [word for word in re.split(r"[\W_]+", normalise_name(name)) if word in ("days", "weeks", "months", "years")]
    return words[0] if len(words) == 1 and not re.search(r"\d", normalise_name(name)) else None


def unit_column(frame: pd.DataFrame, names: list[str], is_outcome: bool) -> Any:
    """Return the column that gives the unit of one with any of these `names`, if there is one.

    CDISC's names leave no doubt. Any other must hold units that we know, since a `unit` may also be a ward. If that
    column `is_outcome`, a general name such as "unit" counts too.
    """
    names = [normalise_name(name) for name in names]
    cdisc = {"avalu" if name in ADAM_VALUES else re.sub("(stres|orres)[nc]?$", r"\1u", name) for name in names}
    cdisc = (cdisc - set(names)) | ({"ageu"} if "age" in names else set())
    general = ("unit", "units", "time_unit", "timeunit", "time unit", "avalu") if is_outcome else ()
    candidates = {}
    texts = frame.columns[[dtype.kind not in "biufMm" for dtype in frame.dtypes]]
    for column in texts.difference(frame.columns[frame.columns.duplicated()], sort=False):
        named_after = any(
            normalise_name(column).startswith(name) and _UNIT_SUFFIX.fullmatch(normalise_name(column)[len(name) :])
            for name in names
        )
        if named_after or normalise_name(column) in {*cdisc, *general}:
            held = frame[column].dropna().unique()
            named_so = normalise_name(column) in cdisc or (named_after and "unit" in normalise_name(column))
            if len(held) and (named_so or any(parse_unit(value).known for value in held)):
                candidates[column] = named_after or normalise_name(column) in cdisc
    return max(candidates, key=candidates.__getitem__, default=None)
