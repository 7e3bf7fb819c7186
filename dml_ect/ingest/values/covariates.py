"""Turning covariates into numbers."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...cohort.covariates import FEW_VALUES
from ...cohort.gaps import MISSING_LEVEL, Gap
from ...common.checks import Array, counted, few
from ...common.labels import (
    FROM_FILE,
    MISSING_WORDS,
    NUMBER,
    ZERO_PADDED,
    display,
    fully_labelled,
    normalise_name,
    value_labels,
)
from ...common.notices import Finding, Notice
from .. import column_names
from ..checks.outliers import notice_dates_apart
from ..checks.suspects import notice_strange_values, notice_unknown_levels, says_unknown
from .columns import check_finite, identity_codes, is_number_column, to_numbers
from .dates import holds_dates, notice_incomplete_dates, times_of_day, to_days

MOST_LEVELS = 1000
_RARE = "(rare)"
_LIMIT = re.compile(r"[<>≤≥]|(b|a|<)?(l?lo[dq]|lq)$|(below|under|above|over) |undetectable|not detected", re.IGNORECASE)
_MEASUREMENT = re.compile(r"[<>=≤≥~$€£( ]*[+-]?\d[\d.,' ]*[^\d]{0,8}")  # such as <5, 12 kg or $1,200


@dataclass(frozen=True)
class Covariate:
    """A cleaned column, and its encoding with one name for each column of `matrix`. Levels are shown in `order`."""

    clean: Any
    matrix: Array
    names: list[str]
    gap: Gap | None = None
    order: list[str] | None = None


def encode(
    table: pd.DataFrame, name: Hashable, listed: bool, groups: Mapping[str, Array], notices: list[Notice]
) -> Covariate:
    """Return the covariate of this `name`, encoded. `listed` says that the user called it categorical.

    Whatever the user should know is added to the `notices`.
    """
    column, labels = table[name], value_labels(table, name)
    dated = not listed and holds_dates(column)
    if column.dtype.kind in "mc" or (dated and not table.attrs.get(FROM_FILE)):
        held = "dates" if dated else f"type {column.dtype}"
        raise ValueError(f"Covariate {name!r} has {held}. Convert it to a number, such as days.")
    if dated:
        notices.append(Notice("date", f"Covariate {name!r} is a date, and is used as days since 1970.", "info"))
        days = to_days(column)
        notices += notice_dates_apart(column, days, groups) + notice_incomplete_dates(column, stops=False)
        return _numbers(pd.Series(days, column.index, name=name), notices, dated=True)
    if not listed and (seconds := times_of_day(column)) is not None:
        notices.append(Notice("date", f"Covariate {name!r} is a time of day, and is used as seconds.", "info"))
        return _numbers(pd.Series(seconds, column.index, name=name), notices, dated=True)
    if listed or fully_labelled(column, labels) or isinstance(column.dtype, pd.CategoricalDtype):
        return _levels(column, labels, groups, notices)
    if is_number_column(column) or _text_holds_numbers(column, notices):
        numbers = _numbers(column, notices)
        notices += notice_strange_values(column, numbers.clean, labels, groups)
        notices += _notice_unmatched(str(name), numbers.clean, groups)
        return numbers
    return _levels(column, labels, groups, notices)


def _text_holds_numbers(column: pd.Series, notices: list[Notice]) -> bool:
    """Tell numbers stored as text from labels; a mixture of the two is an error.

    Whatever the user should know is added to the `notices`.
    """
    tally = column.value_counts()
    tally = tally[np.array([normalise_name(value) not in MISSING_WORDS for value in tally.index], dtype=bool)]
    texts = [display(value) for value in tally.index]
    numeric = np.array([bool(NUMBER.fullmatch(text)) for text in texts], dtype=bool)
    if not texts or (any(map(ZERO_PADDED.fullmatch, texts)) and not any("." in text for text in texts)):
        return False
    if not numeric.all():
        measurements = sum(bool(_MEASUREMENT.fullmatch(text)) for text in texts)
        if tally[numeric].sum() < tally.sum() / 2 and measurements <= max(10, len(texts) / 2):
            return False
        try:
            to_numbers(column)
        except ValueError as error:
            advice = "Correct these entries, or list the column as categorical."
            limits = [text for text in texts if _LIMIT.match(text)]
            if limits:
                advice = (
                    "Give each a number with recode, such as half of a lower limit of detection: "
                    f"`recode: {{{column.name}: {{'{limits[0]}': NUMBER}}}}`."
                )
            elif any(map(says_unknown, texts)):
                advice = "List those that mean missing under missing_values, and correct any others."
            raise ValueError(f"{error} {advice}") from None
    if not any(isinstance(value, str) for value in tally.index):
        return True
    codes = all(text.isdigit() for text in texts) and len(texts) <= max(20, len(column) / 20)
    reading = f"{len(texts)} categories" if codes else "numbers"
    message = f"Covariate {column.name!r} holds numbers stored as text, which are read as {reading}."
    notices.append(Notice("numbers_as_text", message, "info" if codes and len(texts) <= 20 else "note"))
    return not codes


def _numbers(column: pd.Series, notices: list[Notice], dated: bool = False) -> Covariate:
    """Return a numeric `column` as a covariate, and add a notice if it looks like an identifier.

    A column that was `dated` is never taken for one.
    """
    name = str(column.name)
    values = to_numbers(column)
    check_finite(column, values)
    missing = np.isnan(values)
    if missing.all():
        raise ValueError(f"Covariate {name!r} has no values.")
    if not missing.any() and not dated and len(values) >= 20 and (values == np.round(values)).all():
        share = len(pd.unique(values)) / len(values)
        if share == 1 or (share > 0.5 and column_names.mentions_patient(name)):
            notices.append(_identifier_notice(name, ""))
    return Covariate(values, values[:, None], [name], Gap(values) if missing.any() else None)


def _notice_unmatched(name: str, values: Array, groups: Mapping[str, Array]) -> list[Notice]:
    """Return a notice of the values of a grade or a score that a fair share of the trial has, and no control.

    `name` is the column's.
    """
    trial, controls = (values[groups.get(group, False) & ~np.isnan(values)] for group in ("trial", "control"))
    if not len(controls) or len(pd.unique(np.r_[trial, controls])) > FEW_VALUES:
        return []
    unmatched = ~np.isin(trial, controls)
    count = np.sum(unmatched)
    if count < max(5, len(trial) / 20):
        return []
    return [
        Notice(
            "overlap", _no_control(name, [display(v) for v in np.unique(trial[unmatched])], count, groups), "warning"
        )
    ]


def _no_control(name: str, levels: Any, count: Any, groups: Mapping[str, Array]) -> str:
    """Return the sentence that no control has some `levels` of a covariate, which `count` trial patients have.

    `name` is the column's.
    """
    control = "external control" if "concurrent" in groups else "control"
    return (
        f"Poor overlap: no {control} has {name!r} equal to {few(levels)}, which leaves "
        f"{counted(count, 'trial patient')} without a comparable {control}."
    )


def _identifier_notice(name: str, action: str) -> Notice:
    """Return the notice that the covariate of this `name` looks like an id, with the `action` that was taken."""
    message = f"Covariate {name!r} looks like a patient identifier{action}."
    return Notice("identifier", message, advice="Leave it out if it is one.")


def level_numbers(table: pd.DataFrame, name: Hashable, levels: list[str]) -> Array:
    """Return the position of each of a column's values among some `levels`, or NaN where it has none."""
    labels, known = value_labels(table, name), {normalise_name(level): place for place, level in enumerate(levels)}
    codes, numbers = identity_codes(table[name].map(lambda code: labels.get(code, code)))
    if _RARE not in levels and (unknown := [level for level in numbers if normalise_name(level) not in known]):
        raise ValueError(f"Covariate {name!r} is a category, but was imputed as {few(unknown)}, which no patient has.")
    return np.array([*(known.get(normalise_name(level), known.get(_RARE)) for level in numbers), np.nan], dtype=float)[
        codes
    ]


