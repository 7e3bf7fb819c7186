"""Matching names and labels as people type them: spaces and letter case do not matter, and 1 is 1.0."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .checks import Array, as_list, few, suggestion

# The keys that a reader leaves in DataFrame.attrs.
VALUE_LABELS = "value_labels"  # {column: {code: label}}
UNREADABLE = "unreadable"  # {column: why it cannot be used}
FROM_FILE = "from_file"  # a file's dates cannot be converted by its user, so they are counted in days
COLUMN_LABELS = "column_labels"  # {column: the label that the file keeps with it}
UNITS = "units"  # {column: the unit that the file's format keeps with it}

MISSING_WORDS = frozenset({"", "na", "n/a", "nan", "null", ".", "#n/a", "<na>"})
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
ZERO_PADDED = re.compile(r"0\d+")
_WHOLE = re.compile(r"([+-]?\d{1,30})(\.0*)?", re.ASCII)
_SEPARATOR = re.compile(r"[ _]|(?<=[^\W\d])[-.](?=\w)|(?<=\d)-(?=[^\W\d])|\.$")
_ENDPOINT = re.compile(r"param(cd)?|\w\wtestcd|endpoint")

_UNPRINTABLE = re.compile("[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_SEXES = dict.fromkeys(["m", "male", "man", "men"], "male") | dict.fromkeys(["f", "female", "woman", "women"], "female")
_YES, _NO = {"true", "t", "yes", "y"}, {"false", "f", "no", "n"}
_DEATH = re.compile(r"(.*[\W_])?(deaths?|died|dead|deceased|fatal)([\W_].*)?")
_NO_DEATH = re.compile(r"(.*[\W_])?(no|non|not|without|alive|other than)[\W_].*")


def normalise_name(text: object) -> str:
    """Return text without letter case or stray spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split()).casefold()


def label_key(value: object) -> str | float:
    """Return what two spellings of one label have in common."""
    if isinstance(value, Real | np.bool_):
        return int(value) if isinstance(value, Integral) else float(value)  # a float cannot hold a long identifier
    text = normalise_name(display(value)).removesuffix(" 00:00:00")
    if text in ("true", "false"):
        return float(text == "true")
    whole = _WHOLE.fullmatch(text)
    if whole:
        return int(whole[1])
    return float(text) if NUMBER.fullmatch(text) else text


def spelling(value: object) -> Hashable:
    """Return `label_key` without the spaces, hyphens and stops on which people differ. Yes is 1, and no is 0."""
    answer = yes_or_no(value)
    key = label_key(value) if answer is None else answer
    return _SEPARATOR.sub("", key) if isinstance(key, str) else key


def sex_of(value: object) -> str | None:
    """Return "male" or "female" for any usual spelling of either, and None for anything else."""
    return _SEXES.get(normalise_name(value))


def names_endpoint(name: object) -> bool:
    """Tell whether a column's `name` says that it holds the names of endpoints."""
    return bool(_ENDPOINT.fullmatch(normalise_name(name)))


def code_key(value: object) -> Hashable:
    """Return `label_key`, except that codes stay apart: 01 is not 1, and 1.10 is not 1.1."""
    key = label_key(value)
    if not isinstance(value, str) or not NUMBER.fullmatch(text := value.strip()):
        return key
    whole = _WHOLE.fullmatch(text)
    return key if (whole[1] if whole else text) == display(key) else text


def yes_or_no(value: object) -> float | None:
    """Return 1 or 0 for 1/0, True/False or Y/N in any spelling, and None for anything else."""
    key = label_key(value)
    return 1.0 if key == 1 or key in _YES else 0.0 if key == 0 or key in _NO else None


def display(value: object) -> str:
    """Return a label as text, with whole numbers written without a decimal point."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return " ".join(str(value).split())


def without_controls(text: str) -> str:
    """Return text with a space for each character that a page or a spreadsheet cannot hold."""
    return _UNPRINTABLE.sub(" ", text)


def find_column(frame: pd.DataFrame, name: object, where: str = "the data") -> Any:
    """Return the frame's own spelling of a column name.

    `where` names the file or table in a message.
    """
    if isinstance(name, str) and frame.columns.is_unique and name in frame.columns:
        return name
    matching = [column for column in frame.columns if column == name]
    matching = matching or [column for column in frame.columns if normalise_name(column) == normalise_name(name)]
    if len(matching) > 1:
        raise ValueError(f"More than one column of {where} is called {name!r}: {few(matching)}. Rename one.")
    if not matching:
        raise ValueError(f"There is no column {name!r} in {where}. {suggestion(name, frame.columns)}")
    return matching[0]


def usable_column(frame: pd.DataFrame, name: object) -> Any:
    """Return `find_column` for a column that is to be used, or refuse one that its file's reader could not read."""
    column = find_column(frame, name)
    reason = frame.attrs.get(UNREADABLE, {}).get(column)
    if reason:
        raise ValueError(f"Column {column!r} {reason}")
    return column


