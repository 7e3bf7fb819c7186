"""Reading numbers, the outcome and completion from their columns."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from ...common.checks import Array, counted, few
from ...common.labels import MISSING_WORDS, display, label_key, matches, name_rows, normalise_name, yes_or_no
from ...common.notices import Finding, Notice
from ..checks.suspects import means_missing, notice_strange_values

_RESPONSES = dict.fromkeys(["responder", "response", "responded", "event", "completed", "completer"], 1.0)
_RESPONSES |= dict.fromkeys(["non-responder", "nonresponder", "non responder", "no response", "no event"], 0.0)
_RESPONSES |= dict.fromkeys(["not completed", "non-completer", "dropped out", "dropout", "discontinued"], 0.0)


def is_number_column(column: pd.Series) -> bool:
    """Tell whether a `column` is stored as real numbers."""
    return is_numeric_dtype(column) and not is_complex_dtype(column)


def _answer(value: object) -> float | None:
    """Return 1 or 0 for yes or no in any spelling, such as responder and non-responder."""
    return _RESPONSES.get(normalise_name(value), yes_or_no(value))


def to_numbers(column: pd.Series, *, flags: bool = False) -> Array:
    """Return a column as floats, with NaN where it is empty. With `flags`, Y/N and True/False are 1/0."""
    if is_number_column(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a signalling NaN, on which NumPy warns
    codes, values = pd.factorize(column)
    keys: list[Any] = [np.nan if normalise_name(value) in MISSING_WORDS else label_key(value) for value in values]
    if flags and all(_answer(key) is not None or key is np.nan for key in keys):
        keys = [key if key is np.nan else _answer(key) for key in keys]
    bad = [i for i, key in enumerate(keys) if isinstance(key, str)]
    if bad:
        rows = name_rows(column, np.isin(codes, bad))
        raise ValueError(f"Column {column.name!r} must hold numbers, but has {few(values[bad])} ({rows}).")
    return np.array([*keys, np.nan], dtype=float)[codes]


def check_finite(column: pd.Series, values: Array) -> None:
    """Refuse a `column` if any of its `values` is infinite."""
    if np.isinf(values).any():
        raise ValueError(f"Column {column.name!r} has infinite values ({name_rows(column, np.isinf(values))}).")


def blanks(column: pd.Series, words: Collection[str] = MISSING_WORDS) -> Array:
    """Tell which cells of a `column` are empty, or hold one of some `words` for a missing value."""
    return column.isna().to_numpy() if is_number_column(column) else matches(column, [None, *words], {})


def check_filled(column: pd.Series, role: str) -> None:
    """Refuse empty cells. A cluster written NA is one too: read as a label, it would join unrelated patients.

    `role` is what the error calls the column.
    """
    empty = blanks(column, MISSING_WORDS if role == "cluster" else ())
    if empty.any():
        raise ValueError(f"The {role} column {column.name!r} has missing values ({name_rows(column, empty)}).")


def _meanings(labels: Mapping[Hashable, str], present: Any) -> dict[Hashable, Any]:
    """Return each code's number, if the labels say yes and no, or all spell numbers. Otherwise return nothing.

    Only the codes that are `present` in the column count.
    """
    used = {code: label for code, label in labels.items() if code in present and not means_missing(label)}
    answers = {code: answer for code, label in labels.items() if (answer := _answer(label)) is not None}
    if set(answers.values()) == {0.0, 1.0} and set(used) <= set(answers):
        return answers
    numbers = {code: label_key(label) for code, label in used.items()}
    return {} if any(isinstance(number, str) for number in numbers.values()) else numbers


def by_meaning(column: pd.Series, labels: Mapping[Hashable, str]) -> tuple[pd.Series, Mapping[Hashable, str]]:
    """Replace codes by what their labels say, where that is a number or an answer. Also return the labels left."""
    codes, values = pd.factorize(column)
    meanings = _meanings(labels, set(values)) if labels else {}
    if all(code == meaning for code, meaning in meanings.items()):
        return column, labels
    stray = [value for value in values if value not in meanings and not isinstance(value, str)]
    if stray:
        named = few(f"{display(value)} ({labels.get(value, 'no label')})" for value in stray)
        raise ValueError(
            f"The labels of {column.name!r} give its values, but it also has {named}. If that means missing, leave "
            "those cells empty or list it under missing_values."
        )
    decoded = np.array([*(meanings.get(value, value) for value in values), np.nan], dtype=object)[codes]
    return pd.Series(decoded, column.index, name=column.name), {}


def read_completion(column: pd.Series, labels: Mapping[Hashable, str]) -> Array:
    """Return whether each patient completed, from a `column` of yes and no and any `labels` of its codes."""
    column = by_meaning(column, labels)[0]
    check_filled(column, "completion")
    codes, values = pd.factorize(column)
    meanings = [_answer(value) for value in values]
    bad = [i for i, meaning in enumerate(meanings) if meaning is None]
    if bad:
        raise ValueError(
            f"The completion column {column.name!r} must hold 1/0, True/False or Y/N, but has {few(values[bad])} "
            f"({name_rows(column, np.isin(codes, bad))})."
        )
    return np.array(meanings, dtype=bool)[codes]


def read_outcome(
    column: pd.Series,
    labels: Mapping[Hashable, str],
    completed: Array | None,
    groups: Mapping[str, Array],
    notices: list[Notice],
) -> Array:
    """Return the outcome, NaN for dropouts. Whatever is stored for a dropout is never read.

    Whatever the user should know is added to the `notices`. `completed` tells who has an outcome, if a column says so.
    """
    used = np.ones(len(column), dtype=bool) if completed is None else completed
    y = np.full(len(column), np.nan)
    decoded, labels = by_meaning(column[used], labels)
    y[used] = to_numbers(decoded, flags=True)
    check_finite(column, y)
    notices += notice_strange_values(column, y, labels, groups)
    seen = np.unique(y[~np.isnan(y)])
    if len(seen) == 2 and all(value in labels for value in seen):
        message = (
            f"The outcome {column.name!r} is analysed by its codes, so a positive effect means more of "
            f"{labels[seen[1]]!r} ({seen[1]:g}) and less of {labels[seen[0]]!r} ({seen[0]:g})."
        )
        notices.append(Notice("outcome_labels", message, "info" if seen.tolist() == [0, 1] else "note"))
    if completed is not None:
        absent = completed & np.isnan(y)
        if absent.any():
            raise ValueError(
                f"The outcome {column.name!r} is missing for {counted(absent.sum(), 'patient')} marked as "
                f"completed ({name_rows(column, absent)})."
            )
        ignored = int(column[~completed].notna().sum())
        if ignored:
            message = f"The outcome {column.name!r} has a value for {counted(ignored, 'dropout')}; it is not used."
            notices.append(Notice("outcome_ignored", message))
    return y


def check_flag_has_no(column: pd.Series, strict: bool = False) -> list[Notice]:
    """Return a notice of an arm's outcome that is only ever "Y" or empty, as ADaM's flags are: empty then means no.

    Few gaps could be the dropouts of an arm in which all responded, and are a finding unless this is `strict`.
    """
    if is_number_column(column):
        return []
    gaps = matches(column, [None, *MISSING_WORDS], {})
    if (
        not gaps.any()
        or gaps.all()
        or not all(normalise_name(value) in ("y", "yes") for value in column[~gaps].unique())
    ):
        return []
    message = (
        f"The outcome {column.name!r} is only ever {column[~gaps].iloc[0]!r} or empty in one arm, so an empty cell "
        "may mean no response, or a dropout."
    )
    advice = (
        f"If it means no, fill it in; a config does so with `recode: {{{column.name}: {{null: N}}}}`. Name the "
        "completion column if some are dropouts, or all."
    )
    if strict or gaps.mean() > 0.3 or normalise_name(column.name).endswith("fl"):
        raise ValueError(f"{message} {advice}")
    return [Finding.of("flag", message, column.name, name_rows(column, gaps), advice=advice)]


def identity_codes(column: pd.Series) -> tuple[Array, list[str]]:
    """Return a number for each row's label, in order of first appearance and -1 if empty, and the labels' names."""
    codes, values = pd.factorize(column)
    names = [display(value) for value in values]
    merged, _ = pd.factorize(pd.Series([normalise_name(name) or None for name in names], dtype=object))
    first = np.unique(merged[merged >= 0], return_index=True)[1]
    kept = np.flatnonzero(merged >= 0)[first]
    return np.append(merged, -1)[codes], [names[i] for i in kept]