def encode_auxiliary(table: pd.DataFrame, name: Hashable, listed: bool, groups: Mapping[str, Array]) -> Array:
    """Return the encoding of a column that serves only to impute, with NaN where it is missing.

    `listed` says that the user called it categorical.
    """
    encoded = encode(table, name, listed, groups, [])
    return np.where(encoded.gap is not None and np.isnan(encoded.gap.values)[:, None], np.nan, encoded.matrix)


def stated_order(column: pd.Series, labels: Mapping[Hashable, str]) -> list[object]:
    """Return the order that a table gives a category's levels: that of their codes, or a factor's own."""
    if labels:
        return [labels[code] for code in sorted(labels, key=lambda code: (isinstance(code, str), code))]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return []
    levels = list(column.cat.categories)
    alphabetical = any(levels == sorted(levels, key=key) for key in (str, normalise_name))
    return levels if column.cat.ordered or not alphabetical else []


def _in_order(levels: list[str], stated: list[object]) -> list[str]:
    """Return the `levels` sorted as `stated`. Others go by name, with "<20" first, and ">50" and "(missing)" last."""
    places = {normalise_name(display(level)): place for place, level in enumerate(stated)}
    ends = {"<": -1, "≤": -1, ">": 1, "≥": 1, "(": 2}

    def key(level: str) -> tuple[Any, ...]:
        digits = len(level) - len(level.lstrip("0123456789"))  # so that 2 comes before 10
        return places.get(normalise_name(level), len(places)), ends.get(level[:1], 0), digits, normalise_name(level)

    return sorted(levels, key=key)