def value_labels(frame: pd.DataFrame, column: object) -> Mapping[Hashable, str]:
    """Return the labels that a file gave to the codes in a `column`, by code. It is empty if there are none."""
    return frame.attrs.get(VALUE_LABELS, {}).get(column, {})


def fully_labelled(column: pd.Series, labels: Mapping[Hashable, str]) -> bool:
    """Tell whether every value of a `column` has one of the `labels`."""
    return bool(labels) and bool(column.dropna().isin(list(labels)).all())


def is_stored_as(values: Any, number: float) -> Any:
    """Tell which values are a typed number, but for the rounding of single precision: Stata's 0.7 is 0.69999999."""
    return (np.abs(values - number) <= 1.2e-7 * abs(number)) & (values != np.round(values))


def matches(column: pd.Series, wanted: object, labels: Mapping[Hashable, str]) -> Array:
    """Tell which rows hold a wanted value, given as a label or else as a code. None asks for empty cells."""
    codes, distinct = pd.factorize(column)
    values = list(distinct)
    hit = np.zeros(len(values) + 1, dtype=bool)
    by_label, by_key = defaultdict(list), defaultdict(list)
    for i, value in enumerate(values):
        by_key[label_key(value)].append(i)
        if value in labels:
            by_label[label_key(labels[value])].append(i)
    for target in [None] if wanted is None else as_list(wanted):
        if target is None or label_key(target) == "":
            hit[[*by_key[""], -1]] = True
            continue
        key = label_key(target)
        if isinstance(target, bool):  # True also matches Y
            rows = [i for i, value in enumerate(values) if yes_or_no(labels.get(value, value)) == target]
        else:
            rows = by_label[key]
        if not rows:
            alike = by_key[key]
            rows = [i for i in alike if code_key(values[i]) == code_key(target)]
            # Unquoted, 1.10 arrives as 1.1.
            if len({code_key(values[i]) for i in alike}) > 1 and (not rows or isinstance(target, float)):
                raise ValueError(
                    f"{target!r} could be any of {few(values[i] for i in alike)} in {column.name!r}. Write it in "
                    "quotes, as the file spells it."
                )
            rows = rows or alike
        if not rows and isinstance(key, float):
            rows = [i for i, value in enumerate(values) if isinstance(value, Real) and is_stored_as(float(value), key)]
        hit[rows] = True
    return hit[codes]


def describe_values(column: pd.Series, labels: Mapping[Hashable, str]) -> str:
    """Return the first few distinct values of a `column`, each with any label, for a message."""
    values = pd.unique(column.dropna())
    return few([f"{display(v)} ({labels[v]})" if v in labels else display(v) for v in values], 10) or "no values"


def name_rows(column: pd.Series | pd.DataFrame, mask: Array) -> str:
    """Return the index labels of the first few rows of a `column` that a `mask` selects, for a message."""
    return ("row " if mask.sum() == 1 else "rows ") + few(column.index[mask])


def capital(text: str) -> str:
    """Return a `text` with a capital at its start, unless its first word has capitals or digits, as mRNA has."""
    first = text.partition(" ")[0]
    return text[:1].upper() + text[1:] if first.islower() and not any(map(str.isdigit, first)) else text


def mid_sentence(name: str) -> str:
    """Return a name whose first word may be an article as it is written within a sentence."""
    return re.sub(r"^(The|An?) (?=[a-z])", lambda article: article[0].lower(), name)


def in_full(level: str, levels: Iterable[object]) -> str:
    """Spell out a level, if all of a covariate's are Y and N, or M and F."""
    own = {each for each in levels if each and each != "(missing)"}
    return next(
        (
            names.get(level, level)
            for names in ({"Y": "Yes", "N": "No"}, {"M": "Male", "F": "Female"})
            if own == set(names)
        ),
        level,
    )


def says_death(reason: Hashable) -> bool:
    """Tell whether a reason for leaving, or a status, is the patient's death."""
    return bool(_DEATH.fullmatch(normalise_name(reason)) and not _NO_DEATH.fullmatch(normalise_name(reason)))
