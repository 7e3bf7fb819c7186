"""Turning covariates into numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, counted, few
from ..common.labels import FROM_FILE, MISSING_WORDS, NUMBER, ZERO_PADDED, display, fold, fully_labelled, value_labels
from ..common.notices import Notice
from .dates import holds_dates, times_of_day, to_days
from .roles import check_finite, identity_codes, is_number_column, to_numbers
from .suspects import notice_codes

MOST_LEVELS = 1000
_ID_NAME = re.compile(r"(^|[^a-z])id($|[^a-z])|subj|^p(at)?id|patient")
_MEASUREMENT = re.compile(r"[<>=≤≥~$€£( ]*[+-]?\d[\d.,' ]*[^\d]{0,8}")  # such as <5, 12 kg or $1,200


@dataclass(frozen=True)
class Covariate:
    """A cleaned column, and its encoding with one name for each column of `matrix`."""

    clean: Any
    matrix: Array
    names: list[str]


def encode(
    table: pd.DataFrame, name: Any, listed: bool, groups: Mapping[str, Array], notices: list[Notice]
) -> Covariate:
    """Encode one covariate; `listed` says that the user called it categorical."""
    column, labels = table[name], value_labels(table, name)
    dated = not listed and holds_dates(column)
    if column.dtype.kind in "mc" or (dated and not table.attrs.get(FROM_FILE)):
        held = "dates" if dated else f"type {column.dtype}"
        raise ValueError(f"Covariate {name!r} has {held}. Convert it to a number, such as days.")
    if dated:
        notices.append(Notice("date", f"Covariate {name!r} is a date, and is used as days since 1970.", "info"))
        return _numbers(pd.Series(to_days(column), column.index, name=name), {}, notices, dated=True)
    if not listed and (seconds := times_of_day(column)) is not None:
        notices.append(Notice("date", f"Covariate {name!r} is a time of day, and is used as seconds.", "info"))
        return _numbers(pd.Series(seconds, column.index, name=name), {}, notices, dated=True)
    if listed or fully_labelled(column, labels) or isinstance(column.dtype, pd.CategoricalDtype):
        return _levels(column, labels, groups, notices)
    if is_number_column(column) or _text_holds_numbers(column, notices):
        return _numbers(column, labels, notices)
    return _levels(column, labels, groups, notices)


def _text_holds_numbers(column: pd.Series, notices: list[Notice]) -> bool:
    """Tell numbers stored as text from labels; a mixture of the two is an error."""
    tally = column.value_counts()
    tally = tally[np.array([fold(value) not in MISSING_WORDS for value in tally.index], dtype=bool)]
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
            raise ValueError(f"{error} Correct these entries, or list the column as categorical.") from None
    if not any(isinstance(value, str) for value in tally.index):
        return True
    codes = all(text.isdigit() for text in texts) and len(texts) <= max(20, len(column) / 20)
    reading = f"{len(texts)} categories" if codes else "numbers"
    message = f"Covariate {column.name!r} holds numbers stored as text, which are read as {reading}."
    notices.append(Notice("numbers_as_text", message, "info" if codes and len(texts) <= 20 else "note"))
    return not codes


def _numbers(column: pd.Series, labels: Mapping[Any, str], notices: list[Notice], dated: bool = False) -> Covariate:
    name = str(column.name)
    values = to_numbers(column)
    check_finite(column, values)
    notices += notice_codes(column, values, labels)
    missing = np.isnan(values)
    if missing.all():
        raise ValueError(f"Covariate {name!r} has no values.")
    if missing.any():
        message = (
            f"Covariate {name!r} is missing for {counted(missing.sum(), 'patient')}. No row is dropped: the value is "
            "imputed within each fold, or passed to a learner that takes missing values."
        )
        notices.append(Notice("missing_covariate", message))
    elif not dated and len(values) >= 20 and (values == np.round(values)).all():
        share = len(pd.unique(values)) / len(values)
        if share == 1 or (share > 0.5 and _ID_NAME.search(fold(name))):
            notices.append(_identifier_notice(name, ""))
    return Covariate(values, values[:, None], [name])


def _identifier_notice(name: str, action: str) -> Notice:
    return Notice(
        "identifier", f"Covariate {name!r} looks like a patient identifier{action}. Leave it out if it is one."
    )


def _levels(
    column: pd.Series, labels: Mapping[Any, str], groups: Mapping[str, Array], notices: list[Notice]
) -> Covariate:
    """Give each level an indicator, in order of appearance, so that spelling cannot affect the fit."""
    name = str(column.name)
    if labels:
        column = column.map(lambda code: labels.get(code, code))
    codes, levels = identity_codes(column)
    if (merged := len({display(v) for v in pd.unique(column.dropna())} - {""}) - len(levels)) > 0:
        message = f"Covariate {name!r} has {counted(merged, 'label')} differing from another only in case; merged."
        notices.append(Notice("labels_merged", message))
    shown = np.array([*levels, "(missing)"], dtype=object)[codes]
    if (codes < 0).any():
        message = (
            f"Covariate {name!r} is missing for {counted((codes < 0).sum(), 'patient')}, who form their own level."
        )
        notices.append(Notice("missing_covariate", message))
    if len(levels) > max(10, 0.3 * len(codes)):
        shown[(codes >= 0) & (np.bincount(codes + 1)[codes + 1] <= 2)] = "(rare)"
        notices.append(_identifier_notice(name, ", so its levels with one or two patients are pooled"))
    codes, kept = pd.factorize(shown)
    if len(kept) > MOST_LEVELS:
        raise ValueError(f"Covariate {name!r} has {len(kept):,} levels; the limit is {MOST_LEVELS:,}.")
    unmatched = np.setdiff1d(trial := codes[groups["trial"]], codes[groups["control"]])
    if len(unmatched):
        control = "external control" if "concurrent" in groups else "control"
        message = (
            f"Poor overlap: no {control} has {name!r} equal to {few(kept[unmatched])}, which leaves "
            f"{counted(np.isin(trial, unmatched).sum(), 'trial patient')} without a comparable {control}."
        )
        if len(theirs := np.setdiff1d(codes[groups["control"]], trial)):
            message += f" Only controls have {few(kept[theirs])}. If those are other names for the same, recode them."
        notices.append(Notice("overlap", message, "warning"))
    used = np.arange(len(kept)) if len(kept) != 2 else np.array([1])
    clean = pd.Categorical.from_codes(codes, pd.Index(kept))
    return Covariate(clean, codes[:, None] == used, [f"{name} = {kept[i]}" for i in used])