def _is_common(codes: Array, levels: Array) -> bool:
    """Tell whether one of some `levels` is so common in a group that chance cannot keep it out of another."""
    return any(np.sum(codes == level) >= max(10, len(codes) / 5) for level in levels)


def _levels(
    column: pd.Series, labels: Mapping[Hashable, str], groups: Mapping[str, Array], notices: list[Notice]
) -> Covariate:
    """Return a category with an indicator for each level, in order of appearance so that spelling affects no fit.

    Whatever the user should know is added to the `notices`.
    """
    name, stated = str(column.name), stated_order(column, labels)
    if labels:
        column = column.map(lambda code: labels.get(code, code))
    codes, levels = identity_codes(column)
    merged = len({display(v) for v in pd.unique(column.dropna())} - {""}) - len(levels)
    if merged > 0:
        message = f"Covariate {name!r} has {counted(merged, 'label')} differing from another only in case; merged."
        notices.append(Notice("labels_merged", message))
    shown = np.array([*levels, MISSING_LEVEL], dtype=object)[codes]
    missing = shown == MISSING_LEVEL
    if len(levels) > max(10, 0.3 * len(codes)):
        shown[~missing & (np.bincount(codes + 1)[codes + 1] <= 2)] = _RARE
        notices.append(_identifier_notice(name, ", so its levels with one or two patients are pooled"))
    codes, kept = pd.factorize(shown)
    if len(kept) > MOST_LEVELS:
        raise ValueError(f"Covariate {name!r} has {len(kept):,} levels; the limit is {MOST_LEVELS:,}.")
    notices += notice_unknown_levels(column, kept, codes, groups)
    trial, controls = (codes[groups.get(group, False) & ~missing] for group in ("trial", "control"))
    if len(controls) and len(unmatched := np.setdiff1d(trial, controls)):
        message = _no_control(name, kept[unmatched], np.isin(trial, unmatched).sum(), groups)
        theirs, advice = np.setdiff1d(controls, trial), ""
        if len(theirs):
            message += f" Only controls have {few(kept[theirs])}."
            advice = "If those are other names for the same, recode them."
        if _is_common(trial, unmatched) and _is_common(controls, theirs):
            notices.append(Finding.of("levels_differ", message, name, advice=advice))
        else:
            notices.append(Notice("overlap", message, "warning", advice=advice))
    used = np.arange(len(kept)) if len(kept) != 2 else np.array([1])
    clean = pd.Categorical.from_codes(codes, pd.Index(kept))
    encoding = np.arange(len(kept))[:, None] == used
    gap = Gap(np.where(missing, np.nan, codes), list(kept), encoding) if missing.any() else None
    return Covariate(clean, encoding[codes], [f"{name} = {kept[i]}" for i in used], gap, _in_order(list(kept), stated))
